"""Reads a job's result for its pages, and serves its downloads.

Whatever would stall the other requests is done in other processes: drawing a figure, and parsing
a large result, which holds Python's lock throughout.
"""

import asyncio
import io
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, TypeVar

from anyio.to_thread import run_sync
from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from dinucfit.app.downloads import Files
from dinucfit.app.outline import Outline, read_outline
from dinucfit.core.io.streams import chunks_of
from dinucfit.core.report.parts import Download
from dinucfit.core.result.document import Result
from dinucfit.core.version import __version__
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs
from dinucfit.worker.store import replacing

T = TypeVar("T")
# Figures and the report carry their own styles. Opened in a browser, they can load and run nothing.
_CSP = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"
# In bytes of JSON: about 500 windows, which take 20 ms to parse.
_LARGE_RESULT = 750_000
_OUTLINES_KEPT = 8


def _files(stored: Path) -> Files:
    return Files(Result.model_validate_json((stored / "result.json").read_bytes()), stored)


def _kept_path(stored: Path, name: str) -> Path:
    return stored.parent / "downloads" / f"{__version__}-{name}"


def _make_and_keep(stored: Path, name: str) -> bytes | None:
    """Make a download and keep it beside the result. Where that fails, return its content."""
    kept = _kept_path(stored, name)
    if kept.exists():  # It was made while this request waited.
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


class _Processes:
    """A pool of processes that starts when it is first needed, and anew if one is killed."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    def _submit(self, function: Callable[[], T]) -> Future[T]:
        with self._lock:
            if self._pool:
                with suppress(BrokenProcessPool):
                    return self._pool.submit(function)
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._count, context, _prepare_process)
            return self._pool.submit(function)

    def run(self, function: Callable[[], T]) -> T:
        """Return the function's value. It is tried once more if its process is killed."""
        with suppress(BrokenProcessPool):
            return self._submit(function).result()
        return self._submit(function).result()

    async def run_async(self, function: Callable[[], T]) -> T:
        """Do as `run` does, without holding a thread meanwhile."""
        with suppress(BrokenProcessPool):
            return await asyncio.wrap_future(self._submit(function))
        return await asyncio.wrap_future(self._submit(function))

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(cancel_futures=True)


class Renderer:
    """The web process's one way to a job's result. A result never changes, so much is cached."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        # Two pools, so that no page waits for a figure.
        self._drawing, self._reading = _Processes(2), _Processes(1)
        self._one_large_result = threading.Lock()
        self._outline = lru_cache(maxsize=_OUTLINES_KEPT)(self._read_outline)
        # Every poll of a finished job lists its downloads.
        self.offers = lru_cache(maxsize=1024)(self._offers)

    def outline(self, job_id: str) -> Outline:
        """Return the outline of the job's result. All requests share it."""
        path = self._jobs.stored_path(job_id, "result.json")
        try:
            if not _is_large(path):
                return self._outline(path)
            # Of many views at once, the first reads it and the others find it cached.
            with self._one_large_result:
                return self._outline(path)
        except FileNotFoundError:
            self._jobs.get(job_id)  # Says so if the job was removed meanwhile.
            raise

    def result(self, job_id: str) -> Result:
        """Return the job's result, with only the first of its groups."""
        return self.outline(job_id).result

    def _read_outline(self, path: Path) -> Outline:
        return (
            self._reading.run(partial(read_outline, path))
            if _is_large(path)
            else read_outline(path)
        )

    def _offers(self, job_id: str) -> dict[str, Download]:
        return {download.name: download for download in self.outline(job_id).downloads}

    async def download(self, job_id: str, name: str) -> Response:
        """Return a download. Files are streamed, since the table of a million copies is 80 MB."""
        stored = (await run_sync(self._jobs.stored_path, job_id, "result.json")).parent
        offers = await run_sync(self.offers, job_id)
        if name not in offers:
            known = ", ".join(offers)
            raise ServiceError("not_found", f"This job has no such download. It has {known}.")
        media_type = offers[name].media_type
        headers = {
            "Content-Disposition": f'attachment; filename="{name}"',
            "Content-Security-Policy": _CSP,
        }
        try:
            content = await self._content(stored, offers[name])
            if isinstance(content, bytes):
                return Response(content, headers=headers, media_type=media_type)
            # Once it is open, the file outlasts the job's deletion.
            file = await run_sync(lambda: content.open("rb"))
        except FileNotFoundError:
            await run_sync(self._jobs.get, job_id)  # Says so if the job was removed meanwhile.
            raise
        headers["Content-Length"] = str(os.fstat(file.fileno()).st_size)
        # A client that hangs up leaves the chunks unfinished.
        closing = BackgroundTask(file.close)
        return StreamingResponse(_chunks(file), 200, headers, media_type, closing)

    async def _content(self, stored: Path, download: Download) -> bytes | Path:
        """Return the download's bytes, or the file that holds them."""
        name, kept = download.name, _kept_path(stored, download.name)
        if download.is_stored:
            return stored / name
        if not (download.draws or await run_sync(_is_large, stored / "result.json")):
            return await run_sync(lambda: _files(stored).made(name))
        if await run_sync(kept.exists):
            return kept
        processes = self._drawing if download.draws else self._reading
        return await processes.run_async(partial(_make_and_keep, stored, name)) or kept

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
        self._drawing.close()
        self._reading.close()


def _is_large(path: Path) -> bool:
    return path.stat().st_size > _LARGE_RESULT


def renderer_of(request: Request) -> Renderer:
    renderer: Renderer = request.app.state.renderer
    return renderer
