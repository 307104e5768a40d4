"""The robust method's evidence: the sites against hidden masters, masked, by age and clustered.

docs/robust.md explains the steps.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from dinucfit.core.analysis import Row
from dinucfit.core.arrays import Ints
from dinucfit.core.copies import Mask
from dinucfit.core.counts import Counts, Grouped, triplet_table
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.inference.approximation import assess_approximation
from dinucfit.core.inference.dataset import AgeUnits, Dataset, Lineage, Part, find_shortage
from dinucfit.core.inference.estimates import describe_models
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.inference.fit import Fit, fit_model
from dinucfit.core.inference.quantities import cpg_model, rate_outside_cpg
from dinucfit.core.inference.selection import select
from dinucfit.core.inference.sites import choose_chain, context_table, has_fivemers
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.processes import Process
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Part as AppliedPart
from dinucfit.core.result.document import Result, Robust
from dinucfit.core.result.input import Family
from dinucfit.core.result.masters import MASTERS
from dinucfit.core.robust.groups import clusters_per_group, split_into_groups
from dinucfit.core.robust.landscape import date_copies
from dinucfit.core.robust.masking import Screening, screen
from dinucfit.core.robust.masters import HiddenMasters, infer_masters
from dinucfit.core.robust.mixture import AgedUnits
from dinucfit.core.robust.units import Units

# From so many shared positions on, their variation can be measured.
_ENOUGH_POSITIONS = 30


class Aged(Dataset):
    """Every copy, or every block of a long alignment, has an age of its own."""

    ages: AgeUnits

    def __init__(self, counts: Counts, options: Options, progress: Progress) -> None:
        self.counts, self.options = counts, options
        # By the number of the family: of all that are dated, and of those that are analyzed.
        self._screenings: dict[int, Screening] = {}
        self._analyzed: list[Screening] = []
        # The copies that get an age: with `all_families`, more than are analyzed.
        self._to_date: Units | None = None
        self._masters: HiddenMasters | None = None
        # The numbers of the analyzed families, and the sites of those that show no direction.
        self._families, self._undirected_sites = np.zeros(0, np.int64), 0
        is_long = counts.blocks is not None
        units = self._blocks() if is_long else self._masked_copies(portion(progress, 0, 0.45))
        self._site_table = counts.table if is_long else units.site_table()
        shared = sum(each.shared_positions for each in self._analyzed)
        self.ages = AgeUnits(len(units), not is_long, shared if self._analyzed else None)

        progress("Fitting the ages", 0.45)
        self._aged = AgedUnits.of(units, self._dating_model(), shared >= _ENOUGH_POSITIONS)
        lineage = self._select(
            choose_chain(options, self._site_table), portion(progress, 0.5, 0.75)
        )
        if self._needs_fivemers(lineage):
            wider = self._select(chain_for(options.symmetric, 5), portion(progress, 0.75, 1))
            lineage = replace(wider, first_evidence=lineage.evidence)
        self.lineages = [lineage]

    def _blocks(self) -> Units:
        assert self.counts.blocks is not None
        if self.options.clock:
            reason = "It dates copies, and this is a long alignment. Leave it out."
            raise OptionError(reason, option="clock")
        return Units(self.counts.blocks, np.unique(self.counts.blocks.group))

    def _masked_copies(self, progress: Progress) -> Units:
        """Infer the masters, screen their positions, and return the copies to analyze."""
        copies, read, options = self.counts.copies, self.counts.input, self.options
        is_one_family = read.family and not options.all_families
        needed = {read.family} if is_one_family else {each.name for each in read.families}
        if copies is None or not needed <= set(copies.families):
            raise InputError(
                "These counts do not hold the single copies or blocks that method=robust needs. "
                "Analyze the alignments, or count them again with `dinucfit count --method robust`"
                f"{' and without family' if copies else ''}.",
                code="option_needs_alignments",
                file=self.file_names,
                option="method",
            )
        everyone = chosen = np.arange(len(copies))
        if read.family:
            chosen = np.flatnonzero(copies.records["family"] == copies.families.index(read.family))
        to_date = everyone if options.all_families else chosen
        family = copies.records["family"]
        self._families, dated_families = np.unique(family[chosen]), np.unique(family[to_date])
        masters = self._masters = infer_masters(
            self.counts, options, dated_families, self._families, portion(progress, 0, 0.5)
        )
        contexts = masters.contexts if masters else None
        screenings = self._screenings = screen(
            copies, to_date, options.position_ranges, contexts, portion(progress, 0.5, 1)
        )
        self._analyzed = [
            s for k, s in screenings.items() if read.family in (None, copies.families[k])
        ]
        masked = [
            screenings[k].positions if k in screenings else [] for k in range(len(copies.families))
        ]
        units = Units(copies, chosen, Mask.of(options.position_ranges, masked), contexts)
        self._to_date = units.among(to_date)
        if not masters:
            return units
        self.made = {MASTERS: masters.fasta()}
        self.answered = [each for each in self.counts.warnings if _is_answered_by_masters(each)]
        if not (shows_direction := masters.shows_direction[family[chosen]]).any():
            return replace(units, is_directed=False)
        if not shows_direction.all():
            self._undirected_sites = int(units.among(chosen[~shows_direction]).site_table().sum())
        return units.among(chosen[shows_direction])

    def _dating_model(self) -> Fit:
        """Return the fit, with equal ages, whose model dates the units.

        It is a generous one, since a process too many does no harm there.
        """
        options, chain = self.options, chain_for(self.options.symmetric)
        if find_shortage(self._site_table, options.context):
            raise InputError(
                "Too few sites or substitutions are left once the tandem repeats and the outlying "
                "positions are masked. Give more of the ancestor, or set method to paper.",
                code="too_little_data",
                file=self.file_names,
            )
        generous = {"max_processes": max(options.max_processes, 3), "threshold": 15.0}
        narrow = tuple(text for text in options.include if Process.parse(text).reach == 1)
        evidence = Evidence(chain, chain.fold(triplet_table(self._site_table))[None])
        of_triplets = {"motifs": False, "include": narrow}
        fits = select(evidence, options.model_copy(update=generous | of_triplets)).fits
        return next((fit for fit in reversed(fits) if fit.reliable), fits[0])

    def _select(self, chain: Chain, progress: Progress) -> Lineage:
        """Return the lineage with its models in the context of that chain."""
        evidence = self._aged.evidence(chain, progress=portion(progress, 0, 0.5))
        # One cluster shows no variation.
        several = {name: each for name, each in evidence.clusterings.items() if each.shape[1] > 1}
        evidence = replace(evidence, clusterings=several)
        if self._masters:
            evidence = self._masters.with_uncertainty(evidence)
        selection = select(evidence, self.options, portion(progress, 0.5, 1))
        return Lineage(
            evidence, selection, context_table(chain.width, self._site_table), self._site_table
        )

    def _needs_fivemers(self, lineage: Lineage) -> bool:
        """Return whether triplets mislead beyond the errors, and most sites have a 5-mer."""
        table, options = self._site_table, self.options
        if lineage.evidence.chain.width == 5 or not has_fivemers(table):
            return False
        without_replicates = options.model_copy(update={"bootstrap": 0})
        models = describe_models(lineage, without_replicates, with_cpg_ratio=False)
        approximation = assess_approximation(models, table, options.threshold)
        return bool(approximation.artifacts or approximation.worst_bias)

    def _split(self, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]:
        if self.options.by == "family" and self.ages.are_copies:
            return self._family_parts(grouped.names, chosen, chain)
        return split_into_groups(self._aged, grouped, chosen, chain)

    def split_families(self) -> tuple[list[Family], list[Part]]:
        families = self.counts.input.families
        chosen = np.flatnonzero([each.sites >= self.options.min_sites for each in families])
        if self.ages.are_copies:
            return families, self._family_parts(
                [each.name for each in families], chosen, chain_for(True)
            )
        if len(families) == 1:
            whole = partial(self._aged.evidence, chain_for(True))
            return families, [Part(chosen, lambda report: whole(progress=report))] * len(chosen)
        return super().split_families()

    def _family_parts(self, names: list[str], chosen: Ints, chain: Chain) -> list[Part]:
        """Return a part for each family. It gets its own classes of age, as in a run of its own."""
        copies, parts = self.counts.copies, []
        assert copies
        members = copies.by_family(np.arange(len(copies)))
        numbers = {name: number for number, name in enumerate(copies.families)}
        clusters = clusters_per_group(len(chosen))
        for group in chosen:
            number = numbers[names[group]]
            masked = self._screenings[number].positions if number in self._screenings else []
            own, mask = members[number], Mask.of(self.options.position_ranges, [masked])
            units = Units(copies.sites_of(own), np.arange(len(own)), mask)
            if masters := self._masters:
                units = replace(
                    units,
                    contexts=masters.contexts.of_copies(own, copies.records["last"][own]),
                    is_directed=bool(masters.shows_direction[number]),
                )
            prepare = partial(_family_evidence, units, chain, clusters)
            parts.append(Part(np.array([group]), prepare, is_portable=True))
        return parts

    def complete(self, result: Result, progress: Progress) -> Iterable[Row] | None:
        """Add the account of the masking and the ages, and date the copies."""
        evidence, copies = self.lineages[0].evidence, self.counts.copies
        fits = [evidence.at_mean_age(fit) for fit in self.lineages[0].selection.fits]
        usable = [fit for fit in fits if fit.reliable and "saturated" not in fit.status]
        result.robust = self._account(fits[-1], is_usable=bool(usable) and usable[-1] is fits[-1])
        if self._masters:
            result.robust.masters = self._masters.describe(self._families)
            result.input.dropped.no_direction = self._undirected_sites
            result.input.dropped.masked -= self._undirected_sites
        if not (self._to_date and copies):
            return None
        masked = {copies.families[k]: len(each.masked) for k, each in self._screenings.items()}
        for family in result.family_fits or []:
            family.masked_positions = masked.get(family.name, 0)
        result.landscape, dated = date_copies(self._to_date, self.counts, self.options, progress)
        return dated

    def _account(self, last: Fit, *, is_usable: bool) -> Robust:
        evidence, read = self.lineages[0].evidence, self.counts.input
        units, are_copies, shared_positions = self.ages
        has_ages = units > 1 and last.reliable
        applies: dict[AppliedPart, bool] = {
            "ages": has_ages,
            "masking": bool(self._analyzed),
            "by_position": POSITION in evidence.clusterings,
            "by_copy": are_copies and units > 1,
            "by_block": not are_copies and units > 1,
            "fivemers": last.chain.width == 5,
        }
        masked = [position for each in self._analyzed for position in each.masked]
        if len(self._analyzed) == 1 and (read.family or len(read.families) < 2):
            masked = [position.model_copy(update={"family": None}) for position in masked]
        return Robust(
            applied=[part for part in applies if applies[part]],
            age_cv=evidence.age_cvs[0] if has_ages else None,
            mean_age=rate_outside_cpg(last) if is_usable else None,
            copies=units if are_copies else None,
            blocks=None if are_copies else units,
            positions=shared_positions,
            masked=masked,
        )


def _is_answered_by_masters(notice: Notice) -> bool:
    """Return whether it warns that the first of some copies was taken for their ancestor."""
    remedies = {"method": "robust"}, {"ancestor": "consensus"}
    return notice.code == "ancestor_assumed" and notice.remedy in remedies


def _family_evidence(units: Units, chain: Chain, clusters: int, progress: Progress) -> Evidence:
    """Return the evidence of one family, whose copies are dated under the CpG model."""
    triplets = chain_for(True)
    pooled = fit_model(triplets, triplets.fold(triplet_table(units.site_table())), cpg_model(True))
    return AgedUnits.of(units, pooled, by_position=True).evidence(chain, clusters)
