"""A job's way from queued to done. Each step is taken under the job's lock."""

import logging
import shutil
from contextlib import suppress

from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.disk import sync
from dinucfit.worker.errors import Problem
from dinucfit.worker.job import Record, now
from dinucfit.worker.parts import Parts
from dinucfit.worker.supervisor import Outcome

log = logging.getLogger(__name__)
MOST_CRASHES = 3
_WORKER_LOST = Problem(
    code="worker_lost",
    message=f"The server's worker died during each of {MOST_CRASHES} attempts at this job, perhaps "
    "for lack of memory. This is the server's fault. Tell the people who run it.",
    fault="server",
)


def begin_attempt(parts: Parts, job_id: str) -> Record | None:
    """Claim a job. None when it is not queued: a message may come twice, or after a cancel."""
    with parts.store.editing(job_id) as record:
        if record is None or record.status != "queued":
            return None
        record.status, record.started_at = "running", now()
        record.attempts += 1
    log.info("job=%s attempt %d started", job_id, record.attempts)
    return record


def end_attempt(parts: Parts, attempt: Record, outcome: Outcome) -> bool:
    """Record how an attempt ended. False when it was overtaken, and so changes nothing."""
    job_id, work = attempt.id, parts.store.work_folder(attempt)
    with parts.store.editing(job_id) as record:
        if record is None or not record.is_running(attempt.attempts):
            shutil.rmtree(work, ignore_errors=True)
            log.info("job=%s attempt %d is no longer wanted", job_id, attempt.attempts)
            return False
        if outcome.trace:
            log.error("job=%s met an error\n%s", job_id, outcome.trace)
        record.crashes += outcome.end == "crashed"
        if outcome.end == "succeeded":
            result = parts.store.folder(job_id) / "result"
            shutil.rmtree(result, ignore_errors=True)  # From a crash just after this rename.
            (work / "result").rename(result)
            sync(result.parent)
            record.status, record.finished_at = "succeeded", now()
        elif outcome.end == "failed" or record.crashes >= MOST_CRASHES:
            record.status, record.finished_at = "failed", now()
            record.error = outcome.problem or _WORKER_LOST
        else:
            record.status, record.started_at = "queued", None
    seconds = (now() - (attempt.started_at or attempt.created_at)).total_seconds()
    log.info(
        "job=%s attempt %d %s after %.2f s%s%s",
        *(job_id, attempt.attempts, outcome.end, seconds),
        f": {record.error.code}" if record.error else "",
        "" if record.done else "; queued again",
    )
    with suppress(BrokerDownError):
        parts.board.end_lease(job_id)
        parts.board.tally(record.status if record.done else "requeued")
        parts.board.tally("run_seconds", seconds)
    return True
