"""A job's page in each of its states, and the forms on it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from anyio.to_thread import run_sync
from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import Response

from dinucfit.app.comparison import comparison_context
from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.errors import explain
from dinucfit.app.file_list import file_rows, text_of
from dinucfit.app.form_body import PASTED_NAME
from dinucfit.app.offers import Offers
from dinucfit.app.option_form import as_fields, in_labels, in_words, option_groups, typed_changes
from dinucfit.app.pages import is_from_script, page, refusal_for_script, see_other
from dinucfit.app.questions import question_of
from dinucfit.app.rendering import renderer_of
from dinucfit.app.result_page import result_page_context
from dinucfit.app.submission import Submission
from dinucfit.core.errors import OptionError
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.result.document import Result
from dinucfit.core.trees import LONGEST_NEWICK, is_newick, parse_newick
from dinucfit.worker.errors import Problem, ServiceError
from dinucfit.worker.job import Record

router = APIRouter(prefix="/jobs/{job_id}")

_LONGEST_EDITED_TEXT = 200_000
# Of the deleted jobs, so many are named in an address, for the browser's list to forget.
_MOST_IDS_IN_AN_ADDRESS = 100


class Parent(NamedTuple):
    id: str
    # How the rerun differs from it, in words.
    changes: str


@router.get("")
def show_job(request: Request, job_id: str, first: str | None = None) -> Response:
    """`first` is the section that a result opens with."""
    jobs = jobs_of(request)
    record = jobs.record(job_id)
    if not record.done:
        shown = _job_context(request, record)
        shown["job"] = jobs.get(job_id)
        return page(request, "progress.html", **shown)
    if record.status != "succeeded":
        return page(request, "question.html", **_question_context(request, record, record.error))
    shown = result_page_context(request, job_id, first)
    result: Result = shown["result"]
    offers = Offers(result, record.asked, _served(record, result))
    idle = Options.model_fields.keys() - offers.usable
    shown |= _job_context(request, record, result) | {
        "groups": option_groups(_shown_fields(record), None, idle, _known_names(result)),
        "offers": offers,
        "in_labels": in_labels,
        "openable": offers.families,
        "lacks_copies": offers.lacks_copies,
    }
    return page(request, "result.html", **shown)


@router.get("/compare")
def compare_jobs(request: Request, job_id: str, other: str = "") -> Response:
    """`other` is a job's link or id, or one of the paper's tables, such as table1."""
    shown = comparison_context(request, job_id, other)
    return page(request, "compare.html", 422 if shown["error"] else 200, **shown)


@router.post("/rerun")
async def rerun_job(request: Request, job_id: str) -> Response:
    record = await run_sync(jobs_of(request).record, job_id)
    tree = await run_sync(_tree_in_file, request, record)
    submission = Submission(request, keeps_files=not is_from_script(request))

    def changes_in(fields: dict[str, str]) -> dict[str, str]:
        options = {name: value for name, value in fields.items() if name != "first"}
        # The tree of a file is shown to be corrected. Left as it is, it must not displace the file.
        if tree and options.get("tree", "").split() == tree.split():
            del options["tree"]
        return typed_changes(_shown_fields(record), options)

    try:
        rerun = await submission.rerun(job_id, changes_in)
    except (ServiceError, OptionError) as error:
        problem, status, headers = explain(error)
        if is_from_script(request):
            return refusal_for_script(problem, status)
        if status in (404, 410):
            raise
        shown = await run_sync(partial(_question_context, request, record, problem, submission))
        return page(request, "question.html", status, headers, **shown)
    first = submission.fields.get("first", "")
    query = f"?first={first}" if re.fullmatch("[a-z]+", first) else ""
    return see_other(request, f"/jobs/{rerun.id}{query}")


@router.post("/cancel")
def cancel_job(request: Request, job_id: str) -> Response:
    job = jobs_of(request).cancel(job_id)
    return see_other(request, f"/jobs/{job.id}")


@router.post("/delete")
def delete_job(request: Request, job_id: str, related: str = "") -> Response:
    deleted = jobs_of(request).delete(job_id, related=related == "true")
    return see_other(request, f"/?deleted={','.join(deleted[-_MOST_IDS_IN_AN_ADDRESS:])}")


def _job_context(request: Request, record: Record, result: Result | None = None) -> dict[str, Any]:
    """Return what templates/parts/job.html needs."""
    jobs = jobs_of(request)
    return {
        "job": record,
        "address": site_path(request, f"/jobs/{record.id}"),
        "limits": jobs.limits,
        "parent": _parent(request, record),
        "related": len(jobs.related(record)),
        "file_rows": file_rows(record, result),
        "set_options": in_words(_differences(as_fields(Options()), _shown_fields(record))),
        "removed": (),
        "pasted_text": None,
    }


def _question_context(
    request: Request, record: Record, problem: Problem | None, refused: Submission | None = None
) -> dict[str, Any]:
    """Return what templates/question.html needs.

    The problem is the job's own, or that of a rerun that was `refused`, whose form is shown again.
    """
    result = renderer_of(request).result(record.id) if record.status == "succeeded" else None
    values = _shown_fields(record) | (refused.fields if refused else {})
    served = _served(record, result)
    tree_text = _tree_in_file(request, record)
    names = _known_names(result) if result else _names_on(tree_text or values["tree"])
    question = question_of(problem, values, names, {file.role for file in record.files})
    pasted = next((s for s in jobs_of(request).sources(record) if s.name == PASTED_NAME), None)
    return _job_context(request, record, result) | {
        "problem": problem,
        "question": question,
        "is_refusal": refused is not None,
        "groups": option_groups(values, None, Options.model_fields.keys() - served, names),
        "removed": refused.removed if refused else (),
        "pasted_text": (refused and refused.text) or text_of(pasted, _LONGEST_EDITED_TEXT),
        "tree_text": values["tree"] if is_newick(values["tree"]) else tree_text or values["tree"],
        "lacks_copies": values["method"] == "robust" and "method" not in served,
    }


def _tree_in_file(request: Request, record: Record) -> str:
    """Return the text of the job's tree file, if that is plain Newick."""
    for file, source in zip(record.files, jobs_of(request).sources(record), strict=True):
        if file.role == "tree" and is_newick(text := text_of(source, LONGEST_NEWICK) or ""):
            return text.strip()
    return ""


