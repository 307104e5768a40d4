"""Infers masters by EM (Dempster, Laird and Rubin 1977).

One round takes these steps, for all families of a pile-up at once:

1. Each copy is spread over the classes of age, given the masters so far.
2. The copies are piled up by position and class, and forward-backward gives the masters' posterior
   from the copies alone.
3. How well that predicts a family's library sequence gives the probability of each of its kinds.
4. The posterior is averaged over the kinds.
5. The shared parameters are refitted to the counts that this posterior expects.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.masters.model import MASTER, VOTE, WITNESS, MasterModel
from dinucfit.core.masters.pileup import UNKNOWN, Pileup, Singles
from dinucfit.core.model.chain import Chain
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.progress import Progress, silent

# A family shows the age of its library sequence if two copies share so many of its positions.
FEWEST_SHARED = 30
_FEWEST_TELLING_FAMILIES = 3
# Beyond this relative age of the library, one copy beside it cannot show a direction.
MOST_LIBRARY_AGE = 0.25
# With a smaller share of uncertain sites, the masters cost next to none of the information.
CERTAIN = 1e-4
_CLASSES, _MOST_ROUNDS, _MOST_ROUNDS_WITHOUT_REFIT = 9, 20, 4
# Rounds end when Σ (change of an expected count)² / count is below this: a step of about 0.15 SD.
_SETTLED = 0.02
# The share of a vote's bases that are not the commonest among the copies.
_STRAY_VOTES = 0.003
_NEGLIGIBLE = 1e-4
# Every position has effects of its own, which very many copies would show as a wrong context. So
# the copies at one position weigh as so many at most.
_MOST_WEIGHT = 40
_MIDDLE = np.eye(4, dtype=np.float32)[np.arange(64) // 4 % 4]


@dataclass(frozen=True, eq=False)
class Posterior:
    """What is known of the masters of a pile-up after a round."""

    pileup: Pileup
    model: MasterModel
    # [column, triplet]
    triplets: Singles
    # [copy, class]
    copy_ages: Floats
    # The witnesses among the copies, as [column, symbol, class].
    piled: Singles
    # [family, kind]: the probabilities, and the likelihoods that they came from.
    kinds: Floats
    kind_likelihoods: Floats

    @cached_property
    def bases(self) -> Floats:
        """[column, base]"""
        return (self.triplets @ _MIDDLE).astype(float)

    @cached_property
    def table(self) -> Floats:
        """The expected counts of the families that inform the model, as [triplet, base, class]."""
        weights = self.triplets
        if not self.informs.all():
            weights = weights * self.informs[self.pileup.family, None]
        sums = weights.T @ self.piled.reshape(len(weights), -1)
        table: Floats = sums.reshape(64, UNKNOWN + 1, 4, -1).sum(axis=1, dtype=float)
        return table

    @cached_property
    def informs(self) -> Bools:
        """The families that the shared parameters are fitted to."""
        is_telling = tells_library_age(self.pileup)
        if self.model.is_directed and self.model.relative_library_age > MOST_LIBRARY_AGE:
            return is_telling | ~is_telling.any()
        return np.ones_like(is_telling)

    @cached_property
    def uncertain_sites(self) -> Floats:
        """Each family's sites, each counted by the chance that two draws of its base differ."""
        return self.pileup.by_family((1 - (self.bases**2).sum(axis=1)) * self.pileup.depth)

    @cached_property
    def library_errors(self) -> Floats:
        """For each column, the probability that the library's base is not the master's."""
        library = self.pileup.library
        return np.where(library == UNKNOWN, 0, 1 - self.bases[np.arange(len(library)), library % 4])


def tells_library_age(pileup: Pileup) -> Bools:
    """Return the families whose copies overlap enough to show the library's own changes."""
    return pileup.by_family(pileup.depth > 1) >= FEWEST_SHARED


