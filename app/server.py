"""The web process."""

import logging
import socket

import uvicorn

from dinucfit.app.factory import create_app
from dinucfit.worker.logs import configure_logging
from dinucfit.worker.settings import Settings

log = logging.getLogger(__name__)


def run_web(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings, "web")
    config = uvicorn.Config(
        create_app(settings),
        interface="asgi3",
        ws="none",
        log_config=None,
        proxy_headers=bool(settings.trusted_proxies),
        forwarded_allow_ips=settings.trusted_proxies,
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    # asyncio sets this only on the sockets that it makes itself; without it a reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    log.info("listening on %s port %d", *listener.getsockname()[:2])
    uvicorn.Server(config).run([listener])
