"""A worker's main process: it starts Celery's pool, and keeps the queue and the disk in order.

Jobs are forked, and on macOS numpy crashes in a fork of a process that has used Accelerate. So
neither this process nor those of the pool compute anything.
"""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from celery import signals
from celery.apps.worker import Worker
from celery.exceptions import SecurityWarning

from dinucfit.core.bases import BASES, words
from dinucfit.core.counting import count
from dinucfit.core.errors import DinucfitError
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.sources import Source
from dinucfit.worker.broker import BrokerDownError
from dinucfit.worker.parallel import code_fingerprint
from dinucfit.worker.scheduler import Scheduler
from dinucfit.worker.settings import Limits, Settings, configure_logging
from dinucfit.worker.supervisor import Reporter, supervise
from dinucfit.worker.tasks import WorkerState

log = logging.getLogger(__name__)
_SWEEP_SECONDS = 600


def run_worker(settings: Settings) -> None:
    configure_logging(settings, "worker")
    # The warning is about running pickled messages as root, and these are JSON.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    os.chdir("/")  # Celery imports from the working directory.
    if not sys.stdout.isatty():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    code_fingerprint()  # A process that the pool forks after an upgrade still has the old code.
    _check_that_jobs_run()

    scheduler, state = Scheduler(settings), WorkerState(settings)
    name = f"{os.getpid()}@{socket.gethostname()}"
    maintenance = _Maintenance(scheduler, state, name)
    signals.worker_ready.connect(maintenance.start)
    signals.worker_shutting_down.connect(maintenance.stop)
    scheduler.broker.celery.conf["dinucfit_state"] = state
    worker = _Worker(
        app=scheduler.broker.celery,
        hostname=name,
        pool_cls="prefork",
        concurrency=state.pool_size,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    with suppress(BrokerDownError):
        scheduler.broker.withdraw_worker(name)
    if worker.exitcode:
        raise SystemExit(worker.exitcode)


class _Worker(Worker):
    def install_platform_tweaks(self, worker: Any) -> None:
        """Celery would execute the command again on SIGHUP, and wait for the jobs on SIGQUIT."""
        is_ignored = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        super().install_platform_tweaks(worker)
        stop = signal.getsignal(signal.SIGTERM)
        signal.signal(signal.SIGQUIT, stop)
        signal.signal(signal.SIGHUP, signal.SIG_IGN if is_ignored else stop)


def _check_that_jobs_run() -> None:
    """A worker that cannot compute must not start: it would take jobs and fail them."""
    outcome = supervise(_small_analysis, Limits(), tick=lambda _: True)
    if outcome.end != "succeeded":
        reason = outcome.trace or (outcome.problem.message if outcome.problem else "It crashed.")
        raise DinucfitError(
            f"This worker cannot run jobs; reinstall it. A small analysis failed. {reason}",
            code="cannot_start",
        )


def _small_analysis(_: Reporter) -> None:
    rows = [
        "\t".join([context, *("900" if base == context[1] else "30" for base in BASES)])
        for context in words(3)
    ]
    options = Options(bootstrap=2, max_processes=1, threshold=0)
    try:
        with tempfile.NamedTemporaryFile("w") as file:
            print("context\tA\tC\tG\tT", *rows, sep="\n", file=file, flush=True)
            counts = count([Source(Path(file.name), "counts")], options)
    except OSError:  # A worker must start on a full disk.
        return
    analyze_counts(counts, options)


class _Maintenance:
    """Two threads: one announces the worker, rescues jobs and sends jobs; one tidies the disk."""

    def __init__(self, scheduler: Scheduler, state: WorkerState, name: str) -> None:
        self._scheduler = scheduler
        self._settings = scheduler.settings
        self._state = state
        self._name = name
        self._stopped = threading.Event()
        self._in_round = threading.Lock()
        self._broker_up = True

    def start(self, **_: object) -> None:
        # Celery may fork at any time, and a fork during a round would copy its libraries' locks.
        os.register_at_fork(
            before=self._in_round.acquire,
            after_in_parent=self._in_round.release,
            after_in_child=self._in_round.release,
        )
        pause = min(1.0, self._settings.lease_seconds / 8)
        for step, seconds in ((self._tend_queue, pause), (self._tidy_disk, 2.0)):
            threading.Thread(target=self._repeat, args=(step, seconds), daemon=True).start()
        settings = self._settings
        log.info("ready: concurrency %d, jobs in %s", settings.concurrency, settings.data_dir)

    def stop(self, **_: object) -> None:
        """The pool hands its jobs back to the queue, and that counts as no crash."""
        self._stopped.set()
        self._state.stopping.value = 1

    def _repeat(self, step: Callable[[], None], seconds: float) -> None:
        while not self._stopped.is_set():
            try:
                step()
            except Exception:
                log.exception("A round of maintenance failed")
            self._stopped.wait(seconds)

    def _tend_queue(self) -> None:
        with self._in_round:
            try:
                self._scheduler.requeue_abandoned()
                if any(pid and psutil.pid_exists(pid) for pid in self._state.ready_pids):
                    self._scheduler.broker.announce_worker(self._name, self._settings.concurrency)
            except BrokerDownError as error:
                if self._broker_up:
                    log.warning("Redis does not answer: %s", error)
                self._broker_up = False
            else:
                self._broker_up = True
                self._scheduler.dispatch()

    def _tidy_disk(self) -> None:
        self._scheduler.store.remove_abandoned_uploads()
        seconds = min(_SWEEP_SECONDS, max(1, self._settings.retention_days * 86400 / 10))
        with suppress(BrokerDownError):
            if self._scheduler.broker.is_due("sweep", seconds):
                self._scheduler.store.sweep()
