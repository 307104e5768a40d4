"""Opens what the plan has to align: the copies or the genome, and the library."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from dinucfit.core.errors import InputError
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.formats.library import GAPS, Library, Title, read_title
from dinucfit.core.formats.reference import Reference, open_reference
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import unknown_name
from dinucfit.core.planning import Plan, PlannedFile
from dinucfit.core.records.batch import MOST_ROW_NAMES
from dinucfit.core.records.consensus import FEWEST_COPIES
from dinucfit.core.records.roles import answers_to
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import CONSENSUS, named_ancestor


@dataclass(frozen=True, eq=False)
class CopiesFile:
    file: PlannedFile
    spool: Spool
    # Those of its rows that are copies.
    rows: list[int]
    # Where there is no library: the row that is this file's consensus, if it has one.
    consensus: tuple[Title, bytes] | None = None

    def letters(self, row: int) -> bytes:
        return b"".join(self.spool.chunks(row)).translate(None, GAPS)


@dataclass(frozen=True)
class Unaligned:
    """Either files of copies, or tables with their genome."""

    # None if each file of copies has its own consensus, or is to get one.
    library: Library | None
    copies: list[CopiesFile]
    genome: Reference | None = None


def open_unaligned(plan: Plan, meter: Meter, stack: ExitStack) -> Unaligned:
    """Put the sequences aside, where they stay until the stack is closed."""
    if "table" in plan.inputs:
        with plan.companions["reference"].opened(meter) as member:
            return Unaligned(plan.library, [], stack.enter_context(open_reference(member, meter)))
    copies = []
    for file in plan.data:
        spool = stack.enter_context(closing(Spool()))
        with file.opened(meter) as member:
            spool_fasta(member.chunks, file.name, spool)
        own = CopiesFile(file, spool, list(range(len(spool))))
        if not plan.library:
            own = replace(own, consensus=_take_consensus(own, plan.options.ancestor))
        copies.append(own)
    return Unaligned(plan.library or None, copies)


def _take_consensus(copies: CopiesFile, ancestor: str | None) -> tuple[Title, bytes] | None:
    """Take the row that is the consensus out of the copies, and return it if it is to be used."""
    titles = [read_title(copies.spool.titles.spell(row)) for row in copies.rows]
    names = [title.label for title in titles]
    is_derived = bool(ancestor and ancestor.lower() == CONSENSUS and ancestor not in names)
    row = named_ancestor(names)
    if ancestor and not is_derived:
        row = next((row for row, name in enumerate(names) if answers_to(ancestor, name)), None)
        if row is None:
            known = names[:MOST_ROW_NAMES]
            raise unknown_name("row", ancestor, known, code="unknown_name", option="ancestor")
    if row is not None:
        # As with aligned copies, somebody's consensus is no copy, even where a new one is derived.
        del copies.rows[row]
        if not is_derived:
            return titles[row], copies.letters(row)
    if len(copies.rows) < FEWEST_COPIES:
        raise InputError(
            f"To build a consensus takes {FEWEST_COPIES} copies or more. Add one as a file.",
            code="too_few_rows",
            file=copies.file.name,
            option="library",
        )
    return None
