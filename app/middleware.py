"""What happens around every request."""

import anyio
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


def with_prefix(app: ASGIApp, prefix: str) -> ASGIApp:
    """Serve under a path prefix, whether or not the proxy strips it from the path."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and prefix:
            path = scope["path"]
            if f"{path}/".startswith(f"{prefix}/"):
                path = path.removeprefix(prefix) or "/"
            scope = {**scope, "root_path": prefix, "path": prefix + path}
        await app(scope, receive, send)

    return serve


def with_safe_headers(app: ASGIApp) -> ASGIApp:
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


def with_early_refusal(app: ASGIApp) -> ASGIApp:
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
