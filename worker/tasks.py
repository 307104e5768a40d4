"""What a process of Celery's pool does with a message: run a job, or items of another's job.

On macOS such a process is spawned and inherits nothing. So the tasks stand at the top of this
module, and all that they know of their worker comes through Celery's configuration.
"""

import gc
import logging
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial

import billiard
from celery import current_app, shared_task, signals
from threadpoolctl import threadpool_limits

from dinucfit.core.counting import follow
from dinucfit.core.countsfile import write_counts
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.planning import make_plan
from dinucfit.core.progress import portion
from dinucfit.core.report.tsv import long_tables
from dinucfit.worker.broker import RUN, RUN_ITEMS, BrokerDownError
from dinucfit.worker.job import JobProgress, Record
from dinucfit.worker.parallel import WorkerMap, code_fingerprint, run_items
from dinucfit.worker.plans import write_plan
from dinucfit.worker.scheduler import Scheduler
from dinucfit.worker.settings import Settings, configure_logging
from dinucfit.worker.store import sync
from dinucfit.worker.supervisor import Outcome, Reporter, supervise

log = logging.getLogger(__name__)
_BYTES_AS_SLOW_AS_A_FIT = 30e6


class WorkerState:
    """What a worker's main process shares with its pool."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.main_pid = os.getpid()
        self.pool_size = settings.concurrency + 1  # The scheduler's spare.
        self.ready_pids = billiard.RawArray("i", self.pool_size)
        self.stopping = billiard.RawValue("b", 0)


def _state() -> WorkerState:
    state: WorkerState = current_app.conf["dinucfit_state"]
    return state


@cache
def _scheduler() -> Scheduler:
    return Scheduler(_state().settings)


@signals.setup_logging.connect
def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone when this signal has a receiver."""


@signals.worker_process_init.connect
def _prepare_process(**_: object) -> None:
    state = _state()
    configure_logging(state.settings, "worker")
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threadpool_limits(1)
    code_fingerprint()  # Of the code that is loaded, which an upgrade may replace on disk.
    _scheduler()
    gc.freeze()  # Otherwise each job's first collection would copy every page.
    if {RUN, RUN_ITEMS} <= current_app.tasks.keys():
        index = billiard.current_process().index  # type: ignore[attr-defined]
        state.ready_pids[index] = os.getpid()


@contextmanager
def _ignoring_stop_signals() -> Iterator[None]:
    """systemd signals every process of a worker. Only the main one acts, and tells the others.

    The forked job ignores them too, or its end would look like a crash.
    """
    before = {
        each: signal.signal(each, signal.SIG_IGN) for each in (signal.SIGTERM, signal.SIGQUIT)
    }
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _must_stop() -> bool:
    return bool(_state().stopping.value) or os.getppid() != _state().main_pid


def _is_wanted(attempt: Record) -> bool:
    if _must_stop():
        return False
    try:
        record = _scheduler().store.find(attempt.id)
    except OSError:  # Such as NFS's stale handle, when the record was just replaced.
        return True
    return record is not None and record.is_running(attempt.attempts)


@shared_task(name=RUN)
@_ignoring_stop_signals()
def run_job(job_id: str) -> None:
    scheduler = _scheduler()
    if _must_stop():
        with suppress(BrokerDownError):
            scheduler.broker.end_lease(job_id)  # So that another worker gets it at once.
        return
    try:
        if record := scheduler.begin_attempt(job_id):
            scheduler.end_attempt(record, _attempt(scheduler, record))
    except OSError:  # The lease runs out, and the job is tried again.
        log.exception("job=%s cannot be recorded", job_id)
    if not _must_stop():  # Otherwise this worker might be sent the job that it has handed back.
        scheduler.dispatch()


def _attempt(scheduler: Scheduler, record: Record) -> Outcome:
    def renew_lease(progress: JobProgress) -> bool:
        if not _is_wanted(record):
            return False
        with suppress(BrokerDownError):
            scheduler.broker.renew_lease(record.id, progress)
        return True

    try:
        return supervise(
            partial(_analyze, scheduler, record),
            scheduler.settings,
            tick=renew_lease,
            request_workers=partial(scheduler.request_workers, record.id),
        )
    except Exception as error:
        return Outcome.of_error(error)


def _analyze(scheduler: Scheduler, record: Record, reporter: Reporter) -> None:
    """Leave the result's files in the attempt's own folder."""
    store, settings = scheduler.store, scheduler.settings
    work = store.work_folder(record)
    for folder in (work.parent, work, work / "result"):  # Never the folder of a deleted job.
        folder.mkdir(exist_ok=True)
    tempfile.tempdir = str(work)  # What counting spills goes with the job, even after a kill.
    size = sum(file.size for file in record.files)
    reading_ends = min(0.9, size / (size + _BYTES_AS_SLOW_AS_A_FIT))
    reading = portion(reporter.progress, 0, reading_ends)
    fitting = portion(reporter.progress, reading_ends, 1)
    spread = WorkerMap(store.root, work, reporter.request_workers, settings.lease_seconds)
    reading("Looking at the files", 0)
    plan = make_plan(store.sources(record), record.options, settings.reading)
    write_plan(plan, record, settings.reading, work)
    counts = follow(plan, settings.reading, reading, spread)
    analysis = analyze_counts(counts, record.options, fitting, spread)
    reporter.progress("Saving the result", 1)
    files = {
        "result.json": [analysis.result.model_dump_json().encode()],
        "counts.tsv": [write_counts(analysis.counts, record.options).encode()],
        **long_tables(analysis),
    }
    for name, chunks in files.items():
        with (work / "result" / name).open("wb") as file:
            file.writelines(chunks)
        sync(work / "result" / name)
    sync(work / "result")


@shared_task(name=RUN_ITEMS)
@_ignoring_stop_signals()
def run_items_of_job(job_id: str) -> None:
    scheduler = _scheduler()
    record = scheduler.store.find(job_id)
    if record and record.status == "running":
        work = partial(_run_items, scheduler, record)
        outcome = supervise(work, scheduler.settings, tick=lambda _: _is_wanted(record))
        if outcome.trace and _is_wanted(record):
            log.error("job=%s met an error in one of its items\n%s", job_id, outcome.trace)


def _run_items(scheduler: Scheduler, record: Record, _: Reporter) -> None:
    work = scheduler.store.work_folder(record)
    tempfile.tempdir = str(work)
    for index in run_items(scheduler.store.root, work):
        log.info("job=%s item %d done", record.id, index)
        with suppress(BrokerDownError):
            if scheduler.snapshot().waiting:  # Whole jobs come first.
                return
