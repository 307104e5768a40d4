"""A job's downloads. Figures are drawn in other processes, so that they stall no request."""

import asyncio
import io
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple

from anyio.to_thread import run_sync
from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from dinucfit.app.downloads import Files, downloads_for
from dinucfit.core.io.streams import chunks_of
from dinucfit.core.result.document import Result
from dinucfit.core.version import __version__
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs
from dinucfit.worker.store import replacing

# Figures and the report carry their own styles. Opened in a browser, they can load and run nothing.
_CSP = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"
_PROCESSES = 2


class Offer(NamedTuple):
    media_type: str
    draws: bool
    is_stored: bool


def _files(stored: Path) -> Files:
    return Files(Result.model_validate_json((stored / "result.json").read_bytes()), stored)


def _kept_path(stored: Path, name: str) -> Path:
    return stored.parent / "downloads" / f"{__version__}-{name}"


def _draw(stored: Path, name: str) -> bytes | None:
    """Keep the download beside the result. Where that fails, return its content."""
    kept = _kept_path(stored, name)
    if kept.exists():  # It was drawn while this request waited.
        return None
    files = _files(stored)
    try:
        kept.parent.mkdir(exist_ok=True)
        with replacing(kept) as draft, draft.open("wb") as file:
            files.write(name, file)
    except OSError:  # The disk may be full, or the job gone.
        content = io.BytesIO()
        files.write(name, content)
        return content.getvalue()
    return None


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from chunks_of(file)


def _prepare_process() -> None:
    """Leave Ctrl-C to the web process, and end with it even if it is killed."""

    def exit_after_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_parent, daemon=True).start()


class Renderer:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._pool: ProcessPoolExecutor | None = None
        # A result never changes, and every poll of a finished job lists its downloads.
        self.offers = lru_cache(maxsize=1024)(self._offers)

    def result(self, job_id: str) -> Result:
        return self._jobs.result(job_id)

    def _offers(self, job_id: str) -> dict[str, Offer]:
        downloads = downloads_for(self._jobs.result(job_id))
        return {each.name: Offer(each.media_type, each.draws, each.is_stored) for each in downloads}

    async def download(self, job_id: str, name: str) -> Response:
        """Files are streamed, because the table of a million copies takes 80 MB."""
        stored = (await run_sync(self._jobs.stored_path, job_id, "result.json")).parent
        offers = await run_sync(self.offers, job_id)
        if name not in offers:
            known = ", ".join(offers)
            raise ServiceError("not_found", f"This job has no such download. It has {known}.")
        offer = offers[name]
        headers = {
            "Content-Disposition": f'attachment; filename="{name}"',
            "Content-Security-Policy": _CSP,
        }
        try:
            if offer.draws:
                path, content = _kept_path(stored, name), await self._drawn(stored, name)
            elif offer.is_stored:
                path, content = stored / name, None
            else:
                content = await run_sync(lambda: _files(stored).made(name))
            if content is not None:
                return Response(content, headers=headers, media_type=offer.media_type)
            # Once it is open, the file outlasts the job's deletion.
            file = await run_sync(lambda: path.open("rb"))
        except FileNotFoundError:
            await run_sync(self._jobs.get, job_id)  # Says so if the job was removed meanwhile.
            raise
        headers["Content-Length"] = str(os.fstat(file.fileno()).st_size)
        # A client that hangs up leaves the chunks unfinished.
        closing = BackgroundTask(file.close)
        return StreamingResponse(_chunks(file), 200, headers, offer.media_type, closing)

    async def _drawn(self, stored: Path, name: str, *, again: bool = True) -> bytes | None:
        if await run_sync(_kept_path(stored, name).exists):
            return None
        pool = self._pool = self._pool or ProcessPoolExecutor(
            _PROCESSES, multiprocessing.get_context("spawn"), _prepare_process
        )
        try:
            return await asyncio.wrap_future(pool.submit(_draw, stored, name))
        except BrokenProcessPool:  # One of its processes was killed.
            if self._pool is pool:
                self._pool = None
            if not again:
                raise
        return await self._drawn(stored, name, again=False)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            for process in multiprocessing.active_children():
                process.kill()
            pool.shutdown(cancel_futures=True)


def renderer_of(request: Request) -> Renderer:
    renderer: Renderer = request.app.state.renderer
    return renderer
