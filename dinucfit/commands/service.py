"""`dinucfit serve`, `dinucfit web` and `dinucfit worker`."""

import argparse
import os
import socket
import sys
from typing import TYPE_CHECKING

from dinucfit.core.errors import DinucfitError, OptionError

if TYPE_CHECKING:
    from dinucfit.worker.settings import Settings

_SETTINGS = "Other settings come from DINUCFIT_* environment variables: see docs/self-hosting.md."


def add_commands(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    def add(name: str, summary: str) -> argparse.ArgumentParser:
        parser = subparsers.add_parser(name, help=summary, description=summary, epilog=_SETTINGS)
        parser.add_argument(
            "--data-dir",
            metavar="D",
            help="where jobs are kept (default: DINUCFIT_DATA_DIR, or else your user data folder)",
        )
        return parser

    serve = add("serve", "run the web site, a worker and their broker")
    web = add("web", "run only the web site, on DINUCFIT_REDIS_URL")
    worker = add("worker", "run only a worker, on DINUCFIT_REDIS_URL")
    for parser in (serve, web):
        parser.add_argument("--host", metavar="H", default="127.0.0.1", help="default: %(default)s")
        parser.add_argument(
            "--port", metavar="P", type=int, default=8000, help="default: 8000; 0 takes a free one"
        )
    web.add_argument("--fd", type=int, help=argparse.SUPPRESS)
    worker.add_argument(
        "--check", action="store_true", help="start nothing; exit 0 if this host has a live worker"
    )
    serve.set_defaults(run=_serve)
    web.set_defaults(run=_web)
    worker.set_defaults(run=_worker)


def _settings(arguments: argparse.Namespace, *, needs_redis: bool) -> "Settings":
    if sys.platform == "win32":
        raise DinucfitError("On Windows, run the service in WSL or Docker.", code="cannot_start")
    from pydantic import ValidationError

    from dinucfit.worker.settings import ENV_PREFIX, Settings
    from dinucfit.worker.store import Store

    try:
        settings = Settings(data_dir=arguments.data_dir) if arguments.data_dir else Settings()
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        raise OptionError(f"{ENV_PREFIX}{str(first['loc'][0]).upper()}: {message}.") from None
    if needs_redis and settings.redis_url is None:
        raise OptionError(
            f"Set {ENV_PREFIX}REDIS_URL, such as redis://localhost:6379/0, or run `dinucfit serve`,"
            " which brings its own broker."
        )
    try:
        if not os.access(Store(settings.data_dir).jobs, os.W_OK):
            raise PermissionError(0, "Permission denied")
    except OSError as error:
        raise DinucfitError(
            f"Cannot keep jobs in {settings.data_dir}: {error.strerror}. "
            "Choose another folder with --data-dir.",
            code="cannot_start",
        ) from None
    return settings


def _serve(arguments: argparse.Namespace) -> None:
    settings = _settings(arguments, needs_redis=False)
    from dinucfit.launcher import serve

    serve(settings, arguments.host, arguments.port)


def _web(arguments: argparse.Namespace) -> None:
    settings = _settings(arguments, needs_redis=True)
    from dinucfit.app.server import run_web
    from dinucfit.launcher import listen

    if arguments.fd is None:
        run_web(settings, listen(arguments.host, arguments.port))
    else:
        run_web(settings, socket.socket(fileno=arguments.fd))


def _worker(arguments: argparse.Namespace) -> None:
    settings = _settings(arguments, needs_redis=True)
    if arguments.check:
        _check_worker(settings)
    else:
        from dinucfit.worker.main import run_worker

        run_worker(settings)


def _check_worker(settings: "Settings") -> None:
    from dinucfit.worker.broker import BrokerDownError
    from dinucfit.worker.scheduler import Scheduler

    broker = Scheduler(settings).broker
    try:
        hosts = {name.partition("@")[2] for name in broker.workers()}
    except BrokerDownError as error:
        raise DinucfitError(f"Redis does not answer: {error}", code="broker_down") from None
    finally:
        broker.close()
    if socket.gethostname() not in hosts:
        raise DinucfitError("No worker is running on this host.", code="no_worker")
