"""A job's downloads. Figures are drawn in other processes, so that they stall no request."""

import asyncio
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from anyio.to_thread import run_sync

from dinucfit.app.downloads import downloads_for, render_download
from dinucfit.core.children import follow_parent
from dinucfit.core.result.document import Result
from dinucfit.core.version import __version__
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs
from dinucfit.worker.store import write_atomically

_PROCESSES = 2


class Offer(NamedTuple):
    media_type: str
    draws: bool


def _render(stored: Path, name: str) -> bytes:
    """One download, from the folder of a job's stored files."""
    result = Result.model_validate_json((stored / "result.json").read_bytes())
    counts, replicates = ((stored / n).read_bytes() for n in ("counts.tsv", "replicates.tsv"))
    return render_download(name, result, counts.decode(), replicates.decode())


def _kept_path(stored: Path, name: str) -> Path:
    return stored.parent / "downloads" / f"{__version__}-{name}"


def _draw(stored: Path, name: str) -> bytes:
    kept = _kept_path(stored, name)
    with suppress(FileNotFoundError):  # It may have been drawn while this request waited.
        return kept.read_bytes()
    content = _render(stored, name)
    with suppress(OSError):  # The disk may be full, or the job gone.
        kept.parent.mkdir(exist_ok=True)
        write_atomically(kept, content)
    return content


def _prepare_process() -> None:
    os.nice(5)
    follow_parent()


class Renderer:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._pool: ProcessPoolExecutor | None = None
        # A result never changes, and every poll of a finished job lists its downloads.
        self.offers = lru_cache(maxsize=1024)(self._offers)

    def _offers(self, job_id: str) -> dict[str, Offer]:
        downloads = downloads_for(self._jobs.result(job_id))
        return {each.name: Offer(each.media_type, each.draws) for each in downloads}

    async def download(self, job_id: str, name: str) -> tuple[bytes, str]:
        """The content and its media type."""
        stored = (await run_sync(self._jobs.stored_path, job_id, "result.json")).parent
        offers = await run_sync(self.offers, job_id)
        if name not in offers:
            known = ", ".join(offers)
            raise ServiceError("not_found", f"This job has no such download. It has {known}.")
        try:
            if offers[name].draws:
                return await self._drawn(stored, name), offers[name].media_type
            return await run_sync(_render, stored, name), offers[name].media_type
        except FileNotFoundError:
            await run_sync(self._jobs.get, job_id)  # Says so if the job was removed meanwhile.
            raise

    async def _drawn(self, stored: Path, name: str, *, again: bool = True) -> bytes:
        with suppress(FileNotFoundError):
            return await run_sync(_kept_path(stored, name).read_bytes)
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
