"""The repeat landscape: the distribution of the copies' bases over their ages.

A histogram of posterior means would give each family a peak of its own. So every copy's bases are
spread over its whole posterior. The fitted priors still round off the sharp ends of a family's
activity, which leaves ripples between successive families. Widening each posterior by a part of the
copy's counting error levels these, and costs little of what the copies can resolve.
"""

from typing import Literal

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.counts import Counts
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress
from dinucfit.core.result.landscape import OTHER_FAMILIES, Landscape, Layer, LibrarySources
from dinucfit.core.robust.bursts import find_bursts
from dinucfit.core.robust.copy_table import CopyTable
from dinucfit.core.robust.dating import GRID, ROOT_STEP, Dated, estimate_copy_ages
from dinucfit.core.robust.kimura import KIMURA_BINS, kimura_bins, on_one_line
from dinucfit.core.robust.library_sources import find_sources
from dinucfit.core.robust.units import Units

_BIN_WIDTHS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01)
_EDGES = (np.arange(len(GRID) + 1) * ROOT_STEP) ** 2
# Of the counting error of √age, which is 1 / (2 √sites).
_WIDENING = 0.7
# Copies are widened in classes of length, each √2 times the one before.
_LENGTH_CLASSES = 32
_MOST_FAMILY_LAYERS = 100
_NO_CLASS = "Unknown"


def date_copies(
    units: Units, counts: Counts, options: Options, progress: Progress
) -> tuple[Landscape, CopyTable]:
    """Date the copies, and return their landscape and the rows of copies.tsv."""
    copies, chosen = units.source, units.chosen
    assert isinstance(copies, Copies)
    is_source = find_sources(counts, chosen)[chosen]
    bases = _own_bases(copies, chosen)
    stacked_by, names, layer = _stack(copies, chosen, bases)

    sites, (ages, sds) = np.zeros(len(chosen), np.int64), np.full((2, len(chosen)), np.nan)
    sums = _Sums(len(names))
    if not is_source.all():
        others = units.among(chosen[~is_source])
        for dated in estimate_copy_ages(others, options.symmetric, progress):
            rows = np.searchsorted(chosen, dated.copies)
            sites[rows], ages[rows], sds[rows] = dated.sites, dated.ages.round(6), dated.sds
            sums.add(dated, layer[rows], bases[rows])
    if is_source.any():
        tables = units.among(chosen[is_source]).tables(chain_for(True))
        sites[is_source] = tables.sum(axis=1).round()
    has_age = np.isfinite(ages)
    width, by_age, variances = sums.in_bins()

    # A counts file may hold a copy's sites outside the positions too.
    has_sites = (sites if options.positions else copies.records["size"][chosen]) > 0
    bins, kimura_bases = kimura_bins(copies, chosen, has_sites)
    by_kimura = np.zeros((len(names), KIMURA_BINS), np.int64)
    np.add.at(by_kimura, (layer, bins), kimura_bases * ~is_source)
    layers = [
        Layer(name=names[k], by_age=by_age[k].tolist(), by_kimura=by_kimura[k].tolist())
        for k in np.lexsort((-by_age.sum(axis=1), [name == OTHER_FAMILIES for name in names]))
        if by_age[k].any() or by_kimura[k].any()
    ]
    landscape = Landscape(
        bin_width=width,
        bases={each.name: each.by_age for each in layers if any(each.by_age)},
        undated_bases=int(bases[~has_age & ~is_source].sum()),
        layers=layers,
        stacked_by=stacked_by,
        bursts=find_bursts(by_age.sum(axis=0).astype(float), variances, width),
        library_sources=_describe_sources(is_source, bases, kimura_bases),
    )
    if landscape.bases and not (options.all_families and stacked_by == "class"):
        only_class = copies.classes[copies.records["family"][chosen[0]]] or _NO_CLASS
        name = only_class if options.all_families else counts.input.family or "all"
        landscape.bases = {name: by_age.sum(axis=0).tolist()}
    parts = bases * has_age, kimura_bases, is_source
    return landscape, CopyTable(copies, chosen, sites, ages, sds, *parts, options.clock)


