"""The score tests of all motifs at once, which name the few that are worth a refit.

A motif's effect on a 5-mer is taken to be that of the single-base rate of its change. Its score U
and its information V are then sums over the flanks that it matches. With X[left, right] a value
for each pair of flanks and M[letters, flank] the matches, these sums are M X Mᵀ.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.inference.evidence import (
    FEWEST_MOTIF_POSITIONS,
    FEWEST_POSITIONS,
    POSITION,
    Evidence,
)
from dinucfit.core.inference.fit import Fit
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.motifs import MATCHES
from dinucfit.core.processes import (
    FLANKS,
    LETTERS,
    REACH,
    letter_penalty,
    motif_process,
    parameter_index,
)

# The share of a motif's information that the model's other rates must leave to it.
_LEAST_OWN_SHARE = 1e-4
# So many motifs are looked at for each that is wanted, since some repeat others.
_SPARE = 6


class Side(NamedTuple):
    """The ways to fill the places on one side of a change."""

    # [letters, flank]
    matches: Floats
    penalties: Floats
    # As two letters, read as a number, on the left and on the right.
    left_codes: Ints
    right_codes: Ints


@cache
def side_of(reach: int) -> Side:
    """Return the ways to fill so many places."""
    penalties, codes = np.array([*map(letter_penalty, LETTERS)]), np.arange(len(LETTERS) ** reach)
    if reach == 1:
        return Side(MATCHES, penalties, codes, codes * len(LETTERS))
    return Side(
        np.kron(MATCHES, MATCHES).astype(float),
        np.add.outer(penalties, penalties).ravel(),
        codes,
        codes,
    )


def sum_by_motif(side: Side, values: Floats) -> Floats:
    """Return [..., left letters, right letters] from [..., pair of flanks]."""
    flanks = side.matches.shape[1]
    return side.matches @ values.reshape(*values.shape[:-1], flanks, flanks) @ side.matches.T


def _cells_of(chain: Chain, single: int) -> Ints:
    """Return [pair of flanks, cell]: those of each word whose middle base this rate changes."""
    plain, classes = chain.plain, len(chain.ages)
    base = BASES.index(chain.parameter(single).members[0].before)
    cells: Ints = plain.cell_of[plain.middle == base][:, :, None] * classes + np.arange(classes)
    return cells.reshape(len(cells), -1)


def site_weights(fit: Fit) -> Floats:
    """Return 1 / P for each cell, where no P is less than one in all the sites.

    `fisher_weights` would discount every cell that is empty, and most of those of 5-mers may be.
    """
    weights: Floats = 1 / np.maximum(fit.probabilities, 1 / fit.counts.sum())
    return weights


def leading_motifs(evidence: Evidence, parent: Fit, count: int) -> Ints:
    """Return the parameters that promise the most beyond their penalties, best first.

    They reach as far as the chain's words do. Several motifs may make the same model, as raising
    `[C>T]G` and lowering `[C>T]H` do. The simplest stands for them, and in a tie one that raises.
    """
    chain, side = parent.chain, side_of(parent.chain.width // 2)
    per_site = site_weights(parent)
    tests = [_test_all(evidence, parent, single, per_site, side) for single in range(chain.singles)]
    penalties, ranked = np.add.outer(side.penalties, side.penalties).ravel(), []
    for single, (statistics, _) in enumerate(tests):
        margins = np.where(statistics > 0, statistics - penalties, -np.inf)
        wanted = min(_SPARE * count, len(margins) - 1)
        best = np.argpartition(-margins, wanted)[:wanted]
        ranked += [(-margins[place], single, place) for place in best if statistics[place] > 0]
    found: dict[int, None] = {}
    for _, single, place in sorted(ranked):
        scores = tests[single][1]
        same = np.flatnonzero(np.abs(np.abs(scores) / abs(scores[place]) - 1) < 1e-8)
        simplest = same[np.argmin(penalties[same] + (scores[same] < 0))]
        left, right = divmod(simplest, len(side.matches))
        flanks = side.left_codes[left] * len(LETTERS) ** REACH + side.right_codes[right]
        motif = motif_process(int(single * FLANKS + flanks), chain.symmetric)
        found[parameter_index(motif, chain.symmetric, lowers=bool(scores[simplest] < 0))] = None
        if len(found) == count:
            break
    return np.array([*found], np.int64)


def _test_all(
    evidence: Evidence, parent: Fit, single: int, per_site: Floats, side: Side
) -> tuple[Floats, Floats]:
    """Return for every motif of one change its statistic, and its score over the score's SD.

    The statistic is that of `selection.screen_candidates`: U² over the mean of the expected and the
    observed variance, after what the model's rates of the same change can absorb. It is 0 for a
    motif that cannot be tested.
    """
    chain, cells = parent.chain, _cells_of(parent.chain, single)
    counts, slopes, per_site = (
        x[cells] for x in (parent.counts, parent.jacobian[single], per_site)
    )
    site_scores, classes = slopes * per_site, len(chain.ages)
    site_information = np.tile((slopes * site_scores).reshape(-1, 4, classes).sum(axis=1), 4)
    scores, information = np.vecdot(counts, site_scores), np.vecdot(counts, site_information)

    change = chain.parameter(single).members[0]
    new = cells[:, BASES.index(change.after) * classes]
    design = chain.acts(parent.index)[:, new]
    sizes, axes = np.linalg.eigh((design * information) @ design.T)
    is_kept = sizes > 1e-9 * sizes.max()
    basis = (axes[:, is_kept] / np.sqrt(sizes[is_kept])).T @ design
    scores -= information * (basis @ scores @ basis)

    expected = sum_by_motif(side, information).clip(1e-100)
    own = expected - (sum_by_motif(side, basis * information) ** 2).sum(axis=0)
    score, observed = (
        sum_by_motif(side, scores),
        sum_by_motif(side, np.vecdot(counts, site_scores**2)),
    )
    own[own < _LEAST_OWN_SHARE * expected] = np.inf
    # What a motif's sites have changed more than expected, the other sites have changed less.
    excess = (observed / expected - 1) * (2 - expected / own)
    standardized = score / np.sqrt(own)
    statistics = 2 * standardized**2 / (2 + excess.clip(-1))
    if POSITION in evidence.clusterings:
        by_cluster = evidence.clusterings[POSITION][0].T[cells]
        of_clusters = np.stack([site_scores, site_information], axis=1) @ by_cluster
        statistics /= _inflation(side, of_clusters[:, 0], of_clusters[:, 1], score, expected)
    return statistics.ravel(), standardized.ravel()


def _inflation(side: Side, u: Floats, v: Floats, score: Floats, information: Floats) -> Floats:
    """Return by how much the positions widen each motif's variance, or ∞ if it has too few.

    u and v are the score and the information by [pair of flanks, cluster]. A position has one pair
    of flanks, so the variance among positions is a sum over these too: Σ (u − β v)², where β is
    the motif's scoring step. It is at least what the positions of all motifs suggest.
    """
    uu, uv, vv = sum_by_motif(side, np.array([np.vecdot(u, u), np.vecdot(u, v), np.vecdot(v, v)]))
    step = score / information
    own = (uu - 2 * step * uv + step**2 * vv) / information
    fewest, plain = np.full(vv.shape, FEWEST_MOTIF_POSITIONS), np.arange(1, 5)
    fewest[np.searchsorted(side.left_codes, plain), 0] = FEWEST_POSITIONS
    fewest[0, np.searchsorted(side.right_codes, plain * len(LETTERS))] = FEWEST_POSITIONS
    is_testable = information**2 >= (fewest - 0.5) * vv
    # The first entry is of the motif that matches everywhere.
    common = (own[0, 0] - 1) * information[0, 0] / max(vv[0, 0], 1e-100)
    inflation = np.maximum(own, 1 + max(common, 0) * vv / information)
    return np.where(is_testable, inflation, np.inf)


def rough_slopes(parent: Fit, candidates: Ints) -> Floats:
    """Return [candidate, cell]: the screen's derivatives of P by the motifs' rates."""
    chain = parent.chain
    slopes = chain.totals(chain.acts(candidates))
    for slope, number in zip(slopes, candidates, strict=True):
        motif = chain.parameter(number)
        single = parameter_index(motif.members[0].single, chain.symmetric)
        slope *= motif.sign * parent.jacobian[single]
    return slopes
