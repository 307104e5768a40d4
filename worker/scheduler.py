"""Which job runs next.

Celery's queue is first come, first served, so a job is sent to it only when a worker has room.
Until then it waits as a ticket on disk, and the clients take turns.
"""

import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from celery import Celery

from dinucfit.worker.board import Board, BrokerDownError
from dinucfit.worker.celery_app import ASSIST, RUN, send
from dinucfit.worker.store import Store, Ticket

# When no job has started for this long, long jobs hold every slot.
STALL_SECONDS = 3.0
_FRESH_SECONDS = 0.5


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
class Line:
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
    def __init__(self, store: Store, board: Board, celery: Celery) -> None:
        self._store = store
        self._board = board
        self._celery = celery
        self._latest: Line | None = None
        self._refreshing = threading.Lock()

    def line(self) -> Line:
        tickets = self._store.tickets()
        leased = self._board.leased([ticket.job_id for ticket in tickets])
        since_turn = self._board.seconds_since_turn(list({ticket.client for ticket in tickets}))
        line = self._latest = Line(
            waiting=fair_order(tickets, leased, since_turn),
            started=[ticket for ticket in tickets if ticket.job_id in leased],
            workers=self._board.workers(),
            stalled=min(since_turn.values(), default=0) > STALL_SECONDS,
        )
        return line

    def recent_line(self, job_id: str) -> Line:
        """For status polls, which come too often to sort a long queue for each."""
        with self._refreshing:  # Polls that come together share one look.
            line = self._latest
            if line and time.monotonic() - line.seen_at < _FRESH_SECONDS and job_id in line.places:
                return line
            return self.line()

    def dispatch(self) -> None:
        """Send as many jobs as there is room for. Any process may, at any time."""
        with suppress(BrokerDownError):  # The keepers try again every second.
            line = self.line()
            free = line.free_slots
            served = {ticket.client for ticket in line.started}
            for ticket in line.waiting:
                # Each worker has a spare process, for a client that is stuck behind others.
                spares = len(line.workers) if line.stalled and ticket.client not in served else 0
                if free + spares <= 0:
                    break
                if not self._is_queued(ticket):
                    continue
                if self._board.take_lease(ticket.job_id, ticket.client):
                    send(self._celery, RUN, ticket.job_id)
                served.add(ticket.client)
                free -= 1

    def call_assistants(self, job_id: str, wanted: int) -> None:
        """Ask idle workers to take pieces of a running job."""
        with suppress(BrokerDownError):  # Then the job does every piece itself.
            for _ in range(min(wanted, self.line().free_slots)):
                send(self._celery, ASSIST, job_id)

    def _is_queued(self, ticket: Ticket) -> bool:
        try:
            record = self._store.find(ticket.job_id)
        except ValueError:  # A damaged record must not hold up the others; the keeper logs it.
            return False
        return record is not None and record.status == "queued"
