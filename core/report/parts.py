"""What a section of the report is made of. No part knows where it will be shown."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from dinucfit.core.report.tables import Table
from dinucfit.core.result.document import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

IMAGE_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "png": "image/png"}
_MEDIA_TYPES = {
    "json": "application/json",
    "tsv": "text/tab-separated-values; charset=utf-8",
    "tex": "text/x-tex; charset=utf-8",
    "bib": "text/x-bibtex; charset=utf-8",
    "bedgraph": "text/plain; charset=utf-8",
    "html": "text/html; charset=utf-8",
    "fa": "text/plain; charset=utf-8",
    "gz": "application/gzip",
    "nwk": "text/plain; charset=utf-8",
    "zip": "application/zip",
    **IMAGE_TYPES,
}


class Spot(NamedTuple):
    """A place in a figure, in the coordinates of `axes`, and what the page tells of it."""

    axes: Axes
    text: str
    x: float
    # Without it the place is a vertical line.
    y: float | None = None
    # The place is a horizontal line that reaches this far to either side of `x`.
    reach: float = 0
    # The width, in points, of a label to its right that belongs to the place too.
    label_width: float = 0


@dataclass(frozen=True)
class Plot:
    """A figure with its words. It is drawn only when one of its downloads is asked for."""

    # That of its downloads, without the suffix.
    name: str
    title: str
    caption: str
    # What a reader who cannot see the figure is told.
    alt: str
    draw: Callable[[Figure, Result], list[Spot] | None]
    # In inches. The width is that of the two columns of a journal's page.
    height: float
    width: float = 7.2
    # `draw` returns spots, so the page can tell what is under the pointer.
    has_spots: bool = False


@dataclass(frozen=True)
class Download:
    """A file that the result can be taken away as. Its name is part of the API."""

    name: str
    title: str
    make: Callable[[], str | bytes] | None = None
    # The result does not hold its content: the analysis has stored the file beside it.
    is_stored: bool = False
    # The words of a link to it beside its section's heading.
    link: str = ""

    @property
    def media_type(self) -> str:
        return _MEDIA_TYPES[self.name.rpartition(".")[2]]

    @property
    def is_figure(self) -> bool:
        return self.media_type in IMAGE_TYPES.values()

    @property
    def draws(self) -> bool:
        """Whether making it needs matplotlib, and so takes seconds."""
        return self.is_figure or self.name.endswith((".html", ".zip"))


@dataclass(frozen=True)
class Fold:
    """A table or a verbatim text that is one click away on the page."""

    title: str
    content: Table | str


@dataclass(frozen=True)
class Terms:
    """A list of terms, each with what is said of it."""

    texts: Mapping[str, str]


@dataclass(frozen=True)
class Links:
    """A line of links to downloads, by their names. Only a job's page shows it."""

    lead: str
    labels: Mapping[str, str]


class ListedFile(NamedTuple):
    name: str
    # What follows the name in its sentence.
    description: str
    sha256: str


@dataclass(frozen=True)
class FileList:
    lead: str
    files: Sequence[ListedFile]


# A string is a paragraph.
Part = str | Table | Plot | Fold | Terms | Links | FileList


@dataclass(frozen=True)
class Section:
    """All that the report says on one question."""

    # Its anchor on the page.
    id: str
    title: str
    # Its entry in the page's contents.
    label: str
    # What supports the answer. None stands for a part that this result lacks.
    parts: Sequence[Part | None]
    # The sentences that answer the question, and the words in them to set in bold.
    answer: Sequence[str] = ()
    key_phrases: Sequence[str] = ()
    downloads: Sequence[Download] = ()
    # Its sentences in the methods paragraph.
    methods: Sequence[str] = ()
    # With a hint the section is a detail: the page folds it, and the terminal leaves it out.
    hint: str = ""

    @property
    def plots(self) -> list[Plot]:
        return [part for part in self.parts if isinstance(part, Plot)]

    @property
    def tables(self) -> list[Table]:
        """Return those that are not folded."""
        return [part for part in self.parts if isinstance(part, Table)]
