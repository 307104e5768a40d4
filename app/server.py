"""The web process: the application, and what happens around every request."""

import ipaddress
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
import uvicorn
from fastapi import FastAPI, Request, Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dinucfit.app import api, job_pages, openapi, pages
from dinucfit.app.context import site_path
from dinucfit.app.errors import explain
from dinucfit.app.rendering import Renderer
from dinucfit.app.resources import STATIC
from dinucfit.core.errors import DinucfitError
from dinucfit.core.version import __version__
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs
from dinucfit.worker.settings import Settings, configure_logging

log = logging.getLogger(__name__)
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "font-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'"
)
_SAFE_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
}
# A job's link is its only key.
_PRIVATE_HEADERS = {"X-Robots-Tag": "noindex, nofollow, noarchive", "Cache-Control": "no-store"}
_LINGER_SECONDS = 5
_UPLOAD_THREADS = 8


def run_web(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings, "web")
    config = uvicorn.Config(
        create_app(settings),
        interface="asgi3",
        ws="none",
        log_config=None,
        proxy_headers=bool(settings.trusted_proxies),
        forwarded_allow_ips=_in_both_families(settings.trusted_proxies),
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    # asyncio sets this only on the sockets that it makes itself; without it a reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    log.info("listening on %s port %d", *listener.getsockname()[:2])
    uvicorn.Server(config).run([listener])


def _in_both_families(proxies: str) -> list[str]:
    """A socket on "::" sees an IPv4 proxy as ::ffff:A.B.C.D, which uvicorn takes for another."""
    networks = [ipaddress.ip_network(each) for each in proxies.split(",") if each]
    mapped = [f"::ffff:{n.network_address}/{96 + n.prefixlen}" for n in networks if n.version == 4]
    return [*map(str, networks), *mapped]


def create_app(settings: Settings) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.jobs = Jobs(settings)
        app.state.renderer = Renderer(app.state.jobs)
        app.state.upload_threads = anyio.CapacityLimiter(_UPLOAD_THREADS)
        yield
        app.state.renderer.close()
        app.state.jobs.scheduler.broker.close()

    app = FastAPI(
        title="dinucfit",
        version=__version__,
        description=openapi.INTRODUCTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # The redirect would name whatever host the request claims.
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    for router in (api.job_routes, api.service_routes):
        app.include_router(router)
    for router in (pages.router, job_pages.router):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC), name="static")
    openapi.add_docs(app)
    for kind in (ServiceError, DinucfitError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer_error)
    # Outside FastAPI's own stack, so that the answer to a crash passes through them too.
    return _with_prefix(_with_safe_headers(_with_early_refusal(app)), settings.root_path)


def _answer_error(request: Request, error: Exception) -> Response:
    """JSON from the API, and a page elsewhere."""
    problem, status, headers = explain(error)
    if request.scope["path"].startswith(site_path(request, "/api/")):
        return JSONResponse(problem.model_dump(), status, headers)
    response = pages.error_page(request, status, problem)
    response.headers.update(headers)
    return response


def _with_prefix(app: ASGIApp, prefix: str) -> ASGIApp:
    """Serve under a path prefix, whether or not the proxy strips it from the path.

    A slash at the end of a path, which mail programs and people add to links, is passed over.
    """

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            if f"{path}/".startswith(f"{prefix}/"):
                path = path.removeprefix(prefix)
            scope = {**scope, "root_path": prefix, "path": prefix + (path.rstrip("/") or "/")}
        await app(scope, receive, send)

    return serve


def _with_safe_headers(app: ASGIApp) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def add_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                private = _PRIVATE_HEADERS if "/jobs" in scope["path"] else {}
                for name, value in (_SAFE_HEADERS | private).items():
                    headers.setdefault(name, value)
            await send(message)

        await app(scope, receive, add_headers)

    return serve


def _with_early_refusal(app: ASGIApp) -> ASGIApp:
    """When a request is refused before its body has arrived, stop the sender.

    Closing at once would reset the connection before most clients have read the answer, so the
    body is thrown away for a few seconds first.
    """

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(raw=scope.get("headers", []))
        unread = "transfer-encoding" in headers or headers.get("content-length", "0") != "0"
        refused = False

        async def watch() -> Message:
            nonlocal unread
            message = await receive()
            unread = unread and message.get("more_body", False)
            return message

        async def linger(message: Message) -> None:
            nonlocal refused
            if message["type"] == "http.response.start" and unread and message["status"] >= 400:
                refused = True
                MutableHeaders(scope=message)["Connection"] = "close"
            elif refused and not message.get("more_body"):
                await send({**message, "more_body": True})
                with anyio.move_on_after(_LINGER_SECONDS):
                    while unread:
                        await watch()
                message = {"type": "http.response.body"}
            await send(message)

        await app(scope, watch, linger)

    return serve
