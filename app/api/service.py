"""The routes that describe the service itself."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.downloads import result_schema
from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.health import Health, check_health
from dinucfit.worker.parts import Parts
from dinucfit.worker.settings import Limits

router = APIRouter(tags=["service"])


@router.get("/api/v1/limits")
def get_limits(request: Request) -> Limits:
    """What this server takes. The bounds of every option are in the schema of a submission."""
    return jobs_of(request).limits


@router.get("/api/v1/schemas/result.json")
def get_result_schema() -> dict[str, Any]:
    """The JSON Schema of a result."""
    return result_schema()


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"model": Health, "description": "`code` says why not."}})
def get_health(request: Request, response: Response) -> Health:
    """200 when the service can take and run a job."""
    health = check_health(jobs_of(request).parts)
    response.status_code = 200 if health.code == "ok" else 503
    return health


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Figures for Prometheus. They cover the whole service, whichever web process is asked."""
    figures = generate_latest(_Figures(jobs_of(request).parts))
    return Response(figures, media_type=CONTENT_TYPE_LATEST)


@router.get("/robots.txt", include_in_schema=False)
def get_robots(request: Request) -> Response:
    rules = "".join(f"Disallow: {site_path(request, path)}\n" for path in ("/jobs/", "/api/"))
    return PlainTextResponse(f"User-agent: *\n{rules}")


class _Figures:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def collect(self) -> Iterator[Metric]:
        health = check_health(self._parts)
        for name, meaning, value in (
            ("healthy", "1 when the service can take and run a job.", health.code == "ok"),
            ("broker_up", "1 when Redis answers.", health.broker),
            ("workers", "Living workers.", health.workers),
            ("slots", "Jobs that the workers run at once.", health.slots),
            ("jobs_queued", "Jobs that wait.", health.queued),
            ("jobs_running", "Jobs that a worker has.", health.running),
            ("disk_free_bytes", "Free room in the data directory.", health.free_bytes),
        ):
            yield GaugeMetricFamily(f"dinucfit_{name}", meaning, value=value)
        with suppress(BrokerDownError):
            tallies = self._parts.board.tallies()
            for name, meaning, tally in (
                ("jobs_submitted", "Jobs accepted.", "submitted"),
                ("jobs_requeued", "Attempts that ended without an answer.", "requeued"),
                ("job_seconds", "Time that attempts have run.", "run_seconds"),
            ):
                yield CounterMetricFamily(f"dinucfit_{name}", meaning, value=tallies.get(tally, 0))
            ended = CounterMetricFamily("dinucfit_jobs_ended", "Jobs ended.", labels=["status"])
            for status in ("succeeded", "failed", "cancelled"):
                ended.add_metric([status], tallies.get(status, 0))
            yield ended
