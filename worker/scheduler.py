"""A job's way from queued to done: which runs next, and what becomes of each attempt.

Celery's queue is first come, first served, so a job is sent to it only when a worker has room.
Until then it waits as a ticket on disk, and the clients take turns.
"""

import logging
import shutil
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from dinucfit.worker.broker import RUN, RUN_ITEMS, Broker, BrokerDownError
from dinucfit.worker.errors import Problem
from dinucfit.worker.job import Record, now
from dinucfit.worker.plans import take_plan
from dinucfit.worker.settings import Settings
from dinucfit.worker.store import Store, Ticket, logging_damage, sync
from dinucfit.worker.supervisor import Outcome

log = logging.getLogger(__name__)
# When no job has started for this long, long jobs hold every slot.
_STALL_SECONDS = 3.0
_FRESH_SECONDS = 0.5
_MOST_CRASHES = 3
_WORKER_LOST = Problem(
    code="worker_lost",
    message=f"The server's worker died during each of {_MOST_CRASHES} attempts at this job, "
    "perhaps for lack of memory. This is the server's fault. Tell the people who run it.",
    fault="server",
)


def fair_order(
    tickets: Sequence[Ticket], leased: Set[str], since_turn: Mapping[str, float]
) -> list[Ticket]:
    """The waiting jobs: first of the client with the fewest running, then of the longest idle."""
    ahead = Counter(ticket.client for ticket in tickets if ticket.job_id in leased)
    ranked = []
    for ticket in tickets:
        if ticket.job_id not in leased:
            ranked.append((ahead[ticket.client], -since_turn.get(ticket.client, 0), ticket))
            ahead[ticket.client] += 1
    return [ticket for _, _, ticket in sorted(ranked)]


@dataclass(frozen=True)
class Snapshot:
    """The unfinished jobs and the workers at one moment."""

    waiting: list[Ticket]
    started: list[Ticket]
    workers: dict[str, int]
    stalled: bool
    seen_at: float = field(default_factory=time.monotonic)

    @cached_property
    def places(self) -> dict[str, int]:
        """By job id, from 1. A job that is on its way to a worker is next too."""
        places = {ticket.job_id: place for place, ticket in enumerate(self.waiting, 1)}
        return places | {ticket.job_id: 1 for ticket in self.started}

    @property
    def free_slots(self) -> int:
        return sum(self.workers.values()) - len(self.started)


