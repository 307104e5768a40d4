"""All that the web needs of jobs. Every method may block, and may raise ServiceError."""

import logging
import threading
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from dinucfit.core.options import Options, parse_options
from dinucfit.core.result.document import Result
from dinucfit.worker.admission import check_disk, check_load, check_options
from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.job import Job, JobProgress, Record, StoredFile, now
from dinucfit.worker.parts import Parts
from dinucfit.worker.settings import Settings
from dinucfit.worker.store import new_job_id
from dinucfit.worker.upload import Upload, staged_upload

log = logging.getLogger(__name__)
_LAST_STAGE = {"succeeded": "Finished", "failed": "Failed", "cancelled": "Cancelled"}
# Setting the first of a pair in a rerun clears the second, which it would contradict.
_RIVALS = (
    ("family", "pool"),
    ("pool", "family"),
    ("outgroup", "ancestor"),
    ("ancestor", "outgroup"),
    ("ancestor", "sister"),
)


def changed_options(options: Options, changes: Mapping[str, Any]) -> Options:
    """The options with some replaced. A blank value brings back the default."""
    given = {name for name, value in changes.items() if str(value or "").strip()}
    if not parse_options({"pool": changes.get("pool")}).pool:
        given.discard("pool")
    cleared = {rival: None for name, rival in _RIVALS if name in given}
    return parse_options({**options.model_dump(), **cleared, **changes})


class Jobs:
    """`client` is a word of letters and digits that tells one sender from another."""

    def __init__(self, settings: Settings) -> None:
        self.parts = Parts(settings)
        self.limits = settings.limits
        self._store = self.parts.store
        # One at a time keeps the limits exact, and leaves status polls their share of the process.
        self._admitting = threading.RLock()

    def admit(self, client: str, coming_bytes: int = 0) -> None:
        """Refuse now what `submit` would refuse after the upload."""
        with self._admitting:
            check_load(self.parts, client)
        check_disk(self.parts, coming_bytes)

    def new_upload(self) -> AbstractContextManager[Upload]:
        return staged_upload(self._store.uploads)

    def submit(self, upload: Upload, options: Options, client: str) -> Job:
        """When this returns, the job is on disk and will end, whatever happens to Redis."""
        if not upload.names:
            raise ServiceError(
                "no_input", "There is nothing to analyze. Send a file, or text.", option="file"
            )
        check_options(options, self.limits)
        files = upload.seal()
        with self._admitting:
            self.admit(client)
            created = now()
            record = Record(
                id=new_job_id(),
                created_at=created,
                expires_at=created + timedelta(days=self.limits.retention_days),
                files=files,
                options=options,
                client=client,
            )
            self._store.create(upload, record)
            with suppress(BrokerDownError):
                self.parts.board.submissions(client, add=1)
                self.parts.board.tally("submitted")
            log.info("job=%s queued with %d bytes", record.id, sum(file.size for file in files))
            self.parts.scheduler.dispatch()
        return self._show(record)

    def rerun(self, job_id: str, changes: Mapping[str, Any], client: str) -> Job:
        """A new job on the same files, with these options changed. It outlives the old one."""
        old = self._store.get(job_id)
        options = changed_options(old.options, changes)
        with self.new_upload() as upload:
            try:
                for source in self._store.sources(old):
                    upload.link_file(source.name, source.path)
            except FileNotFoundError:
                self._store.get(job_id)  # Says so if the job was removed meanwhile.
                raise
            return self.submit(upload, options, client)

    def get(self, job_id: str) -> Job:
        return self._show(self._store.get(job_id))

    def cancel(self, job_id: str) -> Job:
        """Stop a job and keep its files. A job that has ended stays as it is."""
        with self._store.editing(job_id) as record:
            if record and not record.done:
                record.status, record.finished_at = "cancelled", now()
                log.info("job=%s cancelled", job_id)
                with suppress(BrokerDownError):
                    self.parts.board.tally("cancelled")
        return self.get(job_id)

    def delete(self, job_id: str) -> None:
        """Stop a job and remove its data."""
        self._store.remove(self._store.get(job_id))
        log.info("job=%s deleted", job_id)

    def stored_path(self, job_id: str, name: StoredFile) -> Path:
        record = self._store.get(job_id)
        if record.status == "succeeded":
            return self._store.folder(job_id) / "result" / name
        if record.done:
            reason = f"failed: {record.error.message}" if record.error else "was cancelled."
            fault = record.error.fault if record.error else "user"
            raise ServiceError("no_result", f"There is no result. The job {reason}", fault=fault)
        raise ServiceError(
            "not_finished", f"The job is {record.status}. Ask again when it is done.", retry_after=1
        )

    def stored_bytes(self, job_id: str, name: StoredFile) -> bytes:
        try:
            return self.stored_path(job_id, name).read_bytes()
        except FileNotFoundError:
            self._store.get(job_id)  # Says so if the job was removed meanwhile.
            raise

    def result(self, job_id: str) -> Result:
        return Result.model_validate_json(self.stored_bytes(job_id, "result.json"))

    def _show(self, record: Record) -> Job:
        return Job(**dict(record), progress=self._progress(record))

    def _progress(self, record: Record) -> JobProgress:
        progress = JobProgress(
            stage=_LAST_STAGE.get(record.status, "Starting"),
            fraction=float(record.status == "succeeded"),
            updated_at=record.finished_at or record.started_at or record.created_at,
        )
        try:
            if record.status == "queued":
                line = self.parts.scheduler.recent_line(record.id)
                progress.queue_position = line.places.get(record.id, 1)
                progress.stage = "Waiting in the queue"
                if not line.workers:
                    progress.stage = "Waiting for a worker; none is running on the server"
            elif record.status == "running":
                if reported := self.parts.board.progress(record.id):
                    return reported
                if not self.parts.board.leased([record.id]):
                    progress.stage = "The worker is silent; if it is gone, the job starts again"
        except BrokerDownError:
            progress.stage = "The server's broker does not answer; the job is safe"
        if not record.done and not self._store.free_bytes():
            progress.stage = "The server's disk is full; the job waits for room"
        return progress
