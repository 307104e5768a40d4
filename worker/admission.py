"""Whether the service takes another job."""

from contextlib import suppress

from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.errors import ServiceError, disk_full
from dinucfit.worker.parts import Parts
from dinucfit.worker.settings import Limits

_RETRY_SECONDS = 10


def check_options(options: Options, limits: Limits) -> None:
    for option, value, limit in (
        ("bootstrap", options.bootstrap, limits.max_bootstrap),
        ("max_processes", options.max_processes, limits.max_processes),
        ("include", len(options.include), limits.max_processes),
    ):
        if value > limit:
            raise OptionError(
                f"This server allows at most {limit:,}; it is {value:,}. Lower it, or run "
                "`dinucfit analyze` on your own machine.",
                option=option,
            )


def check_disk(parts: Parts, coming_bytes: int = 0) -> None:
    if parts.store.free_bytes() - coming_bytes < parts.settings.min_free_bytes:
        raise disk_full()


def check_load(parts: Parts, client: str) -> None:
    limits, tickets = parts.settings, parts.store.tickets()
    if sum(ticket.client == client for ticket in tickets) >= limits.max_queued_per_client:
        raise ServiceError(
            "too_many_jobs",
            f"You have {limits.max_queued_per_client:,} unfinished jobs, which is the limit. "
            "Submit this one when some have finished.",
            retry_after=_RETRY_SECONDS,
        )
    if len(tickets) >= limits.max_queued:
        raise ServiceError(
            "queue_full",
            "The server's queue is full. Nothing is wrong with your data. Try again later.",
            fault="server",
            retry_after=_RETRY_SECONDS,
        )
    with suppress(BrokerDownError):  # The two limits above still hold without Redis.
        number, seconds_left = parts.board.submissions(client)
        if number >= limits.max_submissions_per_hour:
            raise ServiceError(
                "rate_limited",
                f"You have submitted {limits.max_submissions_per_hour:,} jobs within an hour, "
                f"which is the limit. Try again in {-(-seconds_left // 60)} min.",
                retry_after=seconds_left,
            )
