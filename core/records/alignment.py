"""A multi-row alignment that is small enough to hold whole."""

from dataclasses import dataclass

from dinucfit.core.result.base import Notice


@dataclass(frozen=True)
class Alignment:
    """Rows of one length, in the file's letters, with `-` for a gap. The first is the ancestor."""

    names: list[str]
    rows: list[bytes]
    # Set for a repeat family, whose first row is then its consensus.
    family: str | None = None
    repeat_class: str | None = None
    # Where the first row came from, in words, when it is not simply the file's first.
    reading: str | None = None
    warnings: tuple[Notice, ...] = ()
