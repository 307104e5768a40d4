"""The files of a job that does not exist yet."""

import os
import secrets
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dinucfit.worker.disk import locked, sync
from dinucfit.worker.job import JobFile

_LONGEST_NAME = 200


def display_name(name: str) -> str:
    """A name from a stranger, without folders or control characters. It is never a path."""
    base = name.replace("\\", "/").rpartition("/")[2]
    visible = "".join(c for c in base if not unicodedata.category(c).startswith(("C", "Zl", "Zp")))
    return visible.strip()[-_LONGEST_NAME:] or "upload"


def input_path(folder: Path, index: int) -> Path:
    return folder / "input" / str(index)


class Upload:
    """A folder that becomes the job's by one rename, so that the data are written once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: list[str] = []

    def new_file(self, name: str) -> Path:
        """Where to write the next file."""
        self.names.append(display_name(name))
        return input_path(self.folder, len(self.names) - 1)

    def link_file(self, name: str, path: Path) -> None:
        """Share another job's file. The data stay until the last job that has them is gone."""
        target = self.new_file(name)
        try:
            os.link(path, target)
        except OSError:  # A file system without hard links.
            shutil.copyfile(path, target)

    def seal(self) -> list[JobFile]:
        """Bring the files onto the disk, and list them."""
        paths = [input_path(self.folder, index) for index in range(len(self.names))]
        for path in [*paths, self.folder / "input"]:
            sync(path)
        sizes = [path.stat().st_size for path in paths]
        return [JobFile(name=n, size=s) for n, s in zip(self.names, sizes, strict=True)]


@contextmanager
def staged_upload(uploads: Path) -> Iterator[Upload]:
    """An upload that is removed at the end, unless it has become a job."""
    folder = uploads / secrets.token_hex(16)
    lock = folder.with_suffix(".lock")
    try:
        with locked(lock):
            (folder / "input").mkdir(parents=True)
            yield Upload(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        lock.unlink(missing_ok=True)


def remove_abandoned_uploads(uploads: Path) -> None:
    """Remove what a killed web process left: a folder whose lock nobody holds."""
    for folder in uploads.iterdir():
        lock = folder.with_suffix(".lock")
        if folder.is_dir():
            with suppress(TimeoutError), locked(lock, wait=0):
                shutil.rmtree(folder, ignore_errors=True)
                lock.unlink(missing_ok=True)
