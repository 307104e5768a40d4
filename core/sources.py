"""The files that an analysis reads, and how much of them it may."""

import hashlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any

# As a user gives one.
File = str | PathLike[str] | IO[Any]


@dataclass(frozen=True)
class Source:
    """A regular file. `name` is what the user calls it: for messages, never a path."""

    path: Path
    name: str
    # Members of an archive that are not to be read, by name.
    skipped: frozenset[str] = frozenset()

    def sha256(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class ReadLimits:
    """Bounds that a public service sets. None means no bound."""

    decompressed_bytes: int | None = None
    archive_members: int | None = None
    families: int | None = None


NO_LIMITS = ReadLimits()
