"""The hidden masters of the robust method. docs/masters.md explains them.

The shared parameters are fitted to a sample of the families. Then the masters of all that are
needed are inferred under these, some families at a time, so that memory stays bounded.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.checks.library import has_named_ancestor
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counts import Counts, triplet_table
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.inference.selection import select
from dinucfit.core.masters.inference import (
    CERTAIN,
    MOST_LIBRARY_AGE,
    Posterior,
    first_model,
    fit_masters,
    missing_information,
    shared_changes,
    tells_library_age,
)
from dinucfit.core.masters.model import MasterModel
from dinucfit.core.masters.pileup import UNKNOWN, Pileup
from dinucfit.core.masters.signs import count_cpg_gains
from dinucfit.core.model.chain import chain_for
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.options import Options
from dinucfit.core.processes import CPG
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.masters import Master, Masters
from dinucfit.core.robust.contexts import Contexts, FamilyContexts
from dinucfit.core.robust.pileups import Family, pile_up

_STAGE = "Inferring the masters"
_COLUMNS_AT_ONCE, _SITES_AT_ONCE = 50_000, 3_000_000
_MOST_MISSING = 0.95
_LETTERS = np.frombuffer(b"ACGTN", np.uint8)


@dataclass(frozen=True)
class _Found:
    """What is kept of one family."""

    master: Master
    # As the record of a FASTA file.
    fasta: bytes
    # Over the positions that two copies share: the library's changes, and an average copy's.
    changes: tuple[float, float]


@dataclass(eq=False)
class HiddenMasters:
    """The masters of the families that are analyzed or dated."""

    model: MasterModel
    contexts: Contexts
    # By the number of the family. Records that each have an ancestor of their own are not listed.
    found: dict[int, _Found]
    # For each family, whether its copies show the direction of their changes.
    shows_direction: Bools
    # R of `missing_information` for the analyzed copies, and by how much the shared parameters'
    # errors are wider than they would be had all these copies been in the sample.
    missing: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    sampling_factor: float = 1.0

    def with_uncertainty(self, evidence: Evidence) -> Evidence:
        """Return the evidence with the masters' uncertainty in its clusters of positions.

        A position whose counts move the rates by u moves the posterior of all masters, and with it
        the rates by ((1 − R)⁻¹ − 1) u more. The counts that would do this are added to its own.
        Their sum over the positions is 0, so no estimate changes, but every error and test does.
        """
        if not self.missing.any() or POSITION not in evidence.clusterings:
            return evidence
        chain, tables = evidence.chain, evidence.clusterings[POSITION]
        fit = fit_model(chain, evidence.counts[0], self.model.index)
        if not fit.reliable:
            return evidence
        same = np.eye(len(self.missing))
        further = (np.linalg.inv(same - self.missing) - same) * self.sampling_factor
        moves = tables @ (further @ fit.influence).T
        moves -= moves.mean(axis=1, keepdims=True)
        widened = tables + moves @ (chain.totals(fit.counts) * fit.jacobian)
        return replace(evidence, clusterings={**evidence.clusterings, POSITION: widened})

    def describe(self, analyzed: Ints) -> Masters:
        """Return the result's account. `analyzed` has the numbers of the analyzed families."""
        changes = [self.found[k].changes for k in analyzed.tolist() if k in self.found]
        of_library, of_copies = np.sum([(0, 0), *changes], axis=0)
        shown = self.shows_direction[analyzed]
        return Masters(
            families=[each.master for each in self._listed()],
            relative_library_distance=round(of_library / of_copies, 4) if of_copies else None,
            shows_direction=bool(shown.any()),
            families_left_out=int((~shown).sum() * shown.any()),
        )

    def fasta(self) -> list[bytes]:
        """Return the likeliest masters as the records of a FASTA library."""
        return [each.fasta for each in self._listed()]

    def _listed(self) -> list[_Found]:
        found = self.found.values() if self.model.is_directed else []
        return sorted(found, key=lambda each: (-each.master.copies, each.master.family))