class _Sums:
    """The copies' bases, spread over the ages of the grid, by layer and by class of length."""

    def __init__(self, layers: int) -> None:
        # A further layer sums the squares of the bases.
        self._sums = np.zeros((layers + 1, _LENGTH_CLASSES, len(GRID)))

    def add(self, dated: Dated, layer: Ints, bases: Ints) -> None:
        weights = bases * np.isfinite(dated.ages).astype(float)
        lengths = np.rint(2 * np.log2(dated.sites.clip(1))).astype(int).clip(0, _LENGTH_CLASSES - 1)
        sums, squares = self._sums.reshape(-1, len(GRID)), len(self._sums) - 1
        for own, values in (layer, weights), (squares, weights**2):
            rows, which = np.unique(own * _LENGTH_CLASSES + lengths, return_inverse=True)
            sums[rows] += ((which == np.arange(len(rows))[:, None]) * values) @ dated.posteriors

    def in_bins(self) -> tuple[float, Ints, Floats]:
        """Return the width of the bins, the bases as [layer, bin], and the variance of each bin."""
        widened = np.zeros((len(self._sums), len(GRID)))
        for length in np.flatnonzero(self._sums.any(axis=(0, 2))):
            widened += self._sums[:, length] @ _kernel(_WIDENING / (2 * 2 ** (length / 4)))
        younger = np.pad(widened.cumsum(axis=1), ((0, 0), (1, 0)))
        total = younger[:-1].sum(axis=0)
        reach = np.interp(0.99 * total[-1], total, _EDGES)
        width = next((each for each in _BIN_WIDTHS if reach < 40 * each), _BIN_WIDTHS[-1])
        edges = np.arange(0, _EDGES[-1] + width, width)
        younger = np.array([np.interp(edges, _EDGES, each) for each in younger])
        # Running sums are rounded, so that each layer keeps exactly its bases.
        bases = np.diff(younger[:-1].round()).astype(np.int64)
        bins = np.flatnonzero(bases.any(axis=0)).max(initial=-1) + 1
        return width, bases[:, :bins], np.diff(younger[-1])[:bins].clip(0)


def _kernel(sd: float) -> Floats:
    """Return the normal kernel in √age as [from, to], reflected at age 0."""
    roots = np.sqrt(GRID)
    near, mirrored = (np.exp(-0.5 * ((roots[:, None] + way * roots) / sd) ** 2) for way in (-1, 1))
    kernel: Floats = (near + mirrored) / (near + mirrored).sum(axis=1, keepdims=True)
    return kernel


def _stack(
    copies: Copies, chosen: Ints, bases: Ints
) -> tuple[Literal["class", "family"], list[str], Ints]:
    """Return what the layers are, their names, and the layer of each copy.

    They are the repeat classes, or the families where there is one class or none.
    """
    present, family = np.unique(copies.records["family"][chosen], return_inverse=True)
    classes = np.array([copies.classes[k] or _NO_CLASS for k in present], dtype=object)
    names, layer = np.unique(classes, return_inverse=True)
    if len(names) > 1:
        return "class", names.tolist(), layer[family]
    # Records that each have an ancestor of their own are no families.
    if len(present) == len(chosen) > 1:
        return "family", ["all"], np.zeros(len(chosen), np.int64)
    largest = np.argsort(-np.bincount(family, bases), kind="stable")
    listed = [copies.families[k] or "all" for k in present[largest[:_MOST_FAMILY_LAYERS]]]
    return "family", [*listed, OTHER_FAMILIES], np.argsort(largest).clip(max=len(listed))[family]


def _describe_sources(is_source: Bools, bases: Ints, kimura_bases: Ints) -> LibrarySources | None:
    if not is_source.any():
        return None
    return LibrarySources(
        records=int(is_source.sum()),
        bases=int(bases[is_source].sum()),
        kimura_bases=int(kimura_bases[is_source].sum()),
    )


def _own_bases(copies: Copies, chosen: Ints) -> Ints:
    """Return each copy's bases, without those that a record with a higher score covers."""
    records = copies.records
    bases: Ints = records["end"][chosen] - records["start"][chosen] + 1
    placed = np.flatnonzero(records["placed"][chosen])
    starts, ends = on_one_line(copies, chosen[placed])
    # Most records overlap no other, and need no closer look.
    order = np.argsort(starts, kind="stable")
    follows = starts[order[1:]] < np.maximum.accumulate(ends[order])[:-1]
    shared = np.union1d(order[1:][follows], order[:-1][follows])
    scores = records["score"][chosen[placed[shared]]]
    bases[placed[shared]] = owned_bases(starts[shared], ends[shared], scores)
    return bases


def owned_bases(starts: Ints, ends: Ints, scores: Floats) -> Ints:
    """Return each half-open interval's bases that no better one covers. Ties go to the first."""
    edges, places = np.unique([starts, ends], return_inverse=True)
    first, stop = places.reshape(2, -1)
    owner = np.full(len(edges), len(starts))
    worst_first = np.argsort(-scores, kind="stable")[::-1]
    for interval in worst_first.tolist():
        owner[first[interval] : stop[interval]] = interval
    return np.bincount(owner[:-1], np.diff(edges), len(starts) + 1)[:-1].astype(np.int64)
