"""The rates that motifs give to the 5-mers, and the chain's generators for models with motifs.

A motif spans up to five bases, so its generator is no sum over small windows, as those of the
paper's processes are. It is sparse instead: a word can only become one that differs in one base.
"""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, Protocol

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.processes import IUPAC, LETTERS, REACH, Process, parameter_at, parameters

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

# [letter, base]: 1 where the IUPAC letter stands for the base.
MATCHES: Floats = np.array([[base in IUPAC[letter] for base in BASES] for letter in LETTERS], float)


def has_motifs(symmetric: bool, index: Ints) -> bool:
    """Return whether any of the parameters is not among the paper's."""
    return bool(index.max(initial=0) >= len(parameters(symmetric)))


def signs(symmetric: bool, index: Ints) -> Floats:
    """Return −1 for each parameter that lowers a rate, and 1 for the others."""
    return np.array([parameter_at(number, symmetric).sign for number in index.tolist()], float)


def _masks(process: Process) -> Floats:
    """Return [site, base]: the bases that the process accepts, at the five sites around it."""
    word = process.flanks[:REACH] + process.single.before + process.flanks[REACH:]
    return MATCHES[[LETTERS.index(letter) for letter in word]]


def _outer(masks: Floats) -> Floats:
    """Return for each word whether every site's mask accepts its base."""
    product = np.ones(1)
    for mask in masks:
        product = np.outer(product, mask).ravel()
    return product


@lru_cache(256)
def fivemer_rates(symmetric: bool, number: int) -> Floats:
    """Return [5-mer, new middle base]: what one unit of a parameter adds to the rates."""
    parameter, table = parameter_at(number, symmetric), np.zeros((4 ** (2 * REACH + 1), 4))
    for process in parameter.members:
        table[:, BASES.index(process.single.after)] += parameter.sign * _outer(_masks(process))
    table.flags.writeable = False
    return table


def stacked_rates(symmetric: bool, index: Ints) -> Floats:
    """Return `fivemer_rates` as [parameter, 5-mer and new base]."""
    return np.array([fivemer_rates(symmetric, number).ravel() for number in index.tolist()])


def lowered_totals(symmetric: bool, index: Ints) -> Floats:
    """Return [total, parameter]: the sums of a model's rates that must stay at 0 or above.

    There is one for each kind of context in which some motif lowers the rate.
    """
    return _lowered_totals(symmetric, tuple(index.tolist()))


@lru_cache(256)
def _lowered_totals(symmetric: bool, index: tuple[int, ...]) -> Floats:
    if not any(parameter_at(number, symmetric).lowers for number in index):
        return np.zeros((0, len(index)))
    totals = stacked_rates(symmetric, np.array(index)).T
    distinct = {total.tobytes(): total for total in totals[totals.min(axis=1) < 0] + 0.0}
    return np.array(list(distinct.values()))


class Surroundings:
    """The bases beyond the ends of a chain's word, over which a motif is averaged there.

    They follow the ancestor's triplet frequencies, as a Markov chain of the second order. Without
    these, all bases are equally likely, and the paper's processes are cut off as in the paper.
    """

    def __init__(self, triplets: Floats | None = None) -> None:
        self.are_known = triplets is not None
        counts = np.ones((4, 4, 4)) + (0 if triplets is None else triplets.reshape(4, 4, 4))
        # The same on both strands, or a word and its reverse complement would differ.
        counts += counts[::-1, ::-1, ::-1].T
        self._before, self._after = counts / counts.sum(axis=0), counts / counts.sum(2)[..., None]

    def outer_bases(self) -> Floats:
        """Return [base before, triplet, base after]: their chance, given the triplet."""
        chances: Floats = np.einsum("abc,cde->abcde", self._before, self._after)
        return chances.reshape(4, 64, 4)

    def match_left(self, masks: Floats) -> Floats:
        """Return by a word's first two bases the chance that the two before it match the masks."""
        chance: Floats = np.einsum(
            "a,abc,b,bcd->cd", masks[0], self._before, masks[1], self._before
        )
        return chance.ravel()

    def match_right(self, masks: Floats) -> Floats:
        """Return by a word's last two bases the chance that the two after it match the masks."""
        chance: Floats = np.einsum("abc,c,bcd,d->ab", self._after, masks[0], self._after, masks[1])
        return chance.ravel()


UNKNOWN_SURROUNDINGS = Surroundings()


@cache
def _targets(width: int) -> Ints:
    """Return [word, move]: the word itself, and then those that differ from it in one base."""
    flips = [flip << 2 * (width - 1 - site) for site in range(width) for flip in (1, 2, 3)]
    targets: Ints = np.arange(4**width)[:, None] ^ np.array([0, *flips])
    return targets


