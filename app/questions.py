"""What the page of a job without a result says, and what it asks for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dinucfit.app.option_form import Field, field_of, label_of, message_of
from dinucfit.core.options import FILE_OPTIONS, Options
from dinucfit.worker.errors import Problem

_HEADINGS = {
    "family": "Which family?",
    "ancestor": "Which is the ancestor?",
    "daughter": "Which lineage is to be measured?",
    "sister": "Which species is the sister?",
    "outgroup": "Which species is the outgroup?",
    "tree": "What is the tree?",
    "window": "How large are the windows?",
    "coordinates": "Which genome are the coordinates of?",
    "pairing": "Which rows belong together?",
    "library": "Where is the library?",
    "reference": "Where is the genome?",
    "regions": "Which file holds the regions?",
    "exclude": "Which file holds the regions to exclude?",
    "covariate": "Which file holds the covariate?",
}
_NOT_SERVED = ("option_not_applicable", "option_needs_alignments")
_FIRST_ANSWERS = {"window": "1Mb"}


@dataclass(frozen=True)
class Question:
    """`kind` says what mends the job.

    roles    the roles of the species in `choices`
    option   another value in `field`, or a file for it
    without  leaving out the option of `field`, which the input cannot serve
    files    other files: this is an error, and no question
    nothing  running it again, since it was cancelled or the server was at fault
    """

    kind: Literal["roles", "option", "without", "files", "nothing"]
    heading: str
    message: str
    field: Field | None = None
    choices: Sequence[str] = ()


def question_of(
    problem: Problem | None,
    values: Mapping[str, str],
    known: Mapping[str, Sequence[str]],
    roles: Collection[str | None],
) -> Question:
    """Return what to ask about a problem, or about a job that was cancelled and has none.

    `values` are those of the form, `known` has the names that options can take, and `roles` are
    those of the job's files.
    """
    if problem is None:
        message = "The job was stopped before it had a result. Its files are still here."
        return Question("nothing", "Cancelled", message)
    message = message_of(problem)
    if problem.fault == "server":
        return Question("nothing", "The server could not finish this job", message)
    # Earlier releases stored choices without the option that takes them.
    name = problem.option or ("family" if problem.choices and "family" in problem.code else None)
    if problem.choices and (problem.code == "names_needed" or not name):
        return Question("roles", "Choose the role of each species", message, None, problem.choices)
    if name not in Options.model_fields:
        return Question("files", "This could not be analyzed", message)
    assert name
    field = field_of(name, values[name])
    if problem.code in _NOT_SERVED and not problem.choices and (field.stands_out or name in roles):
        return Question("without", f"Go on without “{field.label}”?", message, field)
    field = field_of(name, values[name] or _FIRST_ANSWERS.get(name, ""))
    # The choices that come with a tree are the names for its tips.
    choices = problem.choices or (() if name in FILE_OPTIONS else known.get(name, ()))
    if choices and name != "tree":
        field = replace(field, choices=choices)
    heading = _HEADINGS.get(name, f"Check “{label_of(name)}”")
    return Question("option", heading, message, field, choices)