class Scheduler:
    """Each process of the service has one, and reaches the disk and Redis through it."""

    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise ValueError("The service needs the address of Redis")
        self.settings = settings
        self.store = Store(settings.data_dir)
        # A worker with the wrong data directory must not count as one, nor swallow messages.
        namespace = f"dinucfit-{self.store.identity}"
        self.broker = Broker(settings.redis_url, namespace, settings.lease_seconds)
        self._lease_missing_since: dict[tuple[str, int], float] = {}
        self._latest: Snapshot | None = None
        self._refreshing = threading.Lock()

    def snapshot(self) -> Snapshot:
        tickets = self.store.tickets()
        leased = self.broker.leased([ticket.job_id for ticket in tickets])
        since_turn = self.broker.seconds_since_turn(list({ticket.client for ticket in tickets}))
        queue = self._latest = Snapshot(
            waiting=fair_order(tickets, leased, since_turn),
            started=[ticket for ticket in tickets if ticket.job_id in leased],
            workers=self.broker.workers(),
            stalled=min(since_turn.values(), default=0) > _STALL_SECONDS,
        )
        return queue

    def recent_snapshot(self, job_id: str) -> Snapshot:
        """For status polls, which come too often to sort a long queue for each."""
        with self._refreshing:  # Polls that come together share one look.
            queue = self._latest
            if (
                queue
                and time.monotonic() - queue.seen_at < _FRESH_SECONDS
                and job_id in queue.places
            ):
                return queue
            return self.snapshot()

    def dispatch(self) -> None:
        """Send as many jobs as there is room for. Any process may, at any time."""
        with suppress(BrokerDownError):  # The workers try again every second.
            queue = self.snapshot()
            free = queue.free_slots
            served = {ticket.client for ticket in queue.started}
            for ticket in queue.waiting:
                # Each worker has a spare process, for a client that is stuck behind others.
                spares = len(queue.workers) if queue.stalled and ticket.client not in served else 0
                if free + spares <= 0:
                    break
                if not self._is_queued(ticket):
                    continue
                if self.broker.take_lease(ticket.job_id, ticket.client):
                    self.broker.send(RUN, ticket.job_id)
                served.add(ticket.client)
                free -= 1

    def request_workers(self, job_id: str, wanted: int) -> None:
        """Ask idle workers to take items of a running job."""
        with suppress(BrokerDownError):  # Then the job does every item itself.
            for _ in range(min(wanted, self.snapshot().free_slots)):
                self.broker.send(RUN_ITEMS, job_id)

    def _is_queued(self, ticket: Ticket) -> bool:
        try:
            record = self.store.find(ticket.job_id)
        except ValueError:  # A damaged record must not hold up the others; the sweep logs it.
            return False
        return record is not None and record.status == "queued"

    def begin_attempt(self, job_id: str) -> Record | None:
        """Claim a job. None when it is not queued: a message may come twice, or after a cancel."""
        with self.store.editing(job_id) as record:
            if record is None or record.status != "queued":
                return None
            record.status, record.started_at = "running", now()
            record.attempts += 1
        log.info("job=%s attempt %d started", job_id, record.attempts)
        return record

    def end_attempt(self, attempt: Record, outcome: Outcome) -> bool:
        """Record how an attempt ended. False when it was overtaken, and so changes nothing."""
        job_id, work = attempt.id, self.store.work_folder(attempt)
        with self.store.editing(job_id) as record:
            if record is None or not record.is_running(attempt.attempts):
                shutil.rmtree(work, ignore_errors=True)
                log.info("job=%s attempt %d is no longer wanted", job_id, attempt.attempts)
                return False
            if outcome.trace:
                log.error("job=%s met an error\n%s", job_id, outcome.trace)
            take_plan(record, work)
            record.crashes += outcome.end == "crashed"
            if outcome.end == "succeeded":
                result = self.store.folder(job_id) / "result"
                shutil.rmtree(result, ignore_errors=True)  # From a crash just after this rename.
                (work / "result").rename(result)
                sync(result.parent)
                record.status, record.finished_at = "succeeded", now()
            elif outcome.end == "failed" or record.crashes >= _MOST_CRASHES:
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
            self.broker.end_lease(job_id)
            self.broker.increment(record.status if record.done else "requeued")
            self.broker.increment("run_seconds", seconds)
        return True

    def requeue_abandoned(self) -> None:
        """End each attempt whose worker has stopped renewing its lease. Call this repeatedly.

        A lease is also missing just after Redis was wiped or frozen. So it must stay missing for a
        while, with Redis answering, in which a living worker would have renewed it.
        """
        known, self._lease_missing_since = self._lease_missing_since, {}
        for record in self._running_without_lease():
            attempt = record.id, record.attempts
            since = self._lease_missing_since[attempt] = known.get(attempt, time.monotonic())
            if time.monotonic() - since > 0.75 * self.settings.lease_seconds:
                with logging_damage(record.id):
                    self.end_attempt(record, Outcome(end="crashed"))

    def _running_without_lease(self) -> list[Record]:
        tickets = self.store.tickets()
        leased = self.broker.leased([ticket.job_id for ticket in tickets])
        running: list[Record] = []
        # A client's jobs start in order, so those behind its first queued one need no look.
        waiting_clients: set[str] = set()
        for ticket in tickets:
            if ticket.job_id in leased or ticket.client in waiting_clients:
                continue
            with logging_damage(ticket.job_id):
                record = self.store.find(ticket.job_id)
                if record is None or record.done:
                    self.store.drop_ticket(ticket)
                elif record.status == "running":
                    running.append(record)
                else:
                    waiting_clients.add(ticket.client)
        return running