def _served(record: Record, result: Result | None) -> set[str]:
    """Return the options that the job's input can serve, as far as that is known."""
    unserved = set(record.unserved or ())
    if result and (result.robust or result.infers_ancestor):
        unserved.discard("method")  # The counts of species serve both methods.
    elif result and record.unserved is None and result.input.files[0].format == "counts":
        # An earlier release did not note whether counts hold their copies, and most do not.
        unserved = {"method", "clock"}
    return Options.model_fields.keys() - unserved


def _shown_fields(record: Record) -> dict[str, str]:
    """Return the values that the form on a job's page starts with."""
    return as_fields(record.asked) | record.refused


def _known_names(result: Result) -> dict[str, Sequence[str]]:
    """Return the names in the input, by the options that take them."""
    rows = result.tree.species if result.tree else result.input.rows
    roles = dict.fromkeys(("ancestor", "daughter", "sister", "outgroup"), rows)
    return {"family": [family.name for family in result.input.families], **roles}


def _names_on(tree: str) -> dict[str, Sequence[str]]:
    with suppress(ValueError):
        if is_newick(tree):
            return dict.fromkeys(("daughter", "outgroup"), parse_newick(tree).tips)
    return {}


def _differences(before: Mapping[str, str], after: Mapping[str, str]) -> dict[str, str]:
    changed = {name: after[name] for name in Options.model_fields if after[name] != before[name]}
    # A window says that the groups are windows.
    if "window" in changed and (changed["window"] or not after["by"]):
        changed.pop("by", None)
    return changed


def _parent(request: Request, record: Record) -> Parent | None:
    """Return the job that this one is a rerun of, while it is there."""
    with suppress(ServiceError):
        old = jobs_of(request).record(record.parent or "")
        before, after = ({(file.name, file.size) for file in each.files} for each in (old, record))
        added = sorted(name for name, _ in after - before)
        gone = sorted({name for name, _ in before} - {name for name, _ in after})
        changes = [
            f"With {listed(added, 3)}" if added else "",
            f"Without {listed(gone, 3)}" if gone else "",
            in_words(_differences(_shown_fields(old), _shown_fields(record))),
        ]
        return Parent(old.id, " · ".join(filter(None, changes)))
    return None