def first_model(pileup: Pileup, chain: Chain, *, is_directed: bool = True) -> MasterModel:
    """Return a start, with the CpG process and with classes of age that span the copies."""
    reference = _first_bases(pileup)
    differs = pileup.by_copy(1.0 * (reference[:, None, None] != np.arange(4)[:, None]))[:, 0]
    share = ((differs + 0.5) / (np.diff(pileup.bounds) + 5)).clip(0.002, 0.5)
    low, high = -0.75 * np.log(1 - np.quantile(share, [0.02, 0.99]) / 0.75)
    # Half of a copy's differences may be the library's, and many may be at CpGs.
    ages = np.linspace(np.sqrt(low / 3), np.sqrt(high * 1.1), _CLASSES) ** 2
    cpg = parameter_index(CPG, chain.symmetric)
    index = np.append(np.arange(chain.singles), [cpg] if chain.symmetric else [cpg, cpg + 1])
    is_transition = [
        {each.before, each.after} in ({"A", "G"}, {"C", "T"})
        for each in (chain.parameters[i].members[0] for i in index)
    ]
    rates = np.where(index < chain.singles, np.where(is_transition, 0.6, 0.2), 2.0)
    pairs = np.bincount(reference[:-1] * 4 + reference[1:], minlength=16).reshape(4, 4) + 10.0
    model = MasterModel(
        chain, index, rates, ages, np.full(_CLASSES, 1 / _CLASSES), pairs / pairs.sum(), np.ones(0)
    )
    prior = _kind_pseudocounts(model)
    return replace(
        model,
        kind_prior=prior / prior.sum(),
        relative_library_age=0.0 if is_directed else 1.0,
        is_directed=is_directed,
    )


def _first_bases(pileup: Pileup) -> Ints:
    return np.where(pileup.library == UNKNOWN, pileup.votes.argmax(axis=1), pileup.library)


def _kind_pseudocounts(model: MasterModel) -> Floats:
    ages = len(model.library_ages)
    return np.array([0.5, 0.1, *[0.4 / ages] * ages])


def fit_masters(
    pileup: Pileup,
    model: MasterModel,
    is_derived: Bools,
    progress: Progress = silent,
    *,
    refit: bool = True,
    tolerance: float = _SETTLED,
) -> Posterior:
    """Return the masters' posterior after as many rounds as it takes to settle.

    `is_derived` marks the families whose library sequence was made from these copies, or that have
    none. Without `refit` the shared parameters stay as they are.
    """
    bases = _first_bases(pileup)
    triplets = np.eye(64, dtype=np.float32)[np.roll(bases, 1) * 16 + bases * 4 + np.roll(bases, -1)]
    before = np.zeros((64, 4))
    for done in range(_MOST_ROUNDS if refit else _MOST_ROUNDS_WITHOUT_REFIT):
        progress("Inferring the masters", done / _MOST_ROUNDS)
        copy_ages = _weigh_copies(pileup, model, triplets)
        piled = pileup.by_age(copy_ages * pileup.is_witness[:, None])
        found = _infer(pileup, model, copy_ages, piled, is_derived)
        table = found.table.sum(axis=2)
        is_settled = ((table - before) ** 2 / (table + 1)).sum() < tolerance
        # Where the masters are certain, better ages of the copies would not change them.
        is_certain = found.uncertain_sites.sum() < CERTAIN * pileup.depth.sum()
        if is_settled or (is_certain and not refit):
            break
        triplets, before = found.triplets, table
        if refit:
            model = _refit(found, is_derived)
    return found


def _weigh_copies(pileup: Pileup, model: MasterModel, triplets: Singles) -> Floats:
    """Return each copy's posterior over the classes of age, from its expected log-likelihood."""
    log_p = np.log(model.probabilities[:, :, -len(model.ages) :]).astype(np.float32)
    logs = pileup.by_copy((triplets @ log_p.reshape(64, -1)).reshape(len(triplets), 4, -1))
    weights = _normalized(_relative(logs) * model.age_prior)
    return _normalized(weights * (weights > 0.01))


