"""How far a fit is misled by cutting the context off at three bases, or at five.

The fitted model, run on a wider context, gives the table to expect if that model were the truth.
Whatever a fit then finds in that table beyond the model is the approximation's doing.
"""

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, triplet_table
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.optimizer import maximize
from dinucfit.core.inference.selection import Selection
from dinucfit.core.model.chain import chain_for
from dinucfit.core.result.base import Notice
from dinucfit.core.result.models import Model

# An artifact below this moves the root of the statistic by less than its own SD.
_NEGLIGIBLE_STATISTIC = 1.0
# The artifact comes out too small, because it is predicted from biased rates and a context that
# is itself cut off.
_MARGIN = 1.5


def approximation_notices(
    selection: Selection, models: list[Model], table: Ints, threshold: float, advice: str = ""
) -> list[Notice]:
    """For an analysis of the site table `table`. `advice` replaces the usual remedy."""
    width = selection.fits[0].chain.width
    composition = _wider_composition(table, width)
    word, remedy = "triplet" if width == 3 else "fivemer", None
    name = "triplet" if width == 3 else "5-mer"
    if width == 5:
        advice = "No wider context is available; allow for it when you quote the result."
    elif not advice and table[:FIVEMERS].any():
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
                    f"In the {len(fit.index)} parameter model the {name} approximation shifts "
                    f"{rate.label} by about {bias:+.2g}, which is {size:.1f} times its SD."
                )
        if k + 1 < len(models):
            child, lrt = selection.fits[k + 1], models[k + 1].lrt or 0
            wider = maximize(fit.chain, expected, child.index, np.append(own.rates[0], 0))
            artifact = 2 * (wider.log_likelihood[0] - own.log_likelihood[0])
            # Without the process, the root of the statistic is the artifact's root plus noise.
            explained = _MARGIN * max(artifact, 0) ** 0.5 + threshold**0.5
            if artifact > _NEGLIGIBLE_STATISTIC and lrt**0.5 <= explained:
                text = (
                    f"{child.parameters[-1].label} may not be real. Its −2 log λ is {lrt:,.0f}, "
                    f"and the {name} approximation alone would give about {artifact:,.0f}."
                )
                found.append((f"{word}_artifact", text, [child.parameters[-1].id]))
    if bias_text:
        found.append((f"{word}_bias", bias_text, []))
    return [
        Notice(code=code, message=f"{text} {advice}", processes=ids, remedy=remedy)
        for code, text, ids in found
    ]


def _expected_counts(fit: Fit, composition: Floats) -> Floats:
    wide = chain_for(fit.chain.symmetric, fit.chain.width + 2)
    chances = wide.probabilities(fit.index[None], fit.rates[None])[0]
    table = composition[:, None] * chances[wide.cell_of]
    return fit.chain.fold(table.reshape(4, -1, 4, 4).sum(axis=(0, 2)))


def _wider_composition(table: Ints, width: int) -> Floats:
    """Sites by the ancestral word that is one base longer at each end."""
    fivemers, rest = table[:FIVEMERS].sum(axis=1), table[FIVEMERS:].sum(axis=1)
    if width == 5:
        return _with_flanks(fivemers, fivemers)
    composition: Floats = fivemers + _with_flanks(rest, triplet_table(table).sum(axis=1))
    return composition


def _with_flanks(sites: Ints, frequencies: Ints) -> Floats:
    """Flanks that were not counted are taken to follow the frequencies of the words."""
    left, right = (frequencies + 1e-9).reshape(4, -1), (frequencies + 1e-9).reshape(-1, 4)
    before = (left / left.sum(axis=0)).repeat(4, axis=1)
    after = np.tile(right / right.sum(axis=1, keepdims=True), (4, 1))
    flanked: Floats = (before[:, :, None] * (sites[:, None] * after)).ravel()
    return flanked
