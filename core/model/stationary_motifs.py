"""The stationary state of an infinitely long sequence under a model with motifs.

The unknowns are the frequencies of the 256 words of four bases. Closing their equations with
f(abcde) = f(abcd) f(bcde) / f(bcd) gives each site of a word its mean rates over the bases beyond
the word. So f is the fixed point of the stationary state of a chain with 256 states.

To solve that chain again for every model and round would be slow. Models of one batch are alike, so
the inverse of the first one's equations corrects them all (the chord method).
"""

import numpy as np

from dinucfit.core.arrays import Floats

_LENGTH, _WORDS = 4, 256
_MAX_ROUNDS, _ROUNDS_UNDAMPED = 400, 40
# The first model is solved exactly until no frequency moves by more than this.
_ROUGH = 1e-4
_MODELS_AT_ONCE = 128
_TINY = 1e-30


def stationary_fourmers(rates: Floats, tolerance: float) -> Floats:
    """Return f[model, word] from rates[model, 5-mer and new middle base], or NaN if not found."""
    result = np.full((len(rates), _WORDS), np.nan)
    rates = rates / rates.mean(axis=1, keepdims=True)
    waiting = np.arange(len(rates))
    while len(waiting):
        start, inverse = _solve_roughly(rates[waiting[0], :, None])
        for first in range(0, len(waiting), _MODELS_AT_ONCE):
            rows = waiting[first : first + _MODELS_AT_ONCE]
            result[rows] = _correct(rates[rows].T.copy(), start, inverse, tolerance).T
            if np.isnan(result[rows, 0]).mean() > 0.5:
                break
        # Those that were too unlike the first get another turn.
        waiting = waiting[1:][np.isnan(result[waiting[1:], 0])]
    return result


def _site_rates(rates: Floats, frequencies: Floats) -> list[Floats]:
    """Return for each site of a word its rates, as [word, new base, model].

    Here and below the models lie along the last axis, which makes numpy's loops long.
    """
    models = frequencies.shape[-1]
    before, after = frequencies.reshape(4, 64, models), frequencies.reshape(64, 4, models)
    before, after = before / before.sum(axis=0), after / after.sum(axis=1, keepdims=True)
    second = np.einsum("atm,atdnm->tdnm", before, rates.reshape(4, 64, 4, 4, models))
    first = np.einsum("atm,atnm->tnm", before, second.reshape(4, 64, 4, models))
    third = np.einsum("tem,atenm->atnm", after, rates.reshape(4, 64, 4, 4, models))
    fourth = np.einsum("tem,tenm->tnm", after, third.reshape(64, 4, 4, models))
    each = first.repeat(4, axis=0), second, third, np.tile(fourth, (4, 1, 1))
    return [own.reshape(_WORDS, 4, models) for own in each]


def _solve_roughly(rates: Floats) -> tuple[Floats, Floats]:
    """Return one model's frequencies near their fixed point, and the inverse of its equations."""
    frequencies, words = np.full((_WORDS, 1), 1 / _WORDS), np.arange(_WORDS)[:, None]
    for round_ in range(_ROUNDS_UNDAMPED):
        balance = np.zeros((_WORDS, _WORDS))
        for site, own in enumerate(_site_rates(rates, frequencies)):
            shift = 2 * (_LENGTH - 1 - site)
            balance[words & ~(3 << shift) | np.arange(4) << shift, words] += own[:, :, 0]
        balance -= np.diag(balance.sum(axis=0))
        balance[0] = 1
        solved = np.linalg.solve(balance, np.eye(_WORDS, 1)).clip(_TINY)
        is_near = np.abs(solved - frequencies).max() < _ROUGH
        frequencies = solved if round_ < 10 else (solved + frequencies) / 2
        if is_near:
            break
    return frequencies, np.asarray(np.linalg.inv(balance), float)


def _correct(rates: Floats, start: Floats, inverse: Floats, tolerance: float) -> Floats:
    """Return f[word, model], with NaN for the models that these equations do not lead there."""
    rows = np.arange(rates.shape[1])
    result, current = np.full((_WORDS, len(rows)), np.nan), start.repeat(len(rows), axis=1)
    for round_ in range(_MAX_ROUNDS):
        gain = np.zeros_like(current)
        for site, own in enumerate(_site_rates(rates, current)):
            flows = (own * current[:, None]).reshape(4**site, 4, -1, 4, len(rows))
            gain += (flows.sum(axis=1).swapaxes(1, 2) - flows.sum(axis=3)).reshape(gain.shape)
        gain[0] = current.sum(axis=0) - 1
        step = inverse @ gain
        # Damping ends the oscillation that very strong processes can cause.
        current = (current - step / (1 + (round_ > _ROUNDS_UNDAMPED))).clip(_TINY)
        size = np.abs(step).sum(axis=0)
        result[:, rows[size < tolerance]] = current[:, size < tolerance]
        goes_on = (size >= tolerance) & (size < 2)
        if not goes_on.any():
            break
        if not goes_on.all():
            rows, rates, current = rows[goes_on], rates[:, goes_on], current[:, goes_on]
    return result
