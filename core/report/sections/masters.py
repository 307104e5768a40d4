"""How far is the library from the masters that the copies stem from?"""

from dinucfit.core.report.formatting import percent
from dinucfit.core.report.parts import Download, Fold, Links, Section
from dinucfit.core.report.quoted import noticed
from dinucfit.core.report.tables import Cell, Row, Table, count_cell
from dinucfit.core.result.document import Result
from dinucfit.core.result.masters import MASTERS, Master, Masters

# The library's distance from the masters, over that of a copy.
_CLOSE, _AS_A_COPY, _FAR_OLDER = 0.1, 0.6, 3
_MOST_ROWS, _MOST_UNFOLDED = 100, 10


def section(result: Result) -> Section | None:
    masters = result.robust.masters if result.robust else None
    if masters is None:
        return None
    downloads = [Download(MASTERS, "The inferred masters, as a FASTA library", is_stored=True)]
    table = _table(masters)
    is_long = table and len(table.blocks[0]) > _MOST_UNFOLDED
    parts = [
        Fold("Each family's distance from its master", table) if table and is_long else table,
        Links("The masters as a library:", {MASTERS: "FASTA"}),
    ]
    return Section(
        id="masters",
        title="The library and the masters",
        label="Masters",
        answer=_in_words(result, masters),
        parts=parts if masters.families else [],
        downloads=downloads if masters.families else [],
        methods=_methods(masters),
    )


def library_sentence(result: Result) -> str | None:
    """Return a sentence for the findings if the library has turned out not to be the ancestor."""
    masters = result.robust.masters if result.robust else None
    if not masters or noticed(result, "derived_consensus"):
        return None
    if masters.shows_direction and (masters.relative_library_distance or 0) > _CLOSE:
        return (
            "The library is not the ancestor, so the changes were counted from masters that were "
            "inferred from the copies."
        )
    return None


def _in_words(result: Result, masters: Masters) -> list[str]:
    if not masters.shows_direction:
        return [
            "No master can be told from two sequences alone. Each of the two was taken to have "
            "made half of their differences."
        ]
    if (relative := masters.relative_library_distance) is None:
        return ["The analyzed copies overlap too little to show how far the library is off."]
    if noticed(result, "derived_consensus"):
        return ["The consensus was derived from the copies, and the errors allow for its doubts."]
    if relative < 0.005:
        return ["The library agrees with the masters that the copies point to."]
    if relative > _FAR_OLDER:
        return [
            "The library is not the ancestor: the copies are far closer to one another than to it. "
            "Only the changes since their own common ancestor were counted."
        ]
    if relative <= _CLOSE:
        verdict = "is close to the masters that the copies point to"
    elif relative < _AS_A_COPY:
        verdict = "is not the ancestor, and may hold majority votes, subfamilies or some copies"
    else:
        verdict = "is not the ancestor, and seems to hold single copies"
    return [
        f"The library {verdict}: for every 100 changes in a copy, it has {100 * relative:.0f} of "
        "its own. These were not counted as changes in the copies."
    ]


def _table(masters: Masters) -> Table | None:
    known = [each for each in masters.families if each.differences is not None]
    if not known:
        return None
    notes = [
        "A distance is the expected share of the positions that differ from the master. "
        "Differences and restored CpGs are those of the likeliest master."
    ]
    if len(known) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS} of {len(known):,}. The JSON has all.")
    if unknown := len(masters.families) - len(known):
        families = "1 family" if unknown == 1 else f"{unknown:,} families"
        notes.append(f"In {families} no two copies overlap, so the master is not known.")
    return Table(
        id="library-distances",
        title="How far each library sequence is from its master",
        corner="Family",
        columns=[
            *("Copies", "Positions", "Differences", "CpGs restored"),
            *("Library's distance", "A copy's distance"),
        ],
        blocks=[[_row(each) for each in known[:_MOST_ROWS]]],
        notes=notes,
        terminal_rows=_MOST_UNFOLDED,
    )


def _row(master: Master) -> Row:
    numbers = master.copies, master.positions, master.differences, master.restored_cpgs
    distances = master.library_distance, master.copy_distance
    cells = [*(count_cell(each) for each in numbers), *(Cell(percent(d)) for d in distances)]
    return Row(master.family, cells)


def _methods(masters: Masters) -> list[str]:
    if not masters.shows_direction:
        return [
            "The two sequences of each alignment were taken as equally old copies of a hidden "
            "ancestor."
        ]
    sentences = [
        "Each family's master was treated as hidden, with the copies and the library's sequence as "
        "its witnesses, and the models were fitted to the counts expected under its posterior."
    ]
    if masters.families_left_out:
        sentences.append(
            "Families in which no two copies overlap were left out "
            f"({masters.families_left_out:,})."
        )
    return sentences
