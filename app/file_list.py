"""A job's files as its page lists them, each with the role that it was given."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from dinucfit.app.option_form import in_labels
from dinucfit.app.templating import FORMAT_TITLES
from dinucfit.core.naming import listed
from dinucfit.core.result.document import Result
from dinucfit.core.sources import Source
from dinucfit.worker.job import FileUse, Record
from dinucfit.worker.settings import size_in_words

_ROLES = {
    "alignment": "Alignments",
    "variants": "Variants",
    "counts": "Counts",
    "annotation": "The table of repeats",
    "copies": "Copies to align",
    "consensus": "The consensus",
    "library": "The library",
    "reference": "The reference genome",
    "regions": "The regions to keep",
    "exclude": "The regions to exclude",
    "covariate": "The covariate",
    "tree": "The tree",
}
_ROLE_OF_FORMAT = {"counts": "counts", "vcf": "variants", "bcf": "variants"}
_FORMATS = {
    **{str(name): title for name, title in FORMAT_TITLES.items()},
    "fasta": "FASTA",
    "bedgraph": "bedGraph",
    "newick": "Newick",
    "2bit": "2bit",
    "out": "RepeatMasker’s .out",
    "rmsk": "UCSC’s rmsk",
}


class FileRow(NamedTuple):
    name: str
    size: str
    # Empty until a worker has looked at the file.
    role: str


def file_rows(record: Record, result: Result | None) -> list[FileRow]:
    # A job of an earlier release has the roles of its files only in its result.
    read: dict[str, list[FileUse]] = {}
    for file in result.input.files if result and record.unserved is None else ():
        role = file.role or _ROLE_OF_FORMAT.get(file.format, "alignment")
        read[file.name] = [FileUse(name=file.name, role=role, format=file.format)]
    titles = dict(_ROLES)
    if record.options.groups_by_regions:
        titles["regions"] = "The regions to compare"
    return [
        FileRow(
            file.name,
            size_in_words(file.size),
            _in_words(read.get(file.name) or file.members or [file], titles),
        )
        for file in record.files
    ]


def _in_words(uses: Sequence[FileUse], titles: Mapping[str, str]) -> str:
    """Return what an upload was taken for. Of an archive, like files are named together."""
    names: dict[str, list[str]] = {}
    for use in uses:
        format_title = _FORMATS.get(use.format or "", (use.format or "").upper())
        if use.set_aside:
            words = f"Not used. {in_labels(use.set_aside).rstrip('.')}"
        elif use.role:
            words = titles.get(use.role, use.role.capitalize())
            words += f" ({format_title})" if format_title and use.role != "counts" else ""
        else:
            words = format_title and f"{format_title}, with no role yet"
        names.setdefault(words, []).append(use.name.rpartition("/")[2])
    if len(uses) == 1:
        return next(iter(names))
    return " · ".join(f"{listed(own, 3)}: {words or 'no role yet'}" for words, own in names.items())


def text_of(source: Source | None, most_bytes: int) -> str | None:
    """Return a small file of plain text, for the user to correct on the page."""
    if source:
        with suppress(OSError, UnicodeDecodeError):
            if source.path.stat().st_size <= most_bytes:
                text = source.path.read_text("utf-8-sig")
                return None if "\0" in text else text
    return None
