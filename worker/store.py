"""The data directory, which is the truth about every job. It holds no absolute path.

jobs/ID/job.json      the record
jobs/ID/input/N       the uploaded files
jobs/ID/result/       the result, the counts and the replicates
jobs/ID/work/ATTEMPT  what a worker has not finished
jobs/ID/downloads/    figures and reports, drawn when first asked for
queue/TIME.CLIENT.ID  an empty ticket for each unfinished job
expired/ID            an empty file, so that an old link can say what happened
uploads/, trash/      jobs on their way in and out
identity              a random word that tells this directory from any other
"""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dinucfit.core.sources import Source
from dinucfit.worker.disk import locked, sync, write_atomically
from dinucfit.worker.errors import ServiceError, is_disk_full
from dinucfit.worker.job import Record
from dinucfit.worker.upload import Upload, input_path

_JOB_ID = re.compile(r"[0-9a-f]{32}")
_TICKET = re.compile(r"\d+\.\w+\.[0-9a-f]{32}")
# Room that each job holds back, so that it can record its failure on a full disk.
_RESERVE_BYTES = 16384


def new_job_id() -> str:
    return secrets.token_hex(16)


class Ticket(NamedTuple):
    """All that taking turns needs to know of a job. It fits in a file name."""

    time: str
    client: str
    job_id: str

    @classmethod
    def of(cls, record: Record) -> "Ticket":
        return cls(f"{record.created_at:%Y%m%d%H%M%S%f}", record.client, record.id)


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.jobs = root / "jobs"
        self.queue = root / "queue"
        self.expired = root / "expired"
        self.uploads = root / "uploads"
        self.trash = root / "trash"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in (self.jobs, self.queue, self.expired, self.uploads, self.trash):
            folder.mkdir(exist_ok=True)
        with locked(root / "identity.lock"):
            if not (root / "identity").exists():
                write_atomically(root / "identity", secrets.token_hex(6).encode())
        self.identity = (root / "identity").read_text()

    def folder(self, job_id: str) -> Path:
        if not _JOB_ID.fullmatch(job_id):
            raise _not_found()
        return self.jobs / job_id

    def work_folder(self, record: Record) -> Path:
        return self.folder(record.id) / "work" / str(record.attempts)

    def sources(self, record: Record) -> list[Source]:
        folder = self.folder(record.id)
        return [Source(input_path(folder, i), file.name) for i, file in enumerate(record.files)]

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.root).free

    def job_ids(self) -> list[str]:
        return [path.name for path in self.jobs.iterdir() if _JOB_ID.fullmatch(path.name)]

    def find(self, job_id: str) -> Record | None:
        try:
            return Record.model_validate_json((self.folder(job_id) / "job.json").read_bytes())
        except FileNotFoundError:
            return None

    def get(self, job_id: str) -> Record:
        """The record of a job that users may see."""
        record = self.find(job_id)
        if record and not record.expired:
            return record
        if record or (self.expired / job_id).exists():
            raise ServiceError(
                "job_expired", "This job has expired, and its data are removed. Submit it again."
            )
        raise _not_found()

    def create(self, upload: Upload, record: Record) -> None:
        (upload.folder / "reserve").write_bytes(secrets.token_bytes(_RESERVE_BYTES))
        write_atomically(upload.folder / "job.json", _encode(record))
        upload.folder.rename(self.folder(record.id))
        try:
            sync(self.jobs)
            self.add_ticket(record)
        except OSError:
            self.remove(record)
            raise

    @contextmanager
    def editing(self, job_id: str) -> Iterator[Record | None]:
        """The record under its lock, or None when the job is gone. A change is saved."""
        with ExitStack() as stack:
            with suppress(FileNotFoundError):
                stack.enter_context(locked(self.folder(job_id) / "lock"))
            record = self.find(job_id)
            before = record.model_copy() if record else None
            yield record
            if record and record != before:
                self._save(record)

    def _save(self, record: Record) -> None:
        folder = self.folder(record.id)
        try:
            write_atomically(folder / "job.json", _encode(record))
        except OSError as error:
            if not is_disk_full(error):
                raise
            shutil.rmtree(folder / "work", ignore_errors=True)
            (folder / "reserve").unlink(missing_ok=True)
            write_atomically(folder / "job.json", _encode(record))
        if record.done:
            self.drop_ticket(Ticket.of(record))
            (folder / "reserve").unlink(missing_ok=True)
        if record.status != "running":
            shutil.rmtree(folder / "work", ignore_errors=True)

    def remove(self, record: Record) -> None:
        """The job is gone in one step, however long its files take."""
        doomed = self.trash / record.id
        with self.editing(record.id) as present:
            if present:
                self.folder(record.id).rename(doomed)
        self.drop_ticket(Ticket.of(record))
        shutil.rmtree(doomed, ignore_errors=True)

    def tickets(self) -> list[Ticket]:
        """The unfinished jobs, oldest first."""
        names = sorted(os.listdir(self.queue))  # noqa: PTH208 - no need for a Path each
        return [Ticket(*name.split(".")) for name in names if _TICKET.fullmatch(name)]

    def add_ticket(self, record: Record) -> None:
        (self.queue / ".".join(Ticket.of(record))).touch()
        sync(self.queue)

    def drop_ticket(self, ticket: Ticket) -> None:
        (self.queue / ".".join(ticket)).unlink(missing_ok=True)


def _encode(record: Record) -> bytes:
    return record.model_dump_json(indent=1, exclude={"done"}).encode()


def _not_found() -> ServiceError:
    return ServiceError(
        "job_not_found", "There is no such job. Its link may be incomplete, or it was deleted."
    )
