"""The rounds that every worker makes: announce itself, rescue jobs, send jobs, tidy up."""

import logging
import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dinucfit.worker.attempts import end_attempt
from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.job import Record
from dinucfit.worker.parts import Parts
from dinucfit.worker.store import Store
from dinucfit.worker.supervisor import Outcome
from dinucfit.worker.upload import remove_abandoned_uploads

log = logging.getLogger(__name__)
_DAY = 86400
_EXPIRED_LINK_SECONDS = 365 * _DAY
_SWEEP_SECONDS = 600


@contextmanager
def _apart(job_id: str) -> Iterator[None]:
    """One job's damaged or locked folder must not keep the others waiting."""
    try:
        yield
    except (OSError, ValueError) as error:
        log.error("job=%s cannot be read or written: %s", job_id, error)


class Reaper:
    """Puts a job back in the queue when its worker has stopped renewing its lease.

    A lease is also missing just after Redis was wiped or frozen. So it must stay missing for a
    while, with Redis answering, in which a living worker would have renewed it.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._missing_since: dict[tuple[str, int], float] = {}

    def reap(self) -> None:
        known, self._missing_since = self._missing_since, {}
        grace = 0.75 * self._parts.settings.lease_seconds
        for record in self._running_without_lease():
            attempt = record.id, record.attempts
            since = self._missing_since[attempt] = known.get(attempt, time.monotonic())
            if time.monotonic() - since > grace:
                with _apart(record.id):
                    end_attempt(self._parts, record, Outcome(end="crashed"))

    def _running_without_lease(self) -> list[Record]:
        store = self._parts.store
        tickets = store.tickets()
        leased = self._parts.board.leased([ticket.job_id for ticket in tickets])
        running: list[Record] = []
        # A client's jobs start in order, so those behind its first queued one need no look.
        waiting_clients: set[str] = set()
        for ticket in tickets:
            if ticket.job_id in leased or ticket.client in waiting_clients:
                continue
            with _apart(ticket.job_id):
                record = store.find(ticket.job_id)
                if record is None or record.done:
                    store.drop_ticket(ticket)
                elif record.status == "running":
                    running.append(record)
                else:
                    waiting_clients.add(ticket.client)
        return running


def sweep(store: Store) -> None:
    """Remove expired jobs, and mend what a crash or a restored backup has left undone."""
    for job_id in store.job_ids():
        with _apart(job_id):
            record = store.find(job_id)
            if record and record.expired:
                with suppress(OSError):  # On a full disk, making room comes first.
                    (store.expired / job_id).touch()
                store.remove(record)
                log.info("job=%s expired", job_id)
            elif record and not record.done:
                store.add_ticket(record)
    for folder in store.trash.iterdir():
        shutil.rmtree(folder, ignore_errors=True)
    for marker in store.expired.iterdir():
        with suppress(FileNotFoundError):
            if time.time() - marker.stat().st_mtime > _EXPIRED_LINK_SECONDS:
                marker.unlink()


class Keeper:
    def __init__(self, parts: Parts, name: str) -> None:
        self._parts = parts
        self._name = name
        self._reaper = Reaper(parts)
        self._stopped = threading.Event()
        self._in_round = threading.Lock()
        self._broker_up = True

    def start(self) -> None:
        # Celery may fork at any time, and a fork during a round would copy its libraries' locks.
        os.register_at_fork(
            before=self._in_round.acquire,
            after_in_parent=self._in_round.release,
            after_in_child=self._in_round.release,
        )
        pause = min(1.0, self._parts.settings.lease_seconds / 8)
        for chore, seconds in ((self._make_round, pause), (self._tidy, 2.0)):
            threading.Thread(target=self._repeat, args=(chore, seconds), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        while not self._stopped.is_set():
            try:
                chore()
            except Exception:
                log.exception("A round of the keeper failed")
            self._stopped.wait(seconds)

    def _make_round(self) -> None:
        with self._in_round:
            try:
                self._parts.board.announce_worker(self._name, self._parts.settings.concurrency)
                self._reaper.reap()
            except BrokerDownError as error:
                self._reaper = Reaper(self._parts)
                if self._broker_up:
                    log.warning("Redis does not answer: %s", error)
                self._broker_up = False
            else:
                self._broker_up = True
                self._parts.scheduler.dispatch()

    def _tidy(self) -> None:
        remove_abandoned_uploads(self._parts.store.uploads)
        seconds = min(_SWEEP_SECONDS, max(1, self._parts.settings.retention_days * _DAY / 10))
        with suppress(BrokerDownError):
            if self._parts.board.take_chore("sweep", seconds):
                sweep(self._parts.store)