def _site_rates(process: Process, site: int, width: int, surroundings: Surroundings) -> Floats:
    """Return for each word how far the process acts on one of its sites, from 0 to 1."""
    masks = np.ones((width + 2 * REACH, 4))
    masks[site : site + 2 * REACH + 1] = _masks(process)
    rates = _outer(masks[REACH:-REACH]).reshape(16, -1)
    rates *= surroundings.match_left(masks[:REACH])[:, None]
    return (rates.reshape(-1, 16) * surroundings.match_right(masks[-REACH:])).ravel()


@lru_cache(96)
def _moves(symmetric: bool, number: int, width: int, surroundings: Surroundings) -> Floats:
    """Return a parameter's generator, laid out like `_targets`."""
    parameter, moves = parameter_at(number, symmetric), np.zeros(_targets(width).shape)
    is_cut_off = number < len(parameters(symmetric)) and not surroundings.are_known
    for process in parameter.members:
        flip = BASES.index(process.single.before) ^ BASES.index(process.single.after)
        first, last = (len(process.left), len(process.right)) if is_cut_off else (0, 0)
        for site in range(first, width - last):
            moves[:, 3 * site + flip] += _site_rates(process, site, width, surroundings)
    moves[:, 0] = -moves.sum(axis=1)
    return parameter.sign * moves


@lru_cache(256)
def middle_changes(symmetric: bool, number: int, width: int, surroundings: Surroundings) -> Floats:
    """Return [new base, word]: how far a parameter acts on the middle base, from 0 to 1."""
    table = np.zeros((4, 4**width))
    for process in parameter_at(number, symmetric).members:
        rates = _site_rates(process, width // 2, width, surroundings)
        table[BASES.index(process.single.after)] += rates
    return table


class Operator(Protocol):
    """A matrix for each model of a batch, or one for each of its parameters."""

    def apply(self, vectors: Floats, out: Floats) -> None:
        """Multiply each of (..., vector, state). Those two axes of `out` must be contiguous."""

    def transposed(self) -> "Operator": ...


class _SparseOperator:
    """One block-diagonal matrix for the whole batch."""

    def __init__(self, matrix: "csr_array | csc_array") -> None:
        self._matrix = matrix

    @classmethod
    def of(cls, values: Floats, width: int) -> "_SparseOperator":
        """Return the operator with the entries [model, ..., word, move]."""
        from scipy.sparse import csr_array  # Slow to import, and not needed by default.

        states, moves = values.shape[-2:]
        origins = states * np.arange(len(values), dtype=np.int32)
        columns = np.empty(values.shape, np.int32)
        columns[:] = _targets(width).astype(np.int32)
        columns += origins.reshape(-1, *[1] * (values.ndim - 1))
        bounds = np.arange(0, values.size + 1, moves, dtype=np.int32)
        shape = len(bounds) - 1, states * len(values)
        matrix = csr_array((values.ravel(), columns.ravel(), bounds), shape)
        if values.ndim > 3:
            matrix.eliminate_zeros()
        return cls(matrix)

    def apply(self, vectors: Floats, out: Floats) -> None:
        count, states = vectors.shape[-2:]
        if count <= 4:
            # scipy is faster with a few vectors one by one.
            for k in range(count):
                product = self._matrix @ vectors[..., k, :].ravel()
                out[..., k, :] = product.reshape(*out.shape[:-2], states)
        else:
            product = self._matrix @ vectors.mT.reshape(-1, count)
            out[...] = product.reshape(*out.shape[:-2], states, count).mT

    def transposed(self) -> "_SparseOperator":
        return _SparseOperator(self._matrix.T)


class MotifGenerators:
    """The generators G of some parameters, of which any may be a motif."""

    def __init__(self, symmetric: bool, used: Ints, width: int, surroundings: Surroundings) -> None:
        self._width = width
        self._moves = np.array([_moves(symmetric, k, width, surroundings) for k in used.tolist()])

    def largest_exit_rates(self, rates: Floats) -> Floats:
        largest: Floats = (-rates @ self._moves[:, :, 0]).max(axis=1)
        return largest

    def step(self, rates: Floats) -> Operator:
        values = np.tensordot(rates, self._moves, axes=1)
        values[:, :, 0] += 1
        return _SparseOperator.of(values, self._width)

    def each(self, places: Ints) -> Operator:
        return _SparseOperator.of(self._moves[places], self._width)

    def gradient(self, left: Floats, right: Floats) -> Floats:
        targets, flows = _targets(self._width), []
        for one, other in zip(left, right, strict=True):
            by_word, at_targets = (x.reshape(-1, len(targets)).T.copy() for x in (one, other))
            flows.append((at_targets.take(targets, axis=0) @ by_word[:, :, None]).ravel())
        gradient: Floats = np.array(flows) @ self._moves.reshape(len(self._moves), -1).T
        return gradient
