"""Equation 1 of the paper as matrices: the generator is Q = Σ rate[k] · G[k]."""

from functools import cache

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import words
from dinucfit.core.processes import parameters


@cache
def generators(symmetric: bool, length: int, first_single: int = 0) -> Floats:
    """G[parameter, from, to] on the words of that length, cut off from their neighbors.

    Single-base processes act from site `first_single` on, so that two words that share a site
    can be added without counting it twice.
    """
    size = 4**length
    states = np.arange(size)
    table = parameters(symmetric)
    matrices = np.zeros((len(table), size, size))
    for matrix, parameter in zip(matrices, table, strict=True):
        for process in parameter.members:
            span = len(process.before)
            before, after = words(span).index(process.before), words(span).index(process.after)
            for site in range(0 if process.has_neighbor else first_single, length - span + 1):
                place = 4 ** (length - span - site)
                hit = states[states // place % 4**span == before]
                matrix[hit, hit + (after - before) * place] += 1
                matrix[hit, hit] -= 1
    matrices.flags.writeable = False
    return matrices