def _infer(
    pileup: Pileup, model: MasterModel, copy_ages: Floats, piled: Singles, is_derived: Bools
) -> Posterior:
    """Return the posterior for given ages of the copies: steps 2 to 4 of a round."""
    logs = _log_weights_of_copies(pileup, model, piled)
    from_copies = model.posterior(logs.copy())
    is_telling = tells_library_age(pileup)
    likelihoods = _kind_likelihoods(pileup, model, from_copies)
    kinds = _normalized(likelihoods * model.kind_prior)
    if not is_telling.all():
        kinds[~is_telling] = _assumed_kinds(pileup, model, copy_ages)[~is_telling]
    kinds[is_derived] = np.arange(kinds.shape[1]) == VOTE
    triplets = _average_over_kinds(pileup, model, kinds, logs, from_copies)
    return Posterior(pileup, model, triplets, copy_ages, piled, kinds, likelihoods)


def _log_weights_of_copies(pileup: Pileup, model: MasterModel, piled: Singles) -> Singles:
    """Return what all the copies add to the log weights, as [column, triplet]."""
    logs = piled.reshape(len(piled), -1) @ model.log_weights[:, -len(model.ages) :].reshape(-1, 64)
    deep = np.flatnonzero(pileup.depth > _MOST_WEIGHT)
    logs[deep] *= _MOST_WEIGHT / pileup.depth[deep, None]
    # Where no copy has a site, the library's base is all there is for its neighbor's context.
    alone = np.flatnonzero((pileup.library != UNKNOWN) & (pileup.depth == 0))
    logs[alone] += np.log(_MIDDLE.T + 1e-3)[pileup.library[alone]]
    return logs


def _average_over_kinds(
    pileup: Pileup,
    model: MasterModel,
    kinds: Floats,
    logs: Singles,
    from_copies: Singles | None = None,
) -> Singles:
    """Return the posterior of the triplets. That `from_copies` alone is overwritten, if given."""
    shares = np.column_stack([kinds[:, :WITNESS], kinds[:, WITNESS:].sum(axis=1)])
    shares = _normalized(shares * (shares > _NEGLIGIBLE)).astype(np.float32)[pileup.family]
    if from_copies is None:
        from_copies = model.posterior(logs.copy()) if shares[:, VOTE].any() else np.zeros_like(logs)
    triplets = np.multiply(from_copies, shares[:, VOTE, None], out=from_copies)
    triplets[np.arange(len(triplets)), pileup.library_triplets] += shares[:, MASTER]
    if shares[:, WITNESS].any():
        ages = _normalized(kinds[:, WITNESS:] + 1e-100)
        of_library = (ages * (ages > _NEGLIGIBLE)).astype(np.float32) @ model.log_weights
        weights = of_library[pileup.library_symbols, pileup.family]
        weights[pileup.library == UNKNOWN] = 0
        weights = model.posterior(np.add(weights, logs, out=weights))
        triplets += np.multiply(weights, shares[:, WITNESS, None], out=weights)
    return triplets


def _kind_likelihoods(pileup: Pileup, model: MasterModel, from_copies: Singles) -> Floats:
    """Return P(the library's sequence | the copies) as [family, kind], up to a family's factor.

    Only the positions that two copies share enter, each as if it were independent of the others.
    """
    logs = np.zeros((len(from_copies), len(model.kind_prior)))
    commonest = pileup.votes == pileup.votes.max(axis=1, keepdims=True)
    for base in range(4):
        own = np.flatnonzero((pileup.library == base) & (pileup.depth > 1))
        as_master = _MIDDLE[:, [base, base]]
        by_kind = np.hstack([as_master, model.probabilities[:, base]], dtype=np.float32)
        chances = from_copies[own] @ by_kind
        chances[:, VOTE] = np.maximum(
            commonest[own, base] / commonest[own].sum(axis=1) * (1 - _STRAY_VOTES), _STRAY_VOTES / 3
        )
        logs[own] = np.log(chances + 1e-12)
    sums = pileup.by_family(logs)
    # Two copies have no majority.
    sums[
        pileup.by_family(pileup.depth > 2) < pileup.by_family(pileup.depth > 0) / 2, VOTE
    ] = -np.inf
    return _relative(sums)


