"""The worker: Celery's prefork pool, with the keeper beside it."""

import gc
import logging
import os
import socket
import warnings
from contextlib import suppress

from celery import signals
from celery.exceptions import SecurityWarning
from threadpoolctl import threadpool_limits

from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.celery_app import ASSIST, RUN
from dinucfit.worker.keeper import Keeper
from dinucfit.worker.logs import configure_logging
from dinucfit.worker.parallel import code_fingerprint
from dinucfit.worker.parts import Parts
from dinucfit.worker.settings import Settings
from dinucfit.worker.tasks import Tasks
from dinucfit.worker.warm_up import warm_up

log = logging.getLogger(__name__)


def run_worker(settings: Settings) -> None:
    configure_logging(settings, "worker")
    parts = Parts(settings)
    name = f"{os.getpid()}@{socket.gethostname()}"
    tasks, keeper = Tasks(parts), Keeper(parts, name)

    @parts.celery.task(name=RUN, shared=False)
    def run(job_id: str) -> None:
        tasks.run(job_id)

    @parts.celery.task(name=ASSIST, shared=False)
    def assist(job_id: str) -> None:
        tasks.assist(job_id)

    def on_ready(**_: object) -> None:
        keeper.start()
        log.info("ready: concurrency %d, jobs in %s", settings.concurrency, settings.data_dir)

    def on_shutdown(**_: object) -> None:
        keeper.stop()
        tasks.stop()

    signals.setup_logging.connect(lambda **_: None, weak=False)  # Keeps Celery's hands off ours.
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(on_shutdown, weak=False)
    # The warning is about running pickled messages as root, and these are JSON.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    os.chdir("/")  # Celery imports from the working directory.
    threadpool_limits(1)
    code_fingerprint()  # Of the code that is loaded, which an upgrade may replace on disk.
    warm_up()
    gc.freeze()  # Otherwise each job's first collection would copy every page.
    worker = parts.celery.Worker(
        hostname=name,
        pool_cls="prefork",
        concurrency=settings.concurrency + 1,  # The scheduler's spare.
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    with suppress(BrokerDownError):
        parts.board.withdraw_worker(name)
    if worker.exitcode:
        raise SystemExit(worker.exitcode)