class _Families:
    """Piles up the families of the chosen copies, at the positions that the options keep."""

    def __init__(self, copies: Copies, chosen: Ints, options: Options, *, is_derived: bool) -> None:
        self._copies, self._is_derived = copies, is_derived
        unmasked = Mask.of(options.position_ranges, [[]] * len(copies.families))
        self._mask = replace(unmasked, turns=False)
        self.members = copies.by_family(chosen)
        # A fixed random order, whatever the order of the input.
        self.order = sorted(self.members, key=lambda k: zlib.crc32(copies.families[k].encode()))

    def pile_up(self, numbers: Iterable[int], *, as_pairs: bool = False) -> Iterator[Family]:
        """Yield the families. Records that share a name but no ancestor are left out, or with
        `as_pairs` each made a family."""
        for number in numbers:
            members = self.members[number]
            if whole := self._pile_up(members):
                yield whole
            elif as_pairs:
                yield from filter(None, map(self._pile_up, members[:, None]))

    def _pile_up(self, members: Ints) -> Family | None:
        return pile_up(self._copies, members, self._mask, is_derived=self._is_derived)

    def derived_in(self, pileup: Pileup) -> Bools:
        """Return the families whose ancestor was derived from the copies of the pile-up."""
        return tells_library_age(pileup) & self._is_derived


def infer_masters(
    counts: Counts, options: Options, needed: Ints, analyzed: Ints, progress: Progress
) -> HiddenMasters | None:
    """Return the masters of the `needed` families, of which some are `analyzed`.

    It is None if the ancestors are taken as given: the input calls them so, or no two
    copies overlap and nothing suggests that the ancestors are copies too.
    """
    copies, codes = counts.copies, {notice.code for notice in counts.warnings}
    assert copies
    if has_named_ancestor(counts.input):
        return None
    progress(_STAGE, 0)
    # A counts file may hold more than counting with these options would have kept. That is left
    # out here, so that both give the same masters.
    is_chosen = np.isin(copies.records["family"], needed) | (not options.family)
    families = _Families(
        copies, np.flatnonzero(is_chosen), options, is_derived="derived_consensus" in codes
    )
    several = [k for k in families.order if len(families.members[k]) > 1]
    telling = (each for each in families.pile_up(several) if tells_library_age(each.pileup)[0])
    sample = next(_in_batches(telling), [])
    is_assumed, is_directed = "ancestor_assumed" in codes, bool(sample)
    if not is_directed:
        gains = count_cpg_gains(triplet_table(counts.table))
        are_copies = gains.are_too_many and gains.balance_the_losses and not options.ancestor
        if not (is_assumed or are_copies):
            return None
        if not (sample := next(_in_batches(families.pile_up(families.order, as_pairs=True)), [])):
            return None

    pileup = Pileup.joined([family.pileup for family in sample])
    model = first_model(pileup, chain_for(options.symmetric), is_directed=is_directed)
    if is_assumed:
        model = replace(model, relative_library_age=1.0)
    fitted = _fit_model(pileup, model, families.derived_in(pileup), portion(progress, 0, 0.3))

    model, wanted = fitted.model, set(needed.tolist())
    rest = wanted - {family.number for family in sample} if is_directed else wanted

    def posteriors() -> Iterator[tuple[list[Family], Posterior]]:
        if is_directed:
            yield sample, fitted
        waiting = [k for k in families.order if k in rest]
        for batch in _in_batches(families.pile_up(waiting, as_pairs=not is_directed)):
            progress(_STAGE, 0.3 + 0.6 * waiting.index(batch[0].number) / len(waiting))
            own = Pileup.joined([family.pileup for family in batch])
            yield batch, fit_masters(own, model, families.derived_in(own), refit=False)

    contexts: list[FamilyContexts] = []
    found: dict[int, _Found] = {}
    uncertainty = np.zeros(len(copies.families))
    shows_direction = np.full(len(copies.families), is_directed)
    for batch, posterior in posteriors():
        numbers, is_telling = [each.number for each in batch], tells_library_age(posterior.pileup)
        np.add.at(uncertainty, numbers, posterior.uncertain_sites)
        if model.relative_library_age > MOST_LIBRARY_AGE:
            shows_direction[numbers] = is_telling
        changes = np.column_stack(shared_changes(posterior)) * is_telling[:, None]
        for k, (family, start) in enumerate(zip(batch, posterior.pileup.starts, strict=True)):
            if family.number in wanted:
                columns = slice(start, start + len(family.pileup.library))
                contexts += filter(None, [family.contexts(posterior.triplets[columns])])
                if is_directed:
                    bases = posterior.bases[columns] if is_telling[k] else None
                    found[family.number] = _describe(copies, family, bases, changes[k])

    joined = Contexts.of(len(copies), contexts, turned=bool(options.feature_strand))
    masters = HiddenMasters(model, joined, found, shows_direction)
    used = analyzed[shows_direction[analyzed]] if shows_direction[analyzed].any() else analyzed
    sites = copies.records["bases"][np.isin(copies.records["family"], used)].sum()
    if uncertainty[used].sum() > CERTAIN * sites:
        progress(_STAGE, 0.9)
        _add_missing(masters, fitted, uncertainty[used].sum(), sites)
    return masters


