"""All that the web needs of jobs. Every method may block, and may raise ServiceError."""

import logging
import os
import secrets
import threading
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.core.result.document import Result
from dinucfit.core.sources import Source
from dinucfit.worker.broker import BrokerDownError
from dinucfit.worker.errors import ServiceError, disk_full, problem_of
from dinucfit.worker.job import Job, JobFile, JobProgress, Record, StoredFile, now
from dinucfit.worker.reruns import asks_for_pool, changed_files, changed_options, ends_the_map
from dinucfit.worker.scheduler import Scheduler
from dinucfit.worker.settings import Limits, Settings, size_in_words
from dinucfit.worker.store import Upload

log = logging.getLogger(__name__)
_RETRY_SECONDS = 10
_LAST_STAGE = {"succeeded": "Finished", "failed": "Failed", "cancelled": "Cancelled"}


def _check_options(options: Options, limits: Limits) -> None:
    for option, value, limit in (
        ("bootstrap", options.bootstrap, limits.max_bootstrap),
        ("max_processes", options.max_processes, limits.max_processes),
        ("include", len(options.include), limits.max_processes),
    ):
        if value > limit:
            raise OptionError(
                f"This server allows at most {limit:,}; it is {value:,}. Lower it, or run "
                "`dinucfit analyze` on your own machine.",
                option=option,
            )


def _check_files(files: list[JobFile], limits: Limits) -> None:
    """The files that a rerun keeps count with those that it adds."""
    if len(files) > limits.max_files:
        raise ServiceError(
            "too_many_files",
            f"A job takes at most {limits.max_files:,} files. Remove some, or join them into one.",
            option="file",
        )
    size = sum(file.size for file in files)
    if len(files) > 1 and size > limits.max_upload_bytes:
        raise ServiceError(
            "upload_too_large",
            f"Together the job's files would hold {size_in_words(size)}, which is over this "
            f"server's limit of {limits.in_words('max_upload_bytes')}. Remove one, or replace it "
            "with a compressed copy.",
            option="file",
        )


