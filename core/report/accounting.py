"""What was read, and what became of every column."""

from dinucfit.core.options import Format
from dinucfit.core.report.models import analyzed_family
from dinucfit.core.report.numbers import counted, fixed, percent
from dinucfit.core.report.table import Cell, Row, Table
from dinucfit.core.result.document import Result

FORMAT_NAMES: dict[Format, str] = {
    "repeatmasker": "RepeatMasker",
    "crossmatch": "cross_match",
    "fasta": "aligned FASTA",
    "axt": "AXT",
    "maf": "MAF",
    "stockholm": "Stockholm",
    "clustal": "Clustal",
    "phylip": "PHYLIP",
    "nexus": "NEXUS",
    "counts": "counts table",
}
REASONS = {
    "simple_repeat": "In a simple repeat or of low complexity",
    "refinement": "In a copy's further alignments to subfamilies",
    "other_family": "In another family",
    "filter": "Outside the positions, or not a best hit",
    "gap": "A gap",
    "ambiguous": "An ambiguous base",
    "edge": "The first or last of a record",
    "next_to_gap_or_ambiguous": "Next to a gap or an ambiguous base",
    "short_context": "Without a whole 5-mer",
}


def accounting_table(result: Result) -> Table:
    read = result.input

    def row(label: str, columns: int, *, minor: bool = False) -> Row:
        share = columns / read.columns if read.columns else None
        return Row(label, [Cell(fixed(columns)), Cell(percent(share))], minor=minor)

    reasons = [row(REASONS[name], count, minor=True) for name, count in read.dropped if count]
    return Table(
        title="Alignment columns",
        corner="Fate",
        columns=["Columns", "Share"],
        blocks=[
            [row("Used as sites", read.sites)],
            [row("Dropped", read.columns - read.sites), *reasons],
            [row("Read", read.columns)],
        ],
    )


def differences_sentence(result: Result) -> str | None:
    trio = result.trio
    if trio is None or trio.differences is None:
        return None
    sisters, daughter, sister = (percent(share, 2) for _, share in trio.differences)
    return (
        f"{trio.daughter} and {trio.sister} differ at {sisters} of the sites. They differ from "
        f"{trio.outgroup} at {daughter} and {sister}."
    )


def main_facts(result: Result) -> list[str]:
    """How much was analyzed, in a few short phrases."""
    read = result.input
    facts = [counted(read.sites, "site")]
    if family := analyzed_family(result):
        if family.copies and read.kind == "repeats":
            facts.append(counted(family.copies, "copy", "copies"))
        if family.repeat_class:
            facts.append(family.repeat_class)
    elif read.kind == "repeats" and len(read.families) > 1:
        facts.append(f"{len(read.families):,} families pooled")
    if result.options.positions:
        facts.append(f"positions {result.options.positions}")
    if result.trio:
        facts += [f"sister {result.trio.sister}", f"outgroup {result.trio.outgroup}"]
    elif result.options.ancestor:
        facts.append(f"ancestor {result.options.ancestor}")
    return facts