def _in_batches(families: Iterable[Family]) -> Iterator[list[Family]]:
    batch, columns, sites = [], 0, 0
    for family in families:
        batch.append(family)
        columns, sites = columns + len(family.positions), sites + len(family.pileup.bases)
        if columns > _COLUMNS_AT_ONCE or sites > _SITES_AT_ONCE:
            yield batch
            batch, columns, sites = [], 0, 0
    if batch:
        yield batch


def _fit_model(
    pileup: Pileup, model: MasterModel, is_derived: Bools, progress: Progress
) -> Posterior:
    """Return the posterior under the CpG process and any others that the expected counts show.

    The CpG process goes first, so that the library's own changes can pass for no process. A
    process too many does no harm here, so the sites are taken as independent.
    """
    fitted = fit_masters(pileup, model, is_derived, portion(progress, 0, 0.7))
    model, chain = fitted.model, model.chain
    if not model.is_directed:
        return fitted
    counts = np.column_stack([chain.fold(each) for each in fitted.table.transpose(2, 0, 1)])
    evidence = Evidence(AgedChain(chain, model.ages), counts.reshape(1, -1))
    cpg = [CPG] if chain.symmetric else [CPG, "CG>TG"]
    generous = Options(include=cpg, symmetric=chain.symmetric, max_processes=3)
    last = select(evidence, generous).fits[-1]
    if len(last.index) == len(model.index) or not last.reliable:
        return fitted
    wider = replace(model, index=last.index, rates=last.rates.clip(1e-3))
    return fit_masters(pileup, wider, is_derived, portion(progress, 0.7, 1))


def _add_missing(masters: HiddenMasters, sample: Posterior, uncertain: float, sites: int) -> None:
    """Carry the sample's missing information over to the analyzed copies, in proportion to the
    share of their sites that is uncertain."""
    in_sample = sample.uncertain_sites[sample.informs].sum() + 1e-9
    missing = missing_information(sample)
    missing *= uncertain / sites * sample.table.sum() / in_sample
    largest = np.abs(np.linalg.eigvals(missing)).max()
    masters.missing = missing * _MOST_MISSING / max(largest, _MOST_MISSING)
    masters.sampling_factor = float(np.sqrt(max(uncertain / in_sample, 1)))


def _describe(copies: Copies, family: Family, bases: Floats | None, changes: Floats) -> _Found:
    """Return what is kept of a family. `bases` is its master's posterior as [column, base], or
    None if its copies cannot tell the master from the library's sequence."""
    pileup, name = family.pileup, copies.families[family.number]
    library = master = pileup.library
    measures = dict.fromkeys(["differences", "restored_cpgs", "library_distance", "copy_distance"])
    if bases is not None:
        master = np.where((library == UNKNOWN) | (pileup.depth == 0), library, bases.argmax(axis=1))
        has_cpg, had_cpg = ((each[:-1] == 1) & (each[1:] == 2) for each in (master, library))
        library_distance, copy_distance = (changes / (pileup.depth > 1).sum()).round(6).clip(0)
        measures = {
            "differences": int((master != library).sum()),
            "restored_cpgs": int((has_cpg & ~had_cpg).sum()),
            "library_distance": library_distance,
            "copy_distance": copy_distance,
        }
    described = Master(
        family=name,
        copies=len(family.members),
        positions=len(np.unique(pileup.columns)),
        **measures,
    )
    # The master keeps the library's positions, which count from 1.
    letters = np.full(family.positions[-1] + 1, _LETTERS[UNKNOWN])
    letters[family.positions] = _LETTERS[master[1:-1]]
    label = "#".join(filter(None, (name, copies.classes[family.number])))
    text = letters[1:].tobytes()
    lines = [text[start : start + 60] for start in range(0, len(text), 60)]
    fasta = b"\n".join([f">{'_'.join(label.split())}".encode(), *lines, b""])
    return _Found(described, fasta, (changes[0], changes[1]))
