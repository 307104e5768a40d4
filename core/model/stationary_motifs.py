"""The stationary state of an infinitely long sequence under a model with motifs.

The unknowns are the frequencies of the 256 words of four bases. Closing their equations with
f(abcde) = f(abcd) f(bcde) / f(bcd) gives each site of a word its mean rates over the bases beyond
the word. So f is the fixed point of the stationary state of a chain with 256 states. Words
of five bases are more exact, and several times as slow.

To solve that chain again for every model and round would be slow. Models of one batch are alike, so
the inverse of the first one's equations corrects them all (the chord method).
"""

import numpy as np

from dinucfit.core.arrays import Floats

_MAX_ROUNDS, _ROUNDS_UNDAMPED = 400, 40
# The first model is solved exactly until no frequency moves by more than this.
_ROUGH = 1e-4
_MODELS_AT_ONCE = 128
_TINY = 1e-30


def stationary_words(rates: Floats, length: int, tolerance: float) -> Floats:
    """Return f[model, word] from rates[model, 5-mer and new middle base], or NaN if not found.

    The words have a `length` of 4 or 5.
    """
    result = np.full((len(rates), 4**length), np.nan)
    rates = rates / rates.mean(axis=1, keepdims=True)
    waiting = np.arange(len(rates))
    while len(waiting):
        start, inverse = _solve_roughly(rates[waiting[0], :, None], length)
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
    words, models = frequencies.shape
    before, after = frequencies.reshape(4, -1, models), frequencies.reshape(-1, 4, models)
    before, after = before / before.sum(axis=0), after / after.sum(axis=1, keepdims=True)

    def to_left(own: Floats) -> Floats:
        mean: Floats = np.einsum("atm,atnm->tnm", before, own.reshape(4, -1, 4, models))
        return mean.repeat(4, axis=0)

    def to_right(own: Floats) -> Floats:
        mean = np.einsum("tem,tenm->tnm", after, own.reshape(-1, 4, 4, models))
        return np.tile(mean, (4, 1, 1))

    if words == 4**5:
        inner = [to_left(rates), rates, to_right(rates)]
    else:
        by_base = rates.reshape(4, 64, 4, 4, models)
        inner = [
            np.einsum("atm,atdnm->tdnm", before, by_base),
            np.einsum("tem,atenm->atnm", after, by_base),
        ]
    each = to_left(inner[0]), *inner, to_right(inner[-1])
    return [own.reshape(words, 4, models) for own in each]


def _solve_roughly(rates: Floats, length: int) -> tuple[Floats, Floats]:
    """Return one model's frequencies near their fixed point, and the inverse of its equations."""
    size = 4**length
    frequencies, words = np.full((size, 1), 1 / size), np.arange(size)[:, None]
    for round_ in range(_ROUNDS_UNDAMPED):
        balance = np.zeros((size, size))
        for site, own in enumerate(_site_rates(rates, frequencies)):
            shift = 2 * (length - 1 - site)
            balance[words & ~(3 << shift) | np.arange(4) << shift, words] += own[:, :, 0]
        balance -= np.diag(balance.sum(axis=0))
        balance[0] = 1
        solved = np.linalg.solve(balance, np.eye(size, 1)).clip(_TINY)
        is_near = np.abs(solved - frequencies).max() < _ROUGH
        frequencies = solved if round_ < 10 else (solved + frequencies) / 2
        if is_near:
            break
    return frequencies, np.asarray(np.linalg.inv(balance), float)


def _correct(rates: Floats, start: Floats, inverse: Floats, tolerance: float) -> Floats:
    """Return f[word, model], with NaN for the models that these equations do not lead there."""
    rows = np.arange(rates.shape[1])
    result, current = np.full((len(start), len(rows)), np.nan), start.repeat(len(rows), axis=1)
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
