"""Swagger UI, served from this host and without inline script, as the policy demands."""

from html import escape
from importlib.resources import files

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from dinucfit.app.context import site_path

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


def add_docs(app: FastAPI) -> None:
    @app.get("/docs", include_in_schema=False)
    @app.get("/api/docs", include_in_schema=False)
    def docs_page(request: Request) -> Response:
        return HTMLResponse(_PAGE.format(root=escape(site_path(request, ""))))

    @app.get("/docs/start.js", include_in_schema=False)
    def docs_script() -> Response:
        return Response(_START, media_type="text/javascript")

    app.mount("/docs/swagger", StaticFiles(directory=str(files("fastapi_offline") / "static")))
