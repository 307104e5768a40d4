"""The motifs that outlying positions have in common.

Masking judges a position by its two nearest neighbors, so the sites of a wider motif, such as the
CHG of plants, stand out. They differ from true outliers by sharing their change and their letters.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dinucfit.core.arrays import Bools, Floats
from dinucfit.core.bases import BASES
from dinucfit.core.counts import FIVEMERS, ROWS, Groups
from dinucfit.core.inference.evidence import FEWEST_MOTIF_POSITIONS
from dinucfit.core.inference.motif_screen import side_of, sum_by_motif
from dinucfit.core.inference.sites import commonest_rows
from dinucfit.core.model.chain import chain_for
from dinucfit.core.processes import REACH, SINGLES
from dinucfit.core.result.document import MaskedPosition

# As a process must pass it by default, before the penalties of its letters.
_THRESHOLD = 15
_FEWEST_OUTLIERS = 4


def find_shared_motifs(families: Iterable[tuple[Groups, Sequence[MaskedPosition]]]) -> Bools:
    """Return which cells of a site table lie in a motif that holds far more outliers than chance.

    Each family comes with its sites by position, and what masking has found among them.
    """
    positions, outliers = np.zeros((2, ROWS, 4))
    for profile, masked in families:
        places, rows = commonest_rows(profile)
        np.add.at(positions, rows, 1)
        for each in masked:
            if each.change:
                outliers[
                    rows[np.searchsorted(places, each.position)], BASES.index(each.change[-1])
                ] += 1
    shared = np.zeros((ROWS, 4), bool)
    if outliers.sum() < _FEWEST_OUTLIERS:
        return shared
    chain = chain_for(True, 5)
    positions, outliers = chain.fold(positions[:FIVEMERS]), chain.fold(outliers[:FIVEMERS])
    is_shared = np.zeros(chain.cells, bool)
    for old, new in (single.split(">") for single in SINGLES):
        cells = chain.cell_of[chain.middle == BASES.index(old), BASES.index(new)]
        while (matched := _richest_motif(positions[cells], outliers[cells])) is not None:
            is_shared[cells[matched]] = True
            positions[cells[matched]] = outliers[cells[matched]] = 0
    shared[:FIVEMERS] = is_shared[chain.cell_of]
    return shared


def _richest_motif(positions: Floats, outliers: Floats) -> Bools | None:
    """Return the flanks of the motif that is richest in outliers, if it passes the threshold.

    Both arguments are by pair of flanks. The statistic is that of the G test of a 2 x 2 table.
    """
    if outliers.sum() < _FEWEST_OUTLIERS:
        return None
    side = side_of(REACH)
    inside, hits = sum_by_motif(side, np.array([positions, outliers]))
    outside, rest = positions.sum() - inside, outliers.sum() - hits
    statistics = 2 * (_log_likelihood(hits, inside) + _log_likelihood(rest, outside))
    statistics -= 2 * _log_likelihood(outliers.sum(keepdims=True), positions.sum(keepdims=True))
    is_rich = (hits * outside > rest * inside) & (inside >= FEWEST_MOTIF_POSITIONS)
    margins = is_rich * statistics - np.add.outer(side.penalties, side.penalties)
    left, right = np.unravel_index(margins.argmax(), margins.shape)
    flanks: Bools = np.outer(side.matches[left], side.matches[right]).ravel() > 0
    return flanks if margins.max() > _THRESHOLD else None


def _log_likelihood(hits: Floats, trials: Floats) -> Floats:
    """Return that of a binomial at its best probability."""
    terms = (count * np.log(count.clip(1) / trials.clip(1)) for count in (hits, trials - hits))
    return np.asarray(sum(terms))