def _assumed_kinds(pileup: Pileup, model: MasterModel, copy_ages: Floats) -> Floats:
    """Return [family, kind] for a library whose age is `relative_library_age` times the copies'."""
    sites, families = np.diff(pileup.bounds) + 1e-9, len(pileup.starts)
    log_ages = np.bincount(pileup.copy_family, sites * (copy_ages @ np.log(model.ages)), families)
    ages = np.exp(log_ages / np.bincount(pileup.copy_family, sites, families))
    ages, grid = ages * model.relative_library_age, model.library_ages
    # Between two classes it is interpolated, and below the youngest it is in part the master.
    place = np.interp(np.log(ages + 1e-100), np.log(grid), np.arange(len(grid)))
    share = (ages / grid[0]).clip(0, 1)[:, None]
    between = (1 - np.abs(place[:, None] - np.arange(len(grid)))).clip(0)
    return np.hstack([1 - share, 0 * share, share * between])


def _refit(found: Posterior, is_derived: Bools) -> MasterModel:
    """Return the shared parameters that suit a posterior: step 5 of a round."""
    pileup, model = found.pileup, found.model
    in_use = found.informs[pileup.copy_family] & pileup.is_witness
    age_prior = _normalized(found.copy_ages[in_use].sum(axis=0) + 0.1)
    is_telling = tells_library_age(pileup) & ~is_derived
    kind_prior, likelihoods = model.kind_prior, found.kind_likelihoods[is_telling]
    for _ in range(10):
        expected = _normalized(likelihoods * kind_prior).sum(axis=0)
        kind_prior = _normalized(expected + _kind_pseudocounts(model))
    relative_age = model.relative_library_age
    if model.is_directed and is_telling.sum() >= _FEWEST_TELLING_FAMILIES:
        of_library, of_copies = (each[is_telling] for each in shared_changes(found))
        # Duplicates of one copy would make any library look far older than they are.
        relative_age = np.minimum(of_library, 2 * of_copies).sum() / (of_copies.sum() + 1)
    return replace(
        model.refitted(found.table),
        age_prior=age_prior,
        dinucleotides=_dinucleotides(found),
        kind_prior=kind_prior,
        relative_library_age=relative_age,
    )


def _dinucleotides(found: Posterior) -> Floats:
    pileup = found.pileup
    in_use = (pileup.depth > 0) & found.informs[pileup.family]
    pairs = (in_use.astype(np.float32) @ found.triplets).reshape(4, 4, 4).sum(
        axis=0, dtype=float
    ) + 2
    frequencies: Floats = pairs / pairs.sum()
    return frequencies


def shared_changes(found: Posterior) -> tuple[Floats, Floats]:
    """Return for each family the bases in which its library sequence differs from the master, and
    those in which an average copy does. Both count only positions that two copies share."""
    pileup = found.pileup
    is_shared = pileup.depth > 1
    in_copies = 1 - np.vecdot(found.bases, pileup.votes) / np.maximum(pileup.depth, 1)
    return pileup.by_family(found.library_errors * is_shared), pileup.by_family(
        in_copies * is_shared
    )


def missing_information(found: Posterior) -> Floats:
    """Return the matrix R by which a round of EM passes an error in the rates on to the next.

    It is the share of the information that the unknown masters cost, so that an influence on the
    complete data's estimate is (1 − R)⁻¹ times as large on ours (Meng and Rubin 1991). It is found
    by finite differences. The masters' composition follows the rate of a neighbor process.
    """
    model, pileup = found.model, found.pileup

    def under(moved: MasterModel) -> Posterior:
        logs = _log_weights_of_copies(pileup, moved, found.piled)
        return replace(found, triplets=_average_over_kinds(pileup, moved, found.kinds, logs))

    steps, unmoved = 0.05 * model.rates + 0.01, model.refitted(found.table).rates
    columns = []
    for process, step in zip(model.index, np.diag(steps), strict=True):
        moved = replace(model, rates=model.rates + step)
        posterior = under(moved)
        if process >= model.chain.singles:
            shift = _dinucleotides(posterior) - _dinucleotides(found)
            posterior = under(replace(moved, dinucleotides=model.dinucleotides + shift))
        columns.append(model.refitted(posterior.table).rates - unmoved)
    slopes: Floats = np.column_stack(columns) / steps
    return slopes


def _relative(logs: Floats) -> Floats:
    """Return the exponentials of each row, with 1 as the largest."""
    relative: Floats = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -100))
    return relative


def _normalized(weights: Floats) -> Floats:
    normalized: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return normalized
