"""What the robust method found of the masters that the copies stem from."""

from dinucfit.core.result.base import Section

# The download of the masters as a FASTA library.
MASTERS = "masters.fa"


class Master(Section):
    """One family's likeliest master, beside the sequence that its copies were aligned to."""

    family: str
    copies: int
    positions: int
    """Those of the library's sequence that the copies have sites at."""
    differences: int | None
    """The positions at which the two sequences differ. This and the further fields are null if
    too few positions have two copies."""
    restored_cpgs: int | None
    """The master's CpGs that the library's sequence lacks."""
    library_distance: float | None
    """The expected share of the positions at which the library's sequence is not the master."""
    copy_distance: float | None
    """The same for an average copy."""


class Masters(Section):
    """The masters were hidden, and the library's sequences were witnesses like the copies."""

    families: list[Master]
    """Those that were analyzed or compared, by their number of copies. Empty if no family has two
    copies."""
    relative_library_distance: float | None
    """`library_distance` over `copy_distance`, in the analyzed families together: 0 for true
    masters, and about 1 for single copies."""
    shows_direction: bool
    """False if nothing shows which of two sequences has changed. There is then no stationary GC
    content."""
    families_left_out: int = 0
    """Those that cannot show a direction, beside others that can."""
