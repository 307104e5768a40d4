"""The files that an analysis reads, and how much of them it may."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """A regular file. `name` is what the user calls it: for messages, never a path."""

    path: Path
    name: str


@dataclass(frozen=True)
class ReadLimits:
    """Bounds that a public service sets. None means no bound."""

    decompressed_bytes: int | None = None
    archive_members: int | None = None
    families: int | None = None


NO_LIMITS = ReadLimits()
