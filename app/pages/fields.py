"""The form's option fields, made from the one declaration of the options."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.worker.errors import Problem

# Only the grouping is stated here. An option that no group names goes in the last.
_GROUPS = {
    "Repeats": ("family", "positions", "pool", "best_hits", "all_families", "min_sites"),
    "Species or rows": ("ancestor", "daughter", "sister", "outgroup", "single_copy"),
    "Model": ("max_processes", "threshold", "include", "context", "symmetric"),
    "Errors": ("bootstrap", "resample", "seed"),
    "Reading": (),
}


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
    error: str | None


def option_groups(values: Mapping[str, Any], problem: Problem | None) -> dict[str, list[Field]]:
    """`values` are typed, or as the user wrote them. What they lack has its default."""
    shown = {**dict(Options()), **values}
    fields = {
        name: _field(name, schema, shown[name], problem) for name, schema in _schemas().items()
    }
    groups = {title: [fields.pop(name) for name in names] for title, names in _GROUPS.items()}
    groups[list(groups)[-1]] += fields.values()
    return groups


def remedy_fields(notice: Notice) -> dict[str, str]:
    return {name: _as_text(value) for name, value in (notice.remedy or {}).items()}


def remedy_label(notice: Notice) -> str:
    words = {"true": "on", "false": "off", "": "default"}
    return ", ".join(
        f"{Options.model_fields[name].title}: {words.get(value, value)}"
        for name, value in remedy_fields(notice).items()
    )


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
