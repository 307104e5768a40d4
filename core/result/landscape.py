"""The repeat landscape: the bases of the copies by age, and by Kimura distance."""

from typing import Literal

from dinucfit.core.result.base import Section, optional

KIMURA_BIN_WIDTH = 0.01
# The layer that holds the families beyond those that are listed.
OTHER_FAMILIES = "Other families"


class Burst(Section):
    """A peak of the landscape that neither chance nor a few long copies explain."""

    age: float
    """The middle of its highest bin, in substitutions per site."""
    age_from: float
    age_to: float
    """The bins between these two ages have at least half of its height."""
    bases: int
    """In those bins."""


class Layer(Section):
    """The bases of one class or family, with a count for each bin."""

    name: str
    by_age: list[int]
    by_kimura: list[int]
    """In bins of 0.01 of `kimura_cpg`, up to 0.71, by RepeatMasker's rules."""


class LibrarySources(Section):
    """The records that the library's sequences were evidently cut from. They have no age."""

    records: int
    bases: int
    kimura_bases: int
    """Their bases by RepeatMasker's rules, which puts them in its first bin. No layer has them."""


class Landscape(Section):
    """Bases by the age of their copy. Where records overlap, the best scoring has the base."""

    bin_width: float
    """Bin i holds the ages from i times this up to the next, in substitutions per site."""
    bases: dict[str, list[int]]
    """A count for each bin. With `all_families` by repeat class, the largest first; otherwise
    under the name of the family, or `all`."""
    undated_bases: int = 0
    """In copies that are too short or too changed to have an age."""
    layers: list[Layer] | None = optional()
    """The same bases as the figures stack them, the largest layer first. Families beyond the
    100 largest share the last. Results of release 1.1.0 lack this and the following fields."""
    stacked_by: Literal["class", "family"] | None = optional()
    bursts: list[Burst] | None = optional()
    """The youngest first."""
    library_sources: LibrarySources | None = optional()
