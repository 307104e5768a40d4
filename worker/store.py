"""The data directory, which is the truth about every job. It holds no absolute path.

jobs/ID/job.json      the record
jobs/ID/input/N       the uploaded files
jobs/ID/result/       the result, the counts, the replicates and any table of copies
jobs/ID/work/ATTEMPT  what a worker has not finished
jobs/ID/downloads/    figures and reports, drawn when first asked for
queue/TIME.CLIENT.ID  an empty ticket for each unfinished job
usage/CLIENT/         a note of each job's size; see usage.py
expired/ID            an empty file, so that an old link can say what happened
uploads/, trash/      jobs on their way in and out
identity              a random word that tells this directory from any other
"""

import fcntl
import logging
import os
import re
import secrets
import shutil
import time
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dinucfit.core.sources import Source
from dinucfit.worker.errors import ServiceError, is_disk_full
from dinucfit.worker.job import JobFile, Record
from dinucfit.worker.usage import Usage

log = logging.getLogger(__name__)
_JOB_ID = re.compile(r"[0-9a-f]{32}")
_TICKET = re.compile(r"\d+\.\w+\.[0-9a-f]{32}")
# Room that each job holds back, so that it can record its failure on a full disk.
_RESERVE_BYTES = 16384
_LONGEST_NAME = 200
_EXPIRED_LINK_SECONDS = 365 * 86400


def sync(path: Path) -> None:
    """Bring a file, or a folder's list of files, onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then becomes `path`. A crash leaves the old content or the new."""
    draft = path.with_name(f".{secrets.token_hex(8)}")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync(path.parent)


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


@contextmanager
def locked(path: Path, wait: float = 10) -> Iterator[None]:
    """Hold a file's lock against every thread, process and machine, or raise TimeoutError."""
    deadline = time.monotonic() + wait
    with path.open("ab") as file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"Another process holds {path}") from None
                time.sleep(0.005)
        try:
            yield
        finally:
            # Closing is not enough: a child forked meanwhile would keep the lock.
            fcntl.flock(file, fcntl.LOCK_UN)


@contextmanager
def logging_damage(job_id: str) -> Iterator[None]:
    """One job's damaged or locked folder must not keep the others waiting."""
    try:
        yield
    except (OSError, ValueError) as error:
        log.error("job=%s cannot be read or written: %s", job_id, error)


def display_name(name: str) -> str:
    """A name from a stranger, without folders or control characters. It is never a path."""
    base = name.replace("\\", "/").rpartition("/")[2]
    visible = "".join(c for c in base if not unicodedata.category(c).startswith(("C", "Zl", "Zp")))
    return visible.strip()[-_LONGEST_NAME:] or "upload"


def distinct_name(name: str, taken: Collection[str]) -> str:
    """Return the name, numbered if it is taken: the second out.align is out-2.align."""
    stem, dot, extensions = name.partition(".")
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}{dot}{extensions}"
    return name


def input_path(folder: Path, index: int) -> Path:
    return folder / "input" / str(index)


