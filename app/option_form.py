"""The options as fields of a form, and what a user typed there as options."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from dinucfit.core.options import FILE_OPTIONS, Options, grouped_options
from dinucfit.worker.errors import Problem

_NUMBERS = ("integer", "number")
_BOUNDS = ("minimum", "maximum")
_WITH_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,'’\s]\d{3})+(\.\d+)?")
_WITH_EXPONENT = re.compile(r"\d{1,9}[eE]\+?\d{1,2}")


@dataclass(frozen=True)
class Field:
    """One option, as the form shows it."""

    name: str
    label: str
    help: str
    # "boolean", "integer", "number", "string" or "array", as in JSON Schema.
    type: str
    value: str
    # The values that it can take, or for free text, those to suggest.
    choices: Sequence[str]
    suggestions: Sequence[str]
    # It is unset by default.
    optional: bool
    # It is not at its default, or is wrong, and so must be in sight.
    stands_out: bool
    names_a_file: bool
    error: str | None


def field_of(
    name: str, value: str = "", error: str | None = None, suggestions: Sequence[str] = ()
) -> Field:
    schema = _schemas()[name]
    return Field(
        name=name,
        label=schema["title"],
        help=schema["description"],
        type=schema["type"],
        value=value,
        choices=[str(choice) for choice in schema.get("enum", ())],
        suggestions=suggestions,
        optional=schema["default"] is None,
        stands_out=bool(error) or value != as_text(Options.model_fields[name].default),
        names_a_file=name in FILE_OPTIONS,
        error=error,
    )


def option_groups(
    values: Mapping[str, str],
    problem: Problem | None = None,
    idle: Collection[str] = (),
    suggestions: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, list[Field]]:
    """Return the fields by section. What `values` lacks has its default.

    An `idle` option has nothing to act on in the input, and is left out unless it is set.
    """
    shown = {**as_fields(Options()), **values}
    groups = {}
    for title, _, names in grouped_options():
        fields = [
            field_of(
                name,
                shown[name],
                message_of(problem) if problem and problem.option == name else None,
                (suggestions or {}).get(name, ()),
            )
            for name in names
        ]
        groups[title] = [each for each in fields if each.stands_out or each.name not in idle]
    return groups


def as_fields(options: Options) -> dict[str, str]:
    return {name: as_text(value) for name, value in options}


def as_text(value: object) -> str:
    """Return an option's value as a form holds it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ", ".join(value)
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


def typed_changes(shown: Mapping[str, str], sent: Mapping[str, str]) -> dict[str, str]:
    """Return the fields that the user changed.

    A form sends back every field. Taking an untouched one for a wish would keep a window that the
    user has just turned off under "Group by". A number may be written as 1,000 or 1e3.
    """
    changes = {name: value.strip() for name, value in sent.items()}
    for name, value in changes.items():
        kind = _schemas().get(name, {}).get("type")
        if kind in _NUMBERS and _WITH_THOUSANDS.fullmatch(value):
            changes[name] = re.sub(r"[^\d.]", "", value)
        elif kind == "integer" and _WITH_EXPONENT.fullmatch(value):
            changes[name] = f"{float(value):.0f}"
    return {name: value for name, value in changes.items() if value != shown.get(name)}


def in_words(fields: Mapping[str, str]) -> str:
    """Return options as the form labels them, such as "Best hits only: on, Context: 5"."""
    words = {"true": "on", "false": "off", "": "default"}
    return ", ".join(
        f"{label_of(name)}: {words.get(value, value if len(value) <= 40 else value[:39] + '…')}"
        for name, value in fields.items()
    )


def label_of(name: str) -> str:
    return str(_schemas()[name]["title"])


def message_of(problem: Problem) -> str:
    """Return a problem's message for a page, where it stands beside the option's field."""
    message = problem.message.removeprefix(f"Option {problem.option}: ")
    schema = _schemas().get(problem.option or "", {})
    # These are the words of pydantic, for a value of the wrong type or out of bounds.
    if (
        schema.get("type") in _NUMBERS
        and "maximum" in schema
        and message.startswith("Input should")
    ):
        is_whole = schema["type"] == "integer"
        low, high = (f"{schema[end]:,.0f}" if is_whole else f"{schema[end]:g}" for end in _BOUNDS)
        point = "" if is_whole else " Write decimals with a point."
        return f"Give a {'whole ' * is_whole}number from {low} to {high}.{point}"
    return in_labels(message)


def in_labels(message: str) -> str:
    """Return a message with the form's labels in place of the options' names.

    Most names are also plain words, such as family. Such a word is taken for the option only where
    the sentence tells so: in "set family", "with family," "the option family" or "family=".
    """

    def label(match: re.Match[str]) -> str:
        before, name, value = match["before"] or "", match["name"], match["value"]
        if not (before or value or "_" in name):
            return match[0]
        return f"{before}“{label_of(name)}{f': {value}' if value else ''}”"

    return _option_in_a_sentence().sub(label, message)


@cache
def _option_in_a_sentence() -> re.Pattern[str]:
    names = "|".join(Options.model_fields)
    before = (
        r"\b(?:[Ss]et|[Ll]ower|[Rr]aise|option|contradicts|[Nn]ame (?:\w+ ){1,2}in|perhaps in) "
        rf"|\b[Ll]eave out (?=(?:{names})[,.])"
        rf"|\bwith (?=(?:family|pool|regions)[,.]|method robust|(?:{names}) (?:set to|\d))"
    )
    # The rest keeps the pattern out of names such as best_hits.align and 'min_sites'.
    return re.compile(
        rf"(?P<before>{before})?(?<![\w./'`“-])(?P<name>{names})"
        r"(?:=(?P<value>[^\s:;]*[^\s:;,.]))?(?![\w'`-]|\.\w)"
    )


@cache
def _schemas() -> dict[str, dict[str, Any]]:
    """Return the JSON Schema of each option, with "or null" folded in."""
    properties = Options.model_json_schema()["properties"]
    return {name: {**each.get("anyOf", [{}])[0], **each} for name, each in properties.items()}
