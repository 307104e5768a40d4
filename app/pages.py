"""The pages for people: the form, the help, and a job's page. All work without JavaScript."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from anyio.to_thread import run_sync
from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from dinucfit.app.comparison import comparison_context
from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.errors import explain
from dinucfit.app.result_page import result_page_context
from dinucfit.app.submission import Submission
from dinucfit.app.templating import render
from dinucfit.core.countsfile import serves_robust
from dinucfit.core.errors import OptionError
from dinucfit.core.options import FILE_OPTIONS, Options, grouped_options
from dinucfit.core.report.methods import ARNDT_HWA
from dinucfit.core.report.verdicts import ABOUT_THE_METHOD
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result
from dinucfit.worker.errors import Problem, ServiceError
from dinucfit.worker.job import Job

router = APIRouter(include_in_schema=False)

_HEADINGS = {
    404: "Not found",
    410: "This job has expired",
    413: "That is too large",
    429: "Too many jobs at once",
    503: "The server is busy",
}


@router.api_route("/", methods=["GET", "HEAD"])
def show_form(request: Request) -> Response:
    return page(request, "front.html", **_form(request, {}, "", None))


@router.post("/")
async def submit_form(request: Request) -> Response:
    submission = Submission(request)
    try:
        job = await submission.submit()
    except (ServiceError, OptionError) as error:
        problem, status, headers = explain(error)
        form = _form(request, submission.fields, submission.text, problem)
        return page(request, "front.html", status, headers, **form)
    return see_other(request, f"/jobs/{job.id}")


@router.get("/help")
def show_help(request: Request) -> Response:
    return page(
        request,
        "help.html",
        groups=option_groups({}, None),
        limits=jobs_of(request).limits,
        origin=origin_of(request),
        reference=ARNDT_HWA,
    )


def _form(
    request: Request, values: Mapping[str, str], text: str, problem: Problem | None
) -> dict[str, Any]:
    return {
        "groups": option_groups(values, problem),
        "text": text,
        "problem": problem,
        "limits": jobs_of(request).limits,
        "deleted": "deleted" in request.query_params,
    }


@router.get("/jobs/{job_id}")
def show_job(request: Request, job_id: str) -> Response:
    jobs = jobs_of(request)
    job = jobs.get(job_id)
    if not job.done:
        return page(request, "progress.html", job=job)
    groups = option_groups(dict(job.options), job.error)
    if job.status != "succeeded":
        return page(request, "no_result.html", job=job, groups=groups, problem=job.error)
    shown = result_page_context(request, job_id)
    shown |= _actions(request, job, shown["result"])
    return page(request, "result.html", job=job, groups=groups, problem=None, **shown)


@router.get("/jobs/{job_id}/compare")
def compare_jobs(request: Request, job_id: str, other: str = "") -> Response:
    """`other` is a job's link or id, or one of the paper's tables, such as table1."""
    shown = comparison_context(request, job_id, other)
    return page(request, "compare.html", 422 if shown["error"] else 200, **shown)


@router.post("/jobs/{job_id}/rerun")
async def rerun_job(request: Request, job_id: str) -> Response:
    submission = Submission(request)
    try:
        new_job = await submission.rerun(job_id)
    except OptionError as error:
        job = await run_sync(jobs_of(request).get, job_id)
        problem, status, _ = explain(error)
        groups = option_groups({**dict(job.options), **submission.fields}, problem)
        return page(request, "rerun.html", status, job=job, groups=groups, problem=problem)
    return see_other(request, f"/jobs/{new_job.id}")


@router.post("/jobs/{job_id}/cancel")
def cancel_job(request: Request, job_id: str) -> Response:
    job = jobs_of(request).cancel(job_id)
    return see_other(request, f"/jobs/{job.id}")


@router.post("/jobs/{job_id}/delete")
def delete_job(request: Request, job_id: str) -> Response:
    jobs_of(request).delete(job_id)
    return see_other(request, "/?deleted")


def _actions(request: Request, job: Job, result: Result) -> dict[str, Any]:
    """Return what templates/parts/actions.html needs."""
    counts = jobs_of(request).stored_path(job.id, "counts.tsv")
    return {
        "remedy_of": remedy_of,
        "joint_remedy": joint_remedy(result, counts),
        "idle": idle_options(result),
        "next_steps": next_steps(result, counts),
    }


def page(
    request: Request,
    template: str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    **context: Any,
) -> Response:
    html = render(template, path=partial(site_path, request), **context)
    return HTMLResponse(html, status, headers)


def error_page(request: Request, status: int, message: str) -> Response:
    general = "The server has a problem" if status >= 500 else "That did not work"
    heading = _HEADINGS.get(status, general)
    return page(request, "error.html", status, heading=heading, message=message, code=status)


def see_other(request: Request, path: str) -> Response:
    return RedirectResponse(site_path(request, path), 303)


def origin_of(request: Request) -> str:
    """For commands to copy, never for links. The page's script corrects what a proxy changed."""
    return f"{request.url.scheme}://{request.url.netloc}"


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    help: str
    # "boolean", "integer", "number", "string" or "array", as in JSON Schema.
    type: str
    value: str
    choices: list[str]
    # It is unset by default.
    optional: bool
    # It is not at its default, or is wrong, and so must be in sight.
    stands_out: bool
    names_a_file: bool
    error: str | None


