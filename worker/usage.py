"""What each client's jobs hold on the disk, and which jobs share a file.

Every job has a note, usage/CLIENT/ID.FILES.INPUT.OUTPUT. Its name gives the bytes of the job's
uploads and of its other files, so that one listing adds up all of a client's jobs. Reruns share
uploads by hard links, and a file counts once, by its inode. With one upload, FILES is that inode.
With several, it is a digest of their inodes, and the note lists each inode with its size.

The notes are only an index: the store's sweep writes them again from the jobs' folders.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dinucfit.worker.job import Record

_SEVERAL = "set"


class Usage:
    """`jobs` is the folder of all jobs."""

    def __init__(self, folder: Path, jobs: Path) -> None:
        self.folder, self._jobs = folder, jobs

    def stored_bytes(self, client: str, upload: Path | None = None) -> int:
        """Return what a client's jobs hold, together with the upload in that folder."""
        inputs = _sizes(upload) if upload else {}
        outputs: dict[str, int] = {}
        for job_id, sizes, output_bytes in _read_notes(self.folder / client):
            inputs |= sizes
            outputs[job_id] = max(outputs.get(job_id, 0), output_bytes)
        return sum(inputs.values()) + sum(outputs.values())

    def sharing(self, record: Record) -> list[str]:
        """Return the ids of the other jobs that hold one of this job's uploads."""
        links = Counter(
            {str(file.st_ino): file.st_nlink - 1 for file in _uploads(self._of(record))}
        )
        found: list[str] = []
        for folder in self._clients(first=record.client):
            if not +links:  # Every link is accounted for, most often by the client's own jobs.
                break
            for job_id, sizes, _ in _read_notes(folder):
                if job_id in (record.id, *found) or links.keys().isdisjoint(sizes):
                    continue
                # An outdated note may name an inode that another file has by now.
                if shared := links.keys() & _sizes(self._jobs / job_id):
                    found.append(job_id)
                    links.subtract(shared)
        return found

    def note_of(self, record: Record) -> Path:
        """Return the path of the note that describes the job as it is now."""
        folder = self._of(record)
        sizes = _sizes(folder)
        if len(sizes) == 1:
            (files,) = sizes
        else:
            files = _SEVERAL + hashlib.sha256(repr(sorted(sizes.items())).encode()).hexdigest()[:16]
        outputs = [folder / "job.json", *folder.glob("result/*"), *folder.glob("downloads/[!.]*")]
        output_bytes = sum(path.stat().st_size for path in outputs)
        name = f"{record.id}.{files}.{sum(sizes.values())}.{output_bytes}"
        return self.folder / record.client / name

    def add(self, record: Record) -> None:
        with suppress(OSError):  # The sweep makes up for it.
            note, sizes = self.note_of(record), _sizes(self._of(record))
            note.parent.mkdir(exist_ok=True)
            note.write_text(json.dumps(sizes) if len(sizes) > 1 else "")

    def remove(self, record: Record) -> None:
        for note in (self.folder / record.client).glob(f"{record.id}.*"):
            note.unlink(missing_ok=True)

    def _of(self, record: Record) -> Path:
        return self._jobs / record.id

    def _clients(self, first: str) -> Iterator[Path]:
        yield self.folder / first
        yield from (folder for folder in self.folder.iterdir() if folder.name != first)


def _read_notes(folder: Path) -> Iterator[tuple[str, dict[str, int], int]]:
    """Yield each note's job, the sizes of its uploads by inode, and the bytes of its outputs."""
    known: dict[str, dict[str, int]] = {}
    for note in folder.glob("*.*.*.*"):
        job_id, files, input_bytes, output_bytes = note.name.split(".")
        if files.startswith(_SEVERAL) and files not in known:
            with suppress(OSError, ValueError):  # It is just being written or removed.
                known[files] = json.loads(note.read_bytes())
        yield job_id, known.get(files, {files: int(input_bytes)}), int(output_bytes)


def _uploads(folder: Path) -> list[os.stat_result]:
    try:
        return [path.stat() for path in folder.glob("input/*")]
    except FileNotFoundError:  # The job is just being removed.
        return []


def _sizes(folder: Path) -> dict[str, int]:
    return {str(file.st_ino): file.st_size for file in _uploads(folder)}
