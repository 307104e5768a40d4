"""The REST routes: those for jobs, and those that describe the service itself."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.downloads import result_schema
from dinucfit.app.form_body import bad_request
from dinucfit.app.openapi import errors, rerun_body, submission_body
from dinucfit.app.rendering import Renderer
from dinucfit.app.submission import Submission
from dinucfit.core.result.document import Result
from dinucfit.worker.broker import BrokerDownError
from dinucfit.worker.job import Job
from dinucfit.worker.jobs import Health, Jobs
from dinucfit.worker.settings import Limits

job_routes = APIRouter(prefix="/api/v1/jobs", tags=["jobs"])
service_routes = APIRouter(tags=["service"])
JobId = Annotated[str, Path(description="The id from the answer to the submission.")]
_UNKNOWN = (404, 410)
_REFUSED = (400, 408, 413, 415, 422, 429, 503, 507)
_FOLLOW_UPS = ("get_job", "get_result", "cancel_job", "rerun_job", "delete_job")
_ACCEPTED: dict[int | str, dict[str, Any]] = {
    202: {
        "description": "The job is stored, and will end as succeeded, failed or cancelled.",
        "headers": {"Location": {"description": "The job's path.", "schema": {"type": "string"}}},
        "links": {
            operation: {"operationId": operation, "parameters": {"job_id": "$response.body#/id"}}
            for operation in _FOLLOW_UPS
        },
    }
}


class LinkedJob(Job):
    links: dict[str, str]
    """Paths on this host: `self`, `page`, `result` and, once the job has succeeded, each
    download under its file name."""


def _linked(request: Request, job: Job) -> LinkedJob:
    own = site_path(request, f"{job_routes.prefix}/{job.id}")
    links = {"self": own, "page": site_path(request, f"/jobs/{job.id}"), "result": f"{own}/result"}
    if job.status == "succeeded":
        links |= {
            name: f"{own}/downloads/{name}" for name in request.app.state.renderer.offers(job.id)
        }
    return LinkedJob(**dict(job), links=links)


async def _accepted(request: Request, response: Response, job: Job) -> LinkedJob:
    linked = await run_sync(_linked, request, job)
    response.headers["Location"] = linked.links["self"]
    return linked


@job_routes.post(
    "", status_code=202, responses=_ACCEPTED | errors(*_REFUSED), openapi_extra=submission_body()
)
async def submit_job(request: Request, response: Response) -> LinkedJob:
    """Send one of `file`, `text` and `example`, and any options. A blank keeps the default."""
    return await _accepted(request, response, await Submission(request).submit())


@job_routes.get("/{job_id}", responses=errors(*_UNKNOWN))
def get_job(request: Request, job_id: JobId) -> LinkedJob:
    """Poll this until `done` is true."""
    return _linked(request, jobs_of(request).get(job_id))


@job_routes.get("/{job_id}/result", response_model=Result, responses=errors(*_UNKNOWN, 409))
def get_result(request: Request, job_id: JobId) -> Response:
    """The result of a job that has succeeded."""
    stored = jobs_of(request).stored_bytes(job_id, "result.json")
    return Response(stored, media_type="application/json")


@job_routes.get(
    "/{job_id}/downloads/{name}",
    response_class=Response,
    responses={200: {"description": "The file.", "content": {"*/*": {}}}} | errors(*_UNKNOWN, 409),
)
async def get_download(
    request: Request,
    job_id: JobId,
    name: Annotated[str, Path(description="A file name from `links`.", examples=["table.tsv"])],
) -> Response:
    """A table, a figure, the report, or the ZIP of them all."""
    renderer: Renderer = request.app.state.renderer
    return await renderer.download(job_id, name)


@job_routes.post(
    "/{job_id}/rerun",
    status_code=202,
    responses=_ACCEPTED | errors(*_UNKNOWN, *_REFUSED),
    openapi_extra=rerun_body(),
)
async def rerun_job(request: Request, response: Response, job_id: JobId) -> LinkedJob:
    """A new job from this one, which may be in any state. Send only what changes. An option
    that is null or blank returns to its default. `file` adds a file, or replaces the one of its
    name, and `remove` names a file to leave out."""
    return await _accepted(request, response, await Submission(request).rerun(job_id))


@job_routes.post("/{job_id}/cancel", responses=errors(*_UNKNOWN))
def cancel_job(request: Request, job_id: JobId) -> LinkedJob:
    """Stop a job and keep its files for a rerun. A job that is done stays as it is."""
    return _linked(request, jobs_of(request).cancel(job_id))


@job_routes.delete("/{job_id}", status_code=204, responses=errors(400, *_UNKNOWN))
def delete_job(
    request: Request,
    job_id: JobId,
    related: Annotated[
        str, Query(description="`true` also deletes every job that shares a file with this one.")
    ] = "false",
) -> None:
    """Stop a job and remove its data. A file stays for as long as another job holds it."""
    if related not in ("true", "false"):
        raise bad_request("`related` must be true or false.", "related")
    jobs_of(request).delete(job_id, related=related == "true")


@service_routes.get("/api/v1/limits")
def get_limits(request: Request) -> Limits:
    """What this server takes. The bounds of every option are in the schema of a submission."""
    return jobs_of(request).limits


@service_routes.get("/api/v1/schemas/result.json")
def get_result_schema() -> dict[str, Any]:
    """The JSON Schema of a result."""
    return result_schema()


@service_routes.head("/healthz", include_in_schema=False)
@service_routes.get(
    "/healthz", responses={503: {"model": Health, "description": "`code` says why not."}}
)
def get_health(request: Request, response: Response) -> Health:
    """200 when the service can take and run a job."""
    health = jobs_of(request).health()
    response.status_code = 200 if health.code == "ok" else 503
    return health


@service_routes.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Figures for Prometheus. They cover the whole service, whichever web process is asked."""
    figures = generate_latest(_Metrics(jobs_of(request)))
    return Response(figures, media_type=CONTENT_TYPE_LATEST)


@service_routes.get("/robots.txt", include_in_schema=False)
def get_robots(request: Request) -> Response:
    rules = "".join(f"Disallow: {site_path(request, path)}\n" for path in ("/jobs/", "/api/"))
    return PlainTextResponse(f"User-agent: *\n{rules}")


class _Metrics:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs

    def collect(self) -> Iterator[Metric]:
        health = self._jobs.health()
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
            counters = self._jobs.scheduler.broker.counters()
            for name, meaning, key in (
                ("jobs_submitted", "Jobs accepted.", "submitted"),
                ("jobs_requeued", "Attempts that ended without an answer.", "requeued"),
                ("job_seconds", "Time that attempts have run.", "run_seconds"),
            ):
                yield CounterMetricFamily(f"dinucfit_{name}", meaning, value=counters.get(key, 0))
            ended = CounterMetricFamily("dinucfit_jobs_ended", "Jobs ended.", labels=["status"])
            for status in ("succeeded", "failed", "cancelled"):
                ended.add_metric([status], counters.get(status, 0))
            yield ended
