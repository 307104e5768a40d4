"""The API's description of itself, and Swagger UI to show it.

The routes read their bodies as a stream, so FastAPI cannot tell them from the signatures. Swagger
UI is served from this host and without inline script, as the content security policy demands.
"""

from html import escape
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from dinucfit.app.context import site_path
from dinucfit.app.errors import STATUS_OF_CODE
from dinucfit.app.submission import example_names
from dinucfit.core.options import Options
from dinucfit.worker.errors import Problem

INTRODUCTION = """\
Measure neighbor-dependent nucleotide substitution. Submit a job, poll it until `done`, then fetch
its result. There is no login: whoever has a job's id can read and delete the job.
"""
_PAGE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dinucfit API</title>
<link rel="icon" href="{root}/docs/swagger/favicon.png">
<link rel="stylesheet" href="{root}/docs/swagger/swagger-ui.css">
</head>
<body>
<main id="api" data-url="{root}/openapi.json"></main>
<noscript>This page needs JavaScript. The same facts are in
<a href="{root}/openapi.json">openapi.json</a>.</noscript>
<script src="{root}/docs/swagger/swagger-ui-bundle.js"></script>
<script src="{root}/docs/start.js"></script>
</body>
</html>
"""
_START = """\
const domNode = document.getElementById("api");
SwaggerUIBundle({ domNode, url: domNode.dataset.url, validatorUrl: null, deepLinking: true });
"""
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
    remove = {
        "type": "array",
        "items": {"type": "string"},
        "description": "The names of files to leave out.",
    }
    added = {
        "type": "array",
        "items": {"type": "string", "format": "binary"},
        "description": "Files to add. One with the name of a file of the job replaces it.",
    }
    content = {
        "application/json": {
            "schema": _object({**changes, "remove": remove}),
            "example": {"bootstrap": 1000},
        },
        # The docs page would send every field, and a blank one clears its option.
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "description": "Options to change may stand beside these.",
                "properties": {"file": added, "remove": remove},
            }
        },
    }
    return {"requestBody": {"content": content}}


def _without_default(declared: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in declared.items() if key not in ("default", "description")}


def add_docs(app: FastAPI) -> None:
    @app.get("/docs", include_in_schema=False)
    @app.get("/api/docs", include_in_schema=False)
    def docs_page(request: Request) -> Response:
        return HTMLResponse(_PAGE.format(root=escape(site_path(request, ""))))

    @app.get("/docs/start.js", include_in_schema=False)
    def docs_script() -> Response:
        return Response(_START, media_type="text/javascript")

    app.mount("/docs/swagger", StaticFiles(directory=str(files("fastapi_offline") / "static")))
