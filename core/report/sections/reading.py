"""What was read? The files, the fate of every column, and the families that they hold."""

from dinucfit.core.formats.reading import FORMATS
from dinucfit.core.report.formatting import as_sentence, counted, fixed, listed, percent
from dinucfit.core.report.parts import Download, FileList, ListedFile, Section
from dinucfit.core.report.quoted import noticed
from dinucfit.core.report.subject import was_aligned
from dinucfit.core.report.tables import Cell, Row, Table, count_cell
from dinucfit.core.result.document import Result
from dinucfit.core.result.input import ALIGNMENTS, BUILT_CONSENSUS, InputFile

REASONS = {
    "simple_repeat": "In a simple repeat or of low complexity",
    "no_direction": "In a family whose one copy cannot show a direction",
    "refinement": "In a copy's further alignments to subfamilies",
    "no_consensus": "In a copy whose family is not in the library",
    "no_sequence": "In a copy on a sequence that the genome lacks",
    "unaligned": "In a flank, an end, or a copy that does not align",
    "other_family": "In another family",
    "not_primary": "In a secondary or supplementary record",
    "filter": "Left out by positions, best hits or single copy",
    "gap": "A gap",
    "ambiguous": "An ambiguous base",
    "edge": "The first or last of a record",
    "next_to_gap_or_ambiguous": "Next to a gap or an ambiguous base",
    "short_context": "Without a whole 5-mer",
    "masked": "At a masked position",
}
_SKIPPED = {
    "unknown_sequence": "on sequences that the reference lacks",
    "not_single_base": "not of a single base",
    "failed_filter": "that failed a filter",
    "absent": "that no sample carries",
    "duplicate": "listed before",
    "unclear_ancestor": "with an unclear ancestral allele",
    "outside_sites": "outside the counted sites",
}
_COMPANION_TITLES = {
    "out": "a RepeatMasker table",
    "rmsk": "UCSC's rmsk table",
    "2bit": "2bit",
    "fasta": "FASTA",
}


def section(result: Result) -> Section:
    downloads = [Download("counts.tsv", "The counts, to analyze again", is_stored=True)]
    if was_aligned(result):
        downloads.append(
            Download(ALIGNMENTS, "The alignments, in RepeatMasker's layout", is_stored=True)
        )
        if noticed(result, "derived_consensus"):
            downloads.append(
                Download(BUILT_CONSENSUS, "The consensus that was built", is_stored=True)
            )
    return Section(
        id="input",
        title="What was read",
        label="What was read",
        hint="The files, and the fate of every column",
        parts=[
            _file_list(result),
            *(each.message for each in result.warnings if each.code == "file_set_aside"),
            accounting_table(result),
            variants_sentence(result),
            _differences_sentence(result),
            _counted_families(result) if len(result.input.families) > 1 else None,
        ],
        downloads=downloads,
    )


def _file_list(result: Result) -> FileList:
    read = result.input
    records = "" if read.records is None else f"{counted(read.records, 'record')} in "
    files = [ListedFile(file.name, _how_it_was_read(file), file.sha256) for file in read.files]
    return FileList(f"{records}{counted(len(files), 'file')}:", files)


def _how_it_was_read(file: InputFile) -> str:
    titles: dict[str, str] = {name: each.title for name, each in FORMATS.items()}
    if file.role:
        titles |= _COMPANION_TITLES
    text = f"read as {titles.get(file.format, file.format.upper())}"
    if file.role in ("copies", "annotation"):
        text += f", as the {file.role}"
    elif file.role:
        text += f", for the option {file.role}"
    return f"{text}. {as_sentence(file.reading)}" if file.reading else f"{text}."


def accounting_table(result: Result) -> Table:
    """Return how many of the alignment's columns were used, and why the others were not."""
    read = result.input

    def row(label: str, columns: int, *, minor: bool = False) -> Row:
        share = columns / read.columns if read.columns else None
        return Row(label, [Cell(fixed(columns)), Cell(percent(share))], minor=minor)

    dropped = {REASONS[name]: count for name, count in read.dropped}
    # A newer server may have reasons that are not known here.
    dropped["For another reason"] = read.columns - read.sites - sum(dropped.values())
    reasons = [row(label, count, minor=True) for label, count in dropped.items() if count]
    return Table(
        id="accounting",
        title="Alignment columns",
        corner="Fate",
        columns=["Columns", "Share"],
        blocks=[
            [row("Used as sites", read.sites)],
            [row("Dropped", read.columns - read.sites), *reasons],
            [row("Read", read.columns)],
        ],
    )


def variants_sentence(result: Result) -> str | None:
    if not (variants := result.input.variants):
        return None
    skipped = [f"{n:,} {why}" for fate, why in _SKIPPED.items() if (n := getattr(variants, fate))]
    sentence = f"{counted(variants.changes, 'distinct single-base variant')} counted"
    return f"{sentence}; skipped were {listed(skipped)}." if skipped else f"{sentence}."


def _differences_sentence(result: Result) -> str | None:
    trio = result.trio
    if trio is None or trio.differences is None:
        return None
    sisters, daughter, sister = (percent(share, 2) for _, share in trio.differences)
    return (
        f"{trio.daughter} and {trio.sister} differ at {sisters} of the sites. They differ from "
        f"{trio.outgroup} at {daughter} and {sister}."
    )


def _counted_families(result: Result) -> Table:
    rows = [
        Row(
            family.name,
            [
                Cell(family.repeat_class or ""),
                count_cell(family.copies),
                count_cell(family.sites),
                Cell(percent(family.divergence), value=family.divergence),
            ],
        )
        for family in result.input.families
    ]
    return Table(
        id="families",
        title=f"The {len(rows):,} families in the input",
        corner="Family",
        columns=["Class", "Copies", "Sites", "Divergence"],
        blocks=[rows],
        notes=["Divergence is the share of sites at which the daughter differs from the ancestor."],
        word_columns=[0],
        style="long",
        search="Find a family or class",
        opens_families=True,
        current=result.input.family,
    )
