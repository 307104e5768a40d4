"""The REST routes for jobs."""

from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import APIRouter, Path, Request, Response

from dinucfit.app.api.schemas import errors, rerun_body, submission_body
from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.downloads import DOWNLOAD_CSP
from dinucfit.app.submission import Submission
from dinucfit.core.result.document import Result
from dinucfit.worker.job import Job

router = APIRouter(prefix="/api/v1/jobs", tags=["jobs"])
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
    own = site_path(request, f"{router.prefix}/{job.id}")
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


@router.post(
    "", status_code=202, responses=_ACCEPTED | errors(*_REFUSED), openapi_extra=submission_body()
)
async def submit_job(request: Request, response: Response) -> LinkedJob:
    """Send one of `file`, `text` and `example`, and any options. A blank keeps the default."""
    return await _accepted(request, response, await Submission(request).submit())


@router.get("/{job_id}", responses=errors(*_UNKNOWN))
def get_job(request: Request, job_id: JobId) -> LinkedJob:
    """Poll this until `done` is true."""
    return _linked(request, jobs_of(request).get(job_id))


@router.get("/{job_id}/result", response_model=Result, responses=errors(*_UNKNOWN, 409))
def get_result(request: Request, job_id: JobId) -> Response:
    """The result of a job that has succeeded."""
    stored = jobs_of(request).stored_bytes(job_id, "result.json")
    return Response(stored, media_type="application/json")


@router.get(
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
    content, media_type = await request.app.state.renderer.download(job_id, name)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Security-Policy": DOWNLOAD_CSP,
    }
    return Response(content, headers=headers, media_type=media_type)


@router.post(
    "/{job_id}/rerun",
    status_code=202,
    responses=_ACCEPTED | errors(*_UNKNOWN, *_REFUSED),
    openapi_extra=rerun_body(),
)
async def rerun_job(request: Request, response: Response, job_id: JobId) -> LinkedJob:
    """A new job on the same files. Send only the options to change, as JSON or as a form;
    null or a blank brings back the default. The old job may be in any state."""
    return await _accepted(request, response, await Submission(request).rerun(job_id))


@router.post("/{job_id}/cancel", responses=errors(*_UNKNOWN))
def cancel_job(request: Request, job_id: JobId) -> LinkedJob:
    """Stop a job and keep its files for a rerun. A job that is done stays as it is."""
    return _linked(request, jobs_of(request).cancel(job_id))


@router.delete("/{job_id}", status_code=204, responses=errors(*_UNKNOWN))
def delete_job(request: Request, job_id: JobId) -> None:
    """Stop a job and remove its data."""
    jobs_of(request).delete(job_id)
