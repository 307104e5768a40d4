"""How far the triplet approximation has misled a fit.

The fitted model, run on 5-mers, gives the table to expect if that model were the truth. Whatever
a triplet fit then finds in that table beyond the model is the approximation's doing.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.counts import FIVEMERS, triplet_table
from core.inference.fit import Fit
from core.inference.optimizer import maximize
from core.inference.selection import Selection
from core.inference.sites import as_triplets
from core.model.chain import chain_for
from core.result.base import Notice
from core.result.models import Model

# An artifact below this moves the root of the statistic by less than its own SD.
_NEGLIGIBLE_STATISTIC = 1.0


def approximation_notices(
    selection: Selection, models: list[Model], table: Ints, threshold: float, advice: str = ""
) -> list[Notice]:
    """For a triplet analysis of the site table `table`. `advice` replaces that on context 5."""
    composition = _fivemer_composition(table)
    remedy = None
    if not advice and table[:FIVEMERS].any():
        advice, remedy = "Set context to 5.", {"context": 5}
    advice = advice or "Analyze the alignments, not their triplet counts, with context 5."
    found: list[tuple[str, str, list[str]]] = []
    worst_bias, bias_text = 1.0, ""
    for k, (fit, model) in enumerate(zip(selection.fits, models, strict=True)):
        if not fit.reliable or len(fit.index) == fit.chain.singles:
            continue
        expected = _expected_counts(fit, composition)
        own = maximize(fit.chain, expected, fit.index, fit.rates)
        for rate, bias, sd in zip(model.rates, own.rates[0] - fit.rates, fit.sd, strict=True):
            if rate.status == "ok" and (size := abs(bias) / (rate.sd or sd)) > worst_bias:
                worst_bias = size
                bias_text = (
                    f"In the {len(fit.index)} parameter model the triplet approximation shifts "
                    f"{rate.label} by about {bias:+.2g}, which is {size:.1f} times its SD."
                )
        if k + 1 < len(models):
            child, lrt = selection.fits[k + 1], models[k + 1].lrt or 0
            wider = maximize(fit.chain, expected, child.index, np.append(own.rates[0], 0))
            artifact = 2 * (wider.log_likelihood[0] - own.log_likelihood[0])
            # Without the process, the root of the statistic is the artifact's root plus noise.
            if artifact > _NEGLIGIBLE_STATISTIC and lrt**0.5 - artifact**0.5 <= threshold**0.5:
                text = (
                    f"{child.parameters[-1].label} may not be real. Its −2 log λ is {lrt:,.0f}, "
                    f"and the triplet approximation alone would give about {artifact:,.0f}."
                )
                found.append(("triplet_artifact", text, [child.parameters[-1].id]))
    if bias_text:
        found.append(("triplet_bias", bias_text, []))
    return [
        Notice(code=code, message=f"{text} {advice}", processes=ids, remedy=remedy)
        for code, text, ids in found
    ]


def _expected_counts(fit: Fit, composition: Floats) -> Floats:
    wide = chain_for(fit.chain.symmetric, 5)
    chances = wide.probabilities(fit.index[None], fit.rates[None])[0]
    return fit.chain.fold(as_triplets(composition[:, None] * chances[wide.cell_of]))


def _fivemer_composition(table: Ints) -> Floats:
    """Sites by ancestral 5-mer. Flanks that were not counted follow the triplet frequencies."""
    triplets = triplet_table(table).sum(axis=1) + 1e-9
    left, right = triplets.reshape(4, 16), triplets.reshape(16, 4)
    before = (left / left.sum(axis=0)).repeat(4, axis=1)
    after = np.tile(right / right.sum(axis=1, keepdims=True), (4, 1))
    guessed = before[:, :, None] * (table[FIVEMERS:].sum(axis=1)[:, None] * after)
    composition: Floats = table[:FIVEMERS].sum(axis=1) + guessed.ravel()
    return composition
