"""An age for every copy, and the landscape of bases by age.

A copy's age is its posterior mean under the fitted model. The prior is the distribution of ages in
its family, which for a small family is mostly that of all the copies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dinucfit.core.analysis import Row
from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.quantities import rate_outside_cpg
from dinucfit.core.model.chain import chain_for
from dinucfit.core.progress import Progress
from dinucfit.core.result.document import Landscape
from dinucfit.core.robust.mixture import (
    OLDEST,
    likelihoods,
    log_probabilities,
    posterior,
)
from dinucfit.core.robust.units import Units

FEWEST_SITES = 20
_GRID = 128
_SAMPLE = 2000
# Few steps of EM leave the prior smooth, where its maximum would be a handful of spikes.
_STEPS = 20
# What a prior falls back on has the weight of so many copies.
_PSEUDO_COPIES = 5
# A copy is saturated if the oldest age is at least this likely, compared with its best.
_SATURATED = 0.05
_BIN_WIDTHS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01)
_ROWS_AT_ONCE = 10_000
_HEADER = ("sequence", "start", "end", "strand", "family", "class", "id", "sites")


@dataclass(frozen=True)
class CopyAges:
    """The rows of copies.tsv, after their header. NaN marks a copy that has no age."""

    copies: Copies
    chosen: Ints
    sites: Ints
    ages: Floats
    sds: Floats
    clock: float | None

    def __iter__(self) -> Iterator[Row]:
        years = ("years", "years_sd") if self.clock else ()
        yield (*_HEADER, "kimura", "kimura_cpg", "age", "age_sd", *years)
        for start in range(0, len(self.chosen), _ROWS_AT_ONCE):
            yield from zip(*self._columns(slice(start, start + _ROWS_AT_ONCE)), strict=True)

    def _columns(self, rows: slice) -> list[Row]:
        copies, chosen, ages = self.copies, self.chosen[rows], (self.ages[rows], self.sds[rows])
        records = copies.records[chosen]
        families = records["family"].tolist()
        distances = [
            kimura(records["bases"], transitions, records["transversions"])
            for transitions in (records["transitions"], records["tenths"] / 10)
        ]
        columns: list[Row] = [
            [copies.sequences[number] for number in records["sequence"].tolist()],
            records["start"].tolist(),
            records["end"].tolist(),
            ["+-"[minus > 0] for minus in records["minus"].tolist()],
            [copies.families[number] for number in families],
            [copies.classes[number] for number in families],
            [each.decode(errors="ignore") or None for each in copies.ids[chosen].tolist()],
            self.sites[rows].tolist(),
        ]
        for values in (*distances, *ages):
            columns.append([each if each >= 0 else None for each in values.round(6).tolist()])
        for values in ages if self.clock else ():
            years = (values / (self.clock or 1)).tolist()
            columns.append([round(float(f"{each:.4g}")) if each >= 0 else None for each in years])
        return columns


def kimura(bases: Ints, transitions: Floats, transversions: Ints) -> Floats:
    """Return −½ log((1 − 2p − q) √(1 − 2q)) (Kimura 1980), or NaN if short or saturated."""
    p, q = (each / np.maximum(bases, 1) for each in (transitions, transversions))
    kept = (1 - 2 * p - q) * np.sqrt((1 - 2 * q).clip(0))
    known = (bases >= FEWEST_SITES) & (kept > np.exp(-2 * OLDEST))
    return np.abs(np.log(np.where(known, kept, np.nan)) / 2)


def estimate_copy_ages(
    units: Units, fit: Fit | None, clock: float | None, progress: Progress
) -> CopyAges:
    """Return the posterior mean age of every copy, and its SD.

    A copy of age a has P = exp(a Q) under the fit's rates. The prior is the distribution of ages in
    its family, by EM (Laird 1978). Ages are in substitutions per site outside CpG. A copy's age is
    NaN if it is short or saturated, or if there is no fit.
    """
    copies = units.source
    assert isinstance(copies, Copies)
    chain = chain_for(fit.chain.symmetric if fit else True)
    # In substitutions per site outside CpG.
    roots = (np.arange(_GRID) + 0.5) / _GRID * np.sqrt(OLDEST)
    grid, log_p = roots**2, np.zeros((chain.cells, _GRID))
    if fit and (rate := rate_outside_cpg(fit)):
        log_p = log_probabilities(chain, fit.index, fit.rates / rate, grid)

    def prior_of(members: Units, fallback: Floats) -> Floats:
        return _prior(likelihoods(members.sample(_SAMPLE).tables(chain), log_p), fallback)

    overall = prior_of(units, np.full(_GRID, 1 / _GRID))
    families = copies.by_family(units.chosen)
    priors, prior_number = [overall], np.zeros(len(copies.families), np.int64)
    for family, members in families.items() if len(families) > 1 else ():
        if len(members) >= _PSEUDO_COPIES:
            progress("Dating the copies", 0)
            prior_number[family] = len(priors)
            priors.append(prior_of(units.among(members), overall))
    by_number = np.array(priors)

    sites, moments, done = np.empty(len(units), np.int64), np.empty((2, len(units))), 0
    for chunk in units.chunks():
        progress("Dating the copies", done / len(units))
        own, done = slice(done, done + len(chunk.units)), done + len(chunk.units)
        likelihood, sites[own] = likelihoods(chunk.tables(chain), log_p), np.diff(chunk.bounds)
        weights = posterior(
            likelihood, by_number[prior_number[copies.records["family"][chunk.units]]]
        )
        mean = weights @ grid
        # An age is known no better than to its step of the grid.
        variance = (weights @ grid**2 - mean**2).clip(0) + mean * (roots[1] - roots[0]) ** 2 / 3
        dated = (sites[own] >= FEWEST_SITES) & (likelihood[:, -1] < _SATURATED)
        moments[:, own] = np.where(dated, [mean, np.sqrt(variance)], np.nan)
    return CopyAges(copies, units.chosen, sites, moments[0].round(6), moments[1], clock)


def _prior(likelihood: Floats, fallback: Floats) -> Floats:
    prior = fallback
    for _ in range(_STEPS):
        expected = prior * (1 / (likelihood @ prior) @ likelihood)
        prior = (expected + _PSEUDO_COPIES * fallback) / (len(likelihood) + _PSEUDO_COPIES)
    return prior


def landscape(dated: CopyAges, labels: Sequence[str]) -> Landscape:
    """Return the bases by age. `labels` has for each family the name that its bases go under."""
    records, known = dated.copies.records[dated.chosen], np.isfinite(dated.ages)
    bases = records["end"] - records["start"] + 1
    placed = np.flatnonzero(records["placed"])
    lines = 2 * records["sequence"][placed].astype(np.int64) + (records["placed"][placed] > 1)
    starts = (lines << 36) + records["start"][placed]
    bases[placed] = owned_bases(starts, starts + bases[placed], records["score"][placed])

    ages = dated.ages[known]
    reach = np.quantile(ages, 0.99) if len(ages) else OLDEST
    width = next((each for each in _BIN_WIDTHS if reach < 40 * each), _BIN_WIDTHS[-1])
    bins = (ages / width + 1e-9).astype(np.int64)
    names, number_of = np.unique(np.array(labels, dtype=object), return_inverse=True)
    table = np.zeros((len(names), bins.max(initial=-1) + 1), np.int64)
    np.add.at(table, (number_of[records["family"][known]], bins), bases[known])
    order = np.argsort(-table.sum(axis=1), kind="stable")
    return Landscape(
        bin_width=width,
        bases={names[k]: table[k].tolist() for k in order if table[k].any()},
        undated_bases=int(bases[~known].sum()),
    )


def owned_bases(starts: Ints, ends: Ints, scores: Floats) -> Ints:
    """Return each half-open interval's bases that no better one covers. Ties go to the first."""
    edges, places = np.unique([starts, ends], return_inverse=True)
    first, stop = places.reshape(2, -1)
    owner = np.full(len(edges), len(starts))
    worst_first = np.argsort(-scores, kind="stable")[::-1]
    for interval in worst_first.tolist():
        owner[first[interval] : stop[interval]] = interval
    return np.bincount(owner[:-1], np.diff(edges), len(starts) + 1)[:-1].astype(np.int64)
