"""What the OpenAPI document says of requests and errors.

The routes read their bodies as a stream, so FastAPI cannot tell this from their signatures.
"""

from typing import Any

from dinucfit.app.errors import STATUS_OF_CODE
from dinucfit.app.submission import example_names
from dinucfit.core.options import Options
from dinucfit.worker.errors import Problem

_RETRY_AFTER = {
    "Retry-After": {"description": "Seconds to wait.", "schema": {"type": "integer"}},
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The error responses of a route, each with the codes that it can carry."""
    responses: dict[int | str, dict[str, Any]] = {}
    for status in statuses:
        codes = ", ".join(f"`{code}`" for code, each in STATUS_OF_CODE.items() if each == status)
        responses[status] = {"model": Problem, "description": codes}
        if status in (429, 503):
            responses[status]["headers"] = _RETRY_AFTER
    responses["default"] = {"model": Problem, "description": "Any other error."}
    return responses


def _form_field(declared: dict[str, Any]) -> dict[str, Any]:
    """A form has no null and no list. Without a default, the docs page would invent a value."""
    field = {**declared, **declared.get("anyOf", [{}])[0]}
    for keyword in ("anyOf", "minLength", "items", "maxItems"):
        field.pop(keyword, None)
    if field["type"] == "array":
        field |= {"type": "string", "default": ""}
    if field.get("default") is None:
        field["default"] = ""
        if "enum" in field:
            field["enum"] = ["", *field["enum"]]
    return field


def _object(properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def submission_body() -> dict[str, Any]:
    options = Options.model_json_schema()["properties"]
    properties = {
        "file": {
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "description": "Alignments or counts, plain or compressed. Several are pooled.",
        },
        "text": {"type": "string", "default": "", "description": "The data as text, for `file`."},
        "example": {
            "type": "string",
            "description": "A file that comes with the service, for `file`.",
            "enum": ["", *example_names()],
            "default": "",
        },
        **{name: _form_field(declared) for name, declared in options.items()},
    }
    content = {"multipart/form-data": {"schema": _object(properties)}}
    return {"requestBody": {"required": True, "content": content}}


def rerun_body() -> dict[str, Any]:
    changes = {
        name: {
            "description": declared["description"],
            "anyOf": declared.get("anyOf") or [_without_default(declared), {"type": "null"}],
        }
        for name, declared in Options.model_json_schema()["properties"].items()
    }
    content = {"application/json": {"schema": _object(changes), "example": {"bootstrap": 1000}}}
    return {"requestBody": {"content": content}}


def _without_default(declared: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in declared.items() if key not in ("default", "description")}
