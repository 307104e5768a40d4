"""What a worker does with a message: run a job, or assist in one."""

import logging
import mmap
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from dinucfit.worker.analysis import analyze_job, assist_job
from dinucfit.worker.attempts import begin_attempt, end_attempt
from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.job import JobProgress, Record
from dinucfit.worker.parts import Parts
from dinucfit.worker.supervisor import Outcome, supervise

log = logging.getLogger(__name__)


class Tasks:
    """Made in the worker's main process, and used in the processes that Celery forks."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._main_pid = os.getpid()
        self._stopping = mmap.mmap(-1, 1)  # A flag that stays shared after a fork.

    def stop(self) -> None:
        """Hand the running jobs back to the queue, without counting that against them."""
        self._stopping[0] = 1

    def run(self, job_id: str) -> None:
        if self._must_stop():
            return
        try:
            record = begin_attempt(self._parts, job_id)
            if record:
                end_attempt(self._parts, record, self._attempt(record))
        except OSError:
            # The lease runs out, and the job is tried again.
            log.exception("job=%s cannot be recorded", job_id)
        self._parts.scheduler.dispatch()

    def assist(self, job_id: str) -> None:
        record = self._parts.store.find(job_id)
        if record and record.status == "running":
            work = partial(assist_job, self._parts, record, self._nobody_waits)
            outcome = supervise(work, self._parts.settings, tick=lambda _: self._is_wanted(record))
            if outcome.trace and self._is_wanted(record):
                log.error("job=%s met an error in an assistant\n%s", job_id, outcome.trace)

    def _attempt(self, record: Record) -> Outcome:
        try:
            return supervise(
                partial(analyze_job, self._parts, record),
                self._parts.settings,
                tick=self._lease_keeper(record),
                call_assistants=partial(self._parts.scheduler.call_assistants, record.id),
            )
        except Exception as error:
            return Outcome.of_error(error)

    def _lease_keeper(self, record: Record) -> Callable[[JobProgress], bool]:
        def tick(progress: JobProgress) -> bool:
            if not self._is_wanted(record):
                return False
            with suppress(BrokerDownError):
                self._parts.board.renew_lease(record.id, progress)
            return True

        return tick

    def _must_stop(self) -> bool:
        return bool(self._stopping[0]) or os.getppid() != self._main_pid

    def _is_wanted(self, attempt: Record) -> bool:
        if self._must_stop():
            return False
        try:
            record = self._parts.store.find(attempt.id)
        except OSError:  # Such as NFS's stale handle, when the record was just replaced.
            return True
        return record is not None and record.is_running(attempt.attempts)

    def _nobody_waits(self) -> bool:
        """An assistant gives way to whole jobs."""
        with suppress(BrokerDownError):
            return not self._parts.scheduler.line().waiting
        return True