def option_groups(values: Mapping[str, Any], problem: Problem | None) -> dict[str, list[Field]]:
    """`values` are typed, or as the user wrote them. What they lack has its default."""
    shown = {**dict(Options()), **values}
    return {
        title: [_field(name, _schemas()[name], shown[name], problem) for name in names]
        for title, _, names in grouped_options()
    }


def idle_options(result: Result) -> set[str]:
    """The options that have nothing to act on in this input."""
    read = result.input
    formats = {file.format for file in read.files}
    counted = formats == {"counts"}
    is_idle = {
        ("family", "pool", "all_families"): len(read.families) < 2,
        ("daughter", "sister", "outgroup"): formats <= {"repeatmasker", "crossmatch"},
        ("single_copy",): "maf" not in formats,
        ("supplementary",): not formats & {"sam", "bam"},
        ("pairing",): "fasta" not in formats,
        (*(name for name in FILE_OPTIONS if name != "tree"), "feature_strand"): len(read.files) < 2,
        ("ancestor", "best_hits", "by", "window", "coordinates", "soft_masked"): counted,
    }
    return {name for names, idle in is_idle.items() if idle for name in names}


@dataclass(frozen=True)
class Remedy:
    """A button that runs the job again with these fields."""

    fields: dict[str, str]
    action: str
    detail: str


def remedy_of(notice: Notice) -> Remedy | None:
    return None if notice.code in ABOUT_THE_METHOD else _remedy(notice.remedy or {})


def joint_remedy(result: Result, counts: Path) -> Remedy | None:
    """The robust method; or for counts that lack what it needs, all remedies at once."""
    doubts = [each for each in result.warnings if each.code in ABOUT_THE_METHOD]
    has_alignments = all(file.format != "counts" for file in result.input.files)
    if (
        doubts
        and not (result.robust or result.infers_ancestor)
        and (has_alignments or serves_robust(counts))
    ):
        detail = "and see both results side by side"
        return Remedy({"method": "robust", "resample": ""}, "Run the robust method", detail)
    changes = (item for each in doubts for item in (each.remedy or {}).items())
    # Counts by group cannot be cut to other positions.
    fixed = ("method", "positions") if result.options.by and not has_alignments else ("method",)
    return _remedy({name: value for name, value in changes if name not in fixed})


def next_steps(result: Result, counts: Path) -> list[Remedy]:
    """The further questions that this input can answer."""
    read, options = result.input, result.options
    has_alignments = all(file.format != "counts" for file in read.files)
    has_copies = read.kind == "repeats" or (read.kind != "genome" and result.profile)
    steps = []
    if has_copies and not result.robust and (has_alignments or serves_robust(counts)):
        fields = {"method": "robust", "resample": ""}
        steps.append(Remedy(fields, "Date the copies", "with the robust method"))
    if len(read.families) > 1 and not options.all_families:
        detail = "by age and CpG rate"
        steps.append(Remedy({"all_families": "true"}, "Compare all families", detail))
    if has_alignments and not options.by:
        formats = [file.format for file in read.files if not file.role]
        if read.kind in ("repeats", "genome") and not {"stockholm", "fasta"} & set(formats):
            steps.append(Remedy({"window": "1Mb"}, "Map the rates", "in windows of 1 Mb"))
        if len(formats) > 1 and read.kind != "alignment":
            steps.append(Remedy({"by": "file"}, "Compare the files", "and test if they differ"))
        if options.regions:
            steps.append(Remedy({"by": "region"}, "Compare the regions", "with the rest"))
        if len({family.repeat_class for family in read.families} - {None}) > 1:
            fields = {"by": "class", "family": ""}
            steps.append(Remedy(fields, "Compare the classes", "and test if they differ"))
    return steps


def _remedy(changes: Mapping[str, object]) -> Remedy | None:
    fields = {name: _as_text(value) for name, value in changes.items()}
    words = {"true": "on", "false": "off", "": "default"}
    detail = ", ".join(
        f"{Options.model_fields[name].title}: {words.get(value, value)}"
        for name, value in fields.items()
    )
    return Remedy(fields, "Run again", detail) if fields else None


@cache
def _schemas() -> dict[str, dict[str, Any]]:
    """The JSON Schema of each option, with "or null" folded in."""
    properties = Options.model_json_schema()["properties"]
    return {name: {**each.get("anyOf", [{}])[0], **each} for name, each in properties.items()}


def _field(name: str, schema: dict[str, Any], value: object, problem: Problem | None) -> Field:
    error = problem.message if problem and problem.option == name else None
    return Field(
        name=name,
        label=schema["title"],
        help=schema["description"],
        type=schema["type"],
        value=_as_text(value),
        choices=[str(choice) for choice in schema.get("enum", ())],
        optional=schema["default"] is None,
        stands_out=bool(error) or _as_text(value) != _as_text(Options.model_fields[name].default),
        names_a_file=name in FILE_OPTIONS,
        error=error and error.removeprefix(f"Option {name}: "),
    )


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ", ".join(value)
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)