class Upload:
    """A folder that becomes the job's by one rename, so that the data are written once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: list[str] = []

    def new_file(self, name: str) -> Path:
        """Where to write the next file."""
        self.names.append(distinct_name(display_name(name), set(self.names)))
        return input_path(self.folder, len(self.names) - 1)

    def sources(self) -> list[Source]:
        return [Source(input_path(self.folder, i), name) for i, name in enumerate(self.names)]

    def arrange(self, files: Sequence[Source]) -> None:
        """Make these the upload's files, in this order. Each is its own, or another job's.

        Another job's file is shared, and its data stay until the last job that has it is gone.
        """
        inputs = self.folder / "input"
        received = inputs.rename(self.folder / "received")
        inputs.mkdir()
        self.names = []
        for file in files:
            target = self.new_file(file.name)
            if file.path.parent == inputs:
                (received / file.path.name).rename(target)
                continue
            try:
                os.link(file.path, target)
            except OSError:  # A file system without hard links.
                shutil.copyfile(file.path, target)
        shutil.rmtree(received)

    def seal(self) -> list[JobFile]:
        """Bring the files onto the disk, and list them."""
        paths = [input_path(self.folder, index) for index in range(len(self.names))]
        for path in [*paths, self.folder / "input"]:
            sync(path)
        sizes = [path.stat().st_size for path in paths]
        return [JobFile(name=n, size=s) for n, s in zip(self.names, sizes, strict=True)]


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
        self.usage = Usage(root / "usage", self.jobs)
        self.uploads = root / "uploads"
        self.trash = root / "trash"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in (self.jobs, self.queue, self.expired, self.uploads, self.trash):
            folder.mkdir(exist_ok=True)
        self.usage.folder.mkdir(exist_ok=True)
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

    @contextmanager
    def new_upload(self) -> Iterator[Upload]:
        """An upload that is removed at the end, unless it has become a job."""
        folder = self.uploads / secrets.token_hex(16)
        lock = folder.with_suffix(".lock")
        try:
            with locked(lock):
                (folder / "input").mkdir(parents=True)
                yield Upload(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            lock.unlink(missing_ok=True)

    def create(self, upload: Upload, record: Record) -> None:
        if not record.done:
            (upload.folder / "reserve").write_bytes(secrets.token_bytes(_RESERVE_BYTES))
        write_atomically(upload.folder / "job.json", _encode(record))
        upload.folder.rename(self.folder(record.id))
        try:
            sync(self.jobs)
            if not record.done:
                self.add_ticket(record)
            self.usage.add(record)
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
            self.usage.add(record)

    def remove(self, record: Record) -> None:
        """The job is gone in one step, however long its files take."""
        doomed = self.trash / record.id
        with self.editing(record.id) as present:
            if present:
                self.folder(record.id).rename(doomed)
        self.drop_ticket(Ticket.of(record))
        self.usage.remove(record)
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

    def remove_abandoned_uploads(self) -> None:
        """Remove what a killed web process left: a folder whose lock nobody holds."""
        for folder in self.uploads.iterdir():
            lock = folder.with_suffix(".lock")
            if folder.is_dir():
                with suppress(TimeoutError), locked(lock, wait=0):
                    shutil.rmtree(folder, ignore_errors=True)
                    lock.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove expired jobs, and mend what a crash or a restored backup has left undone."""
        outdated = set(self.usage.folder.glob("*/*"))
        for job_id in (path.name for path in self.jobs.iterdir() if _JOB_ID.fullmatch(path.name)):
            with logging_damage(job_id):
                outdated.discard(self._sweep_job(job_id))
        for note in outdated:
            note.unlink(missing_ok=True)
        for folder in self.usage.folder.iterdir():
            with suppress(OSError):  # Only an empty one goes.
                folder.rmdir()
        for folder in self.trash.iterdir():
            shutil.rmtree(folder, ignore_errors=True)
        for marker in self.expired.iterdir():
            with suppress(FileNotFoundError):
                if time.time() - marker.stat().st_mtime > _EXPIRED_LINK_SECONDS:
                    marker.unlink()

    def _sweep_job(self, job_id: str) -> Path | None:
        """The job's present note of usage, if the job stays."""
        record = self.find(job_id)
        if record is None:
            return None
        if record.expired:
            with suppress(OSError):  # On a full disk, making room comes first.
                (self.expired / job_id).touch()
            self.remove(record)
            log.info("job=%s expired", job_id)
            return None
        if not record.done:
            self.add_ticket(record)
        if not (note := self.usage.note_of(record)).exists():
            with self.editing(job_id) as present:  # So that no deletion comes between.
                if present:
                    self.usage.add(present)
        return note


def _encode(record: Record) -> bytes:
    return record.model_dump_json(indent=1, exclude={"done"}).encode()


def _not_found() -> ServiceError:
    return ServiceError(
        "job_not_found", "There is no such job. Its link may be incomplete, or it was deleted."
    )