class Health(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    code: str = "ok"
    """`ok`, `disk_unusable`, `disk_full`, `broker_down`, `no_worker` or `queue_full`."""
    message: str = "The service can take and run a job."
    broker: bool = False
    """Redis answers."""
    workers: int = 0
    slots: int = 0
    """How many jobs the workers run at once."""
    disk: bool = False
    """The data directory can be written, and has room."""
    free_bytes: int = 0
    queued: int = 0
    running: int = 0


class Jobs:
    """`client` is a word of letters and digits that tells one sender from another."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self.scheduler = Scheduler(settings)
        self._store, self._broker = self.scheduler.store, self.scheduler.broker
        # One at a time keeps the limits exact, and leaves status polls their share of the process.
        self._admitting = threading.RLock()

    def admit(self, client: str, coming_bytes: int = 0, upload: Upload | None = None) -> None:
        """Refuse a job that is over a limit: before its upload where that can be known."""
        with self._admitting:
            self._check_load(client)
        stored = self._store.usage.stored_bytes(client, upload.folder if upload else None)
        stored += coming_bytes
        if stored > self.limits.max_stored_bytes_per_client:
            raise ServiceError(
                "quota_exceeded",
                f"With this one your jobs would hold {size_in_words(stored)}, and this server "
                f"keeps at most {self.limits.in_words('max_stored_bytes_per_client')} from one "
                "address. Delete jobs that you no longer need, and their reruns, or run `dinucfit "
                "analyze FILE --server URL`, which uploads only the counts.",
            )
        self.check_disk(coming_bytes)

    def check_disk(self, coming_bytes: int = 0) -> None:
        if self._store.free_bytes() - coming_bytes < self.settings.min_free_bytes:
            raise disk_full()

    def _check_load(self, client: str) -> None:
        limits, tickets = self.limits, self._store.tickets()
        if sum(ticket.client == client for ticket in tickets) >= limits.max_queued_per_client:
            raise ServiceError(
                "too_many_jobs",
                f"You have {limits.max_queued_per_client:,} unfinished jobs, which is the limit. "
                "Submit this one when some have finished.",
                retry_after=_RETRY_SECONDS,
            )
        if len(tickets) >= limits.max_queued:
            raise ServiceError(
                "queue_full",
                "The server's queue is full. Nothing is wrong with your data. Try again later.",
                fault="server",
                retry_after=_RETRY_SECONDS,
            )
        with suppress(BrokerDownError):  # The two limits above still hold without Redis.
            number, seconds_left = self._broker.submissions(client)
            if number >= limits.max_submissions_per_hour:
                raise ServiceError(
                    "rate_limited",
                    f"You have submitted {limits.max_submissions_per_hour:,} jobs within an hour, "
                    f"which is the limit. Try again in {-(-seconds_left // 60)} min.",
                    retry_after=seconds_left,
                )

    def new_upload(self) -> AbstractContextManager[Upload]:
        return self._store.new_upload()

    def submit(
        self, upload: Upload, values: Mapping[str, Any], client: str, *, keep_refused: bool = False
    ) -> Job:
        """Make a job of the upload and the options, which may be typed or text.

        When this returns, the job is on disk and will end, whatever happens to Redis. A bad option
        raises OptionError. With `keep_refused` it makes a failed job instead, which saves the
        upload for a rerun.
        """
        return self._create(upload, values, client, None, keep_refused)

    def rerun(
        self,
        job_id: str,
        changes: Mapping[str, Any],
        client: str,
        upload: Upload | None = None,
        removed: Collection[str] = (),
        *,
        keep_refused: bool = False,
    ) -> Job:
        """Make a new job from an old one, which it outlives.

        It has the old options with the `changes`, and the old files with those in `upload` and
        without those named in `removed`. An option that names a file follows its replacement.
        """
        old = self._store.get(job_id)
        if ends_the_map(old.options, changes):
            removed = [*removed, *(file.name for file in old.files if file.role == "covariate")]
        with nullcontext(upload) if upload else self.new_upload() as upload:
            files, successors = changed_files(self._store.sources(old), upload.sources(), removed)
            try:
                upload.arrange(files)
            except FileNotFoundError:
                self._store.get(job_id)  # Says so if the job was removed meanwhile.
                raise
            named = old.options.files.items()
            followed = {option: successors[name] for option, name in named if name in successors}
            values = {**followed, **old.refused, **changes}
            return self._create(upload, values, client, old, keep_refused)

    def _create(
        self,
        upload: Upload,
        values: Mapping[str, Any],
        client: str,
        parent: Record | None,
        keep_refused: bool,
    ) -> Job:
        if not upload.names:
            raise ServiceError(
                "no_input", "There is nothing to analyze. Send a file, or text.", option="file"
            )
        created, before = now(), parent.asked if parent else Options()
        record = Record(
            id=secrets.token_hex(16),
            created_at=created,
            expires_at=created + timedelta(days=self.limits.retention_days),
            files=[],
            options=before,
            parent=parent.id if parent else None,
            client=client,
            asked_for_pool=before.pool,
        )
        try:
            options = changed_options(before, values)
            _check_options(options, self.limits)
        except OptionError as error:
            if not keep_refused:
                raise
            record.status, record.finished_at, record.error = "failed", created, problem_of(error)
            record.refused = {name: values[name] or "" for name in values.keys() & dict(before)}
        else:
            record.options = options
            record.asked_for_pool = asks_for_pool({"pool": before.pool, **values})
        record.files = upload.seal()
        # A job from before a limit was lowered can still be run again as it is.
        if parent and [f.size for f in record.files] != [f.size for f in parent.files]:
            _check_files(record.files, self.limits)
        with self._admitting:
            self.admit(client, upload=upload)
            self._store.create(upload, record)
            with suppress(BrokerDownError):
                self._broker.submissions(client, add=1)
                self._broker.increment("submitted")
                if record.done:
                    self._broker.increment(record.status)
            size = sum(file.size for file in record.files)
            log.info("job=%s %s with %d bytes", record.id, record.status, size)
            self.scheduler.dispatch()
        return self._show(record)

    def record(self, job_id: str) -> Record:
        return self._store.get(job_id)

    def sources(self, record: Record) -> list[Source]:
        return self._store.sources(record)

    def get(self, job_id: str) -> Job:
        return self._show(self._store.get(job_id))

    def cancel(self, job_id: str) -> Job:
        """Stop a job and keep its files. A job that has ended stays as it is."""
        with self._store.editing(job_id) as record:
            if record and not record.done:
                record.status, record.finished_at = "cancelled", now()
                log.info("job=%s cancelled", job_id)
                with suppress(BrokerDownError):
                    self._broker.increment("cancelled")
        return self.get(job_id)

    def related(self, record: Record) -> list[Record]:
        """Return the other jobs that hold one of this job's files.

        They are its reruns, the jobs that it came from, and their reruns.
        """
        records = map(self._store.find, self._store.usage.sharing(record))
        return [each for each in records if each]

    def delete(self, job_id: str, *, related: bool = False) -> list[str]:
        """Stop a job and remove its data, and if asked those of the related jobs.

        Returns the ids of the jobs that were removed.
        """
        record = self._store.get(job_id)
        # The job itself goes last, so that a deletion that breaks off can be repeated.
        doomed = [*(self.related(record) if related else ()), record]
        for each in doomed:
            self._store.remove(each)
            log.info("job=%s deleted", each.id)
        return [each.id for each in doomed]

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

    def health(self) -> Health:
        health, usable = Health(), False
        with suppress(OSError):
            health.queued = len(self._store.tickets())
            health.free_bytes = self._store.free_bytes()
            usable = os.access(self._store.uploads, os.W_OK)
            with suppress(BrokerDownError):
                queue = self.scheduler.snapshot()
                health.broker = True
                health.workers, health.slots = len(queue.workers), sum(queue.workers.values())
                health.queued, health.running = len(queue.waiting), len(queue.started)
        health.disk = usable and health.free_bytes > self.settings.min_free_bytes
        has_room = health.queued + health.running < self.settings.max_queued
        for fine, code, message in (
            (usable, "disk_unusable", "The server cannot write to its data directory."),
            (health.disk, "disk_full", "The server's disk is full."),
            (health.broker, "broker_down", "The server's broker does not answer. Jobs wait."),
            (health.workers, "no_worker", "The server has no worker. Jobs wait."),
            (has_room, "queue_full", "The server's queue is full."),
        ):
            if not fine:
                health.code, health.message = code, message
                break
        return health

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
                queue = self.scheduler.recent_snapshot(record.id)
                progress.queue_position = queue.places.get(record.id, 1)
                progress.stage = "Waiting in the queue"
                if not queue.workers:
                    progress.stage = "Waiting for a worker; none is running on the server"
            elif record.status == "running":
                if reported := self._broker.progress(record.id):
                    return reported
                if not self._broker.leased([record.id]):
                    progress.stage = "The worker is silent; if it is gone, the job starts again"
        except BrokerDownError:
            progress.stage = "The server's broker does not answer; the job is safe"
        if not record.done and not self._store.free_bytes():
            progress.stage = "The server's disk is full; the job waits for room"
        return progress
