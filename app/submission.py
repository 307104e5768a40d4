"""From a POST to a job, for the API and for the form alike."""

import shutil
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import TypeVar

import anyio
from anyio.to_thread import run_sync
from python_multipart.exceptions import FormParserError
from starlette.requests import ClientDisconnect, Request

from dinucfit.app.context import client_of, jobs_of
from dinucfit.app.form_body import (
    OVERHEAD_BYTES,
    PASTED_NAME,
    Body,
    bad_request,
    reader_for,
    upload_too_large,
)
from dinucfit.app.resources import STATIC
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.worker.errors import ServiceError, disk_full, is_disk_full
from dinucfit.worker.job import Job
from dinucfit.worker.store import Upload

_BATCH_BYTES = 2**20
T = TypeVar("T")
# From the fields of a body to the values of the options.
ValuesOf = Callable[[dict[str, str]], dict[str, str]]


def example_names() -> list[str]:
    files = (STATIC / "examples").glob("[!.]*")
    return sorted(path.name for path in files if path.suffix != ".md")


class Submission:
    """`submit` and `rerun` raise ServiceError or OptionError, and then leave nothing on disk.

    The body has `file` (may repeat), `text` or `example`, and any options. That of a rerun may
    also have `remove` (may repeat). After an error, `fields`, `removed` and `text` hold what had
    arrived, for a form to show again.

    A browser without JavaScript cannot keep its files through a refusal. With `keeps_files`, an
    upload with a bad option therefore becomes a failed job, to be mended on its page.
    """

    def __init__(self, request: Request, *, keeps_files: bool = False) -> None:
        self.fields: dict[str, str] = {}
        self.removed: list[str] = []
        self.text = ""
        self._request = request
        self._keeps_files = keeps_files
        self._jobs = jobs_of(request)
        self._client = client_of(request)

    async def submit(self, values_of: ValuesOf = dict) -> Job:
        async with self._received() as (upload, body):
            values = values_of(self.fields)
            example = values.pop("example", "").strip()
            has_text = body.text_path is not None
            has_files = len(upload.names) > has_text
            # Pasted text or an example may come with a file that serves an option.
            has_input_files = len(upload.names) > has_text + len(body.named_files)
            if sum([has_input_files, has_text, bool(example)]) > 1:
                raise bad_request("Send files, pasted text or an example, but only one of them.")
            if self.removed:
                raise bad_request("Only a rerun has files to remove.", "remove")
            if example:
                await self._in_thread(lambda: _add_example(upload, example))
            keep = self._keeps_files and has_files
            return await self._in_thread(
                lambda: self._jobs.submit(upload, values, self._client, keep_refused=keep)
            )

    async def rerun(self, job_id: str, values_of: ValuesOf = dict) -> Job:
        """The options in the body replace the old job's; a blank one returns to its default."""
        await run_sync(self._jobs.record, job_id)
        async with self._received() as (upload, body):
            # A form sends its box of text along, even when the text is marked for removal.
            if body.text_path and PASTED_NAME in self.removed:
                others = [file for file in upload.sources() if file.path != body.text_path]
                await self._in_thread(lambda: upload.arrange(others))
            changes, keep = values_of(self.fields), self._keeps_files and bool(upload.names)
            return await self._in_thread(
                lambda: self._jobs.rerun(
                    job_id, changes, self._client, upload, self.removed, keep_refused=keep
                )
            )

    async def _in_thread(self, work: Callable[[], T]) -> T:
        # Uploads have threads of their own, so that a slow disk cannot hold up status polls.
        return await run_sync(work, limiter=self._request.app.state.upload_threads)

    @asynccontextmanager
    async def _received(self) -> AsyncIterator[tuple[Upload, Body]]:
        limits = self._jobs.limits
        announced = int(self._request.headers.get("content-length", 0))
        room = max(limits.max_upload_bytes, limits.max_text_bytes) + OVERHEAD_BYTES
        if announced > room:
            raise upload_too_large(limits)
        stack, body = ExitStack(), None
        try:
            await self._in_thread(lambda: self._jobs.admit(self._client, announced))
            upload = await self._in_thread(lambda: stack.enter_context(self._jobs.new_upload()))
            body = Body(upload, limits)
            stack.callback(body.close)
            await self._read(body, room)
            self._take_fields(body, strict=True)
            yield upload, body
        except Exception as error:
            if body:
                await self._in_thread(lambda: self._remember(body))
            if is_disk_full(error):
                raise disk_full() from error
            raise
        finally:
            with anyio.CancelScope(shield=True), suppress(OSError):
                await self._in_thread(stack.close)

    def _take_fields(self, body: Body, *, strict: bool) -> None:
        self.removed = [value for name, value in body.fields if name == "remove" and value]
        options = [(name, value) for name, value in body.fields if name != "remove"]
        self.fields = _merge(options, strict=strict) | body.named_files

    def _remember(self, body: Body) -> None:
        self._take_fields(body, strict=False)
        with suppress(OSError):
            body.close()
            if body.text_path:
                self.text = body.text_path.read_text("utf-8", errors="replace")

    async def _read(self, body: Body, room: int) -> None:
        def store(data: bytes) -> None:
            self._jobs.check_disk()
            reader.write(data)

        try:
            for name, value in self._request.query_params.multi_items():
                body.add_field(name, value)
            reader = reader_for(self._request.headers.get("content-type", ""), body)
            chunks = self._request.stream()
            while batch := await self._next_batch(chunks):
                room -= len(batch)
                if room < 0:
                    raise upload_too_large(self._jobs.limits)
                await self._in_thread(lambda: store(batch))
            await self._in_thread(reader.finish)
        except FormParserError as error:
            raise bad_request(f"The request's body cannot be read. {error}.") from None
        except ClientDisconnect:
            raise bad_request("The upload was broken off.") from None

    async def _next_batch(self, chunks: AsyncIterator[bytes]) -> bytes:
        batch = bytearray()
        while len(batch) < _BATCH_BYTES:
            with anyio.move_on_after(self._jobs.settings.upload_idle_seconds) as wait:
                chunk = await anext(chunks, None)
            if wait.cancelled_caught:
                raise ServiceError("upload_timeout", "The upload stalled. Send it again.")
            if chunk is None:
                break
            batch += chunk
        return bytes(batch)


def _merge(fields: list[tuple[str, str]], *, strict: bool) -> dict[str, str]:
    """One value for each name. A checkbox follows the hidden field that stands for "off"."""
    merged: dict[str, str] = {}
    for name, value in fields:
        declared = Options.model_fields.get(name)
        is_switch = declared is not None and declared.annotation is bool
        if name == "include" and merged.get(name):
            value = f"{merged[name]},{value}"
        elif strict and not is_switch and merged.get(name, value) not in (value, ""):
            raise OptionError("It is given twice, with different values.", option=name)
        merged[name] = value
    return merged


def _add_example(upload: Upload, name: str) -> None:
    if name not in example_names():
        known = ", ".join(example_names())
        raise OptionError(f"There is no such example. They are {known}.", option="example")
    shutil.copyfile(STATIC / "examples" / name, upload.new_file(name))
