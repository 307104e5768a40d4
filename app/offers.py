"""What a result offers next: the remedies of its warnings, and the further questions.

An offer is made only where it can be taken. Its options must be ones that the input serves, must
go with those of the job, and must change something.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dinucfit.app.option_form import Field, as_text, field_of, in_words
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options, options_of_stage
from dinucfit.core.options.values import write_size
from dinucfit.core.report.verdicts import ABOUT_THE_METHOD
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result
from dinucfit.worker.reruns import changed_options

_POOLED = {"pool": "true", "positions": ""}
_ROBUST = {"method": "robust", "resample": ""}
# The warnings on the library stand in full, but need no second button for the robust method.
_FOR_THE_VERDICT = (*ABOUT_THE_METHOD, "library_not_ancestral", "library_not_checked")
# The section of the result's page that answers each option.
_SECTION_OF_OPTION = {
    "method": "ages",
    "clock": "ages",
    "all_families": "comparison",
    "branch_rates": "branches",
    "motifs": "motifs",
    **dict.fromkeys(("by", "window", "covariate"), "groups"),
}
# A map starts with the largest of these that gives enough windows.
_WINDOWS = (10**6, 10**5, 10**4, 2000)
_ENOUGH_WINDOWS, _TOO_FEW_WINDOWS = 10, 4


@dataclass(frozen=True)
class Offer:
    """A button that runs the job again with these fields."""

    fields: dict[str, str]
    action: str
    detail: str
    # One more option, which the user gives beside the button.
    asks: Field | None = None
    # The section that the new result's page opens with, if not the one that the options ask for.
    section: str | None = None

    @property
    def opens_with(self) -> str | None:
        names = [name for name, value in self.fields.items() if value not in ("", "false")]
        asked = [self.asks.name] if self.asks else []
        return self.section or next(filter(None, map(_SECTION_OF_OPTION.get, names + asked)), None)


def _map(size: int, action: str, fields: dict[str, str]) -> Offer:
    window = write_size(size)
    return Offer({**fields, "window": window}, action, f"in windows of {window[:-2]} {window[-2:]}")


class Offers:
    """`asked` are the options that a rerun starts from; `served`, those that the input serves."""

    def __init__(self, result: Result, asked: Options, served: Collection[str]) -> None:
        self._result, self._asked = result, asked
        self._formats = [file.format for file in result.input.files if not file.role]
        self.is_counts = "counts" in self._formats
        self.usable = set(served) - self._idle()

    def _idle(self) -> set[str]:
        """Return the options that suit this kind of input, but find nothing in this one."""
        result, idle = self._result, set()
        # Counts cannot be cut anew where their groups or their copies are of one choice of sites.
        is_fixed = self.is_counts and (
            result.options.by or (result.robust and result.options.family)
        )
        if len(result.input.families) < 2 or is_fixed:
            idle |= {"family", "pool", "all_families"}
        if self.is_counts:
            idle |= set(options_of_stage("counting")) - {"positions", "covariate"}
            if result.options.by or not result.profile:
                idle.add("positions")
            if result.options.by not in ("window", "sequence"):
                idle.add("covariate")
            if not result.tree:
                idle.add("branch_rates")
        return idle

    @property
    def species(self) -> Sequence[str]:
        """The rows that can be given other roles."""
        rows = self._result.input.rows
        return rows if len(rows) > 1 and "daughter" in self.usable else ()

    @property
    def families(self) -> set[str]:
        """The families that can be analyzed on their own. One without a substitution cannot."""
        read = self._result.input
        if "family" not in self.usable or self._result.infers_ancestor:
            return set()
        shown = None if self._asked.all_families else read.family
        return {each.name for each in read.families if each.divergence and each.name != shown}

    @property
    def lacks_copies(self) -> bool:
        """Whether these are counts of repeats that were made without the robust method."""
        is_bare = self._result.input.kind == "counts"
        return "method" not in self.usable and (is_bare or self._has_copies)

    @property
    def _has_copies(self) -> bool:
        """Whether the records lie on top of one another, along a short ancestor."""
        read, profile = self._result.input, self._result.profile
        if read.kind == "repeats" or any(family.repeat_class for family in read.families):
            return True
        return bool(profile and read.sites >= 2 * len(profile.position))

    @property
    def _has_families_to_compare(self) -> bool:
        fewest = self._result.options.min_sites
        return sum(family.sites >= fewest for family in self._result.input.families) > 1

    def for_warning(self, notice: Notice) -> Offer | None:
        """Return the warning's own remedy. The verdict answers those about the method."""
        return None if notice.code in _FOR_THE_VERDICT else self._remedy(notice.remedy or {})

    def for_verdict(self) -> Offer | None:
        """Return the robust method, or where it cannot run, the other remedies at once."""
        doubts = [
            each
            for each in self._result.warnings
            if each.code in ABOUT_THE_METHOD or (each.code in _FOR_THE_VERDICT and each.remedy)
        ]
        if all(each.level == "note" for each in doubts):
            return None
        detail = "and see both results side by side"
        robust = Offer(_ROBUST, "Run the robust method", detail, section="changes")
        if not self._result.infers_ancestor and self._can_be_taken(robust):
            return robust
        changes = (item for each in doubts for item in (each.remedy or {}).items())
        return self._remedy({name: v for name, v in changes if name in self.usable - {"method"}})

    def for_section(self, section: str) -> list[Offer]:
        """Return what the answer in this section of the page leads to."""
        result, offers = self._result, []
        if section == "branches":
            detail = "and test whether they differ"
            offers.append(Offer({"branch_rates": "own"}, "Fit each branch’s own rates", detail))
        if section == "ages" and not result.options.clock:
            detail = "With a clock, in substitutions per site per year outside CpG, such as 2.2e-9"
            offers.append(Offer({}, "Give the ages in years", detail, field_of("clock", "1e-9")))
        if section == "groups" and result.options.window and not result.covariate:
            detail = "With a covariate as a bedGraph file, such as a recombination map"
            offers.append(Offer({}, "Correlate", detail, field_of("covariate", "any")))
        return [offer for offer in offers if self._can_be_taken(offer)]

    def next_steps(self) -> list[Offer]:
        """Return the further questions that this input can answer."""
        result, steps = self._result, []
        if self._has_copies and not result.infers_ancestor:
            steps.append(Offer(_ROBUST, "Date the copies", "with the robust method"))
        if self._has_families_to_compare and result.options.by != "family":
            detail = "by age and CpG rate"
            steps.append(Offer({"all_families": "true"}, "Compare all families", detail))
        if result.trio and not result.tree:
            detail = "and test whether they differ"
            steps.append(Offer({"branch_rates": "own"}, "Compare the two lineages", detail))
        if not result.options.by:
            steps += map(self._of_one_branch, self._groupings())
        steps += self._other_windows()
        if result.options.by == "file" and result.input.family and len(result.groups or ()) < 2:
            steps.append(Offer(_POOLED, "Compare the files", "with all their families pooled"))
        is_warned = any(notice.code == "wider_context" for notice in result.warnings)
        if not is_warned and not (self.is_counts and result.options.by):
            detail = "with several neighbors, that raise or lower a rate"
            steps.append(Offer({"motifs": "true"}, "Search for motifs", detail))
        return [step for step in steps if self._can_be_taken(step)]

    def _groupings(self) -> Iterator[Offer]:
        read, options = self._result.input, self._result.options
        if read.sites >= 2 * options.min_sites:
            yield from self._maps()
            if len(self._formats) > 1 and (
                read.kind != "alignment" or self._result.infers_ancestor
            ):
                # With so few families, each file most likely holds one of its own.
                is_pooled = read.family and 1 < len(read.families) <= len(self._formats)
                fields = {"by": "file"} | (_POOLED if is_pooled else {})
                yield Offer(fields, "Compare the files", "and test if they differ")
        if options.regions and read.sites >= options.min_sites:
            fields = {"by": "inside", "feature_strand": "false"}
            yield Offer(fields, "Compare the regions", "inside against outside")
        sites: Counter[str | None] = Counter()
        for family in read.families:
            sites[family.repeat_class] += family.sites
        if sum(n >= options.min_sites for name, n in sites.items() if name) > 1:
            fields = {"by": "class", "family": "", "positions": ""}
            yield Offer(fields, "Compare the classes", "and test if they differ")
        if read.kind == "repeats" and self._has_families_to_compare:
            fields = {"by": "family", "family": "", "positions": "", "all_families": "false"}
            yield Offer(fields, "Follow the rates through time", "each family against its age")

    def _maps(self) -> Iterator[Offer]:
        """Yield the offer of a map, if the sites have places in a genome."""
        read, fields = self._result.input, {}
        is_placed = read.kind != "alignment" and not {"stockholm", "fasta"} & set(self._formats)
        is_unaligned = any(file.role == "copies" for file in read.files)
        if is_unaligned or (self._has_copies and not is_placed):
            return
        # AXT does not tell where on the query a minus-strand record lies.
        if "axt" in self._formats and self._asked.ancestor != "query":
            if self._has_copies:
                return
            fields["coordinates"] = "ancestor"
        # Copies lie scattered over a genome. Other sites are taken to lie side by side.
        size = _WINDOWS[0]
        if not self._has_copies:
            least = 2 * self._result.options.min_sites
            sizes = [each for each in _WINDOWS if least <= each <= read.sites / 2]
            if not sizes:
                return
            size = next((each for each in sizes if _ENOUGH_WINDOWS * each <= read.sites), sizes[-1])
        yield _map(size, "Map the rates", fields)

    def _other_windows(self) -> Iterator[Offer]:
        """Yield a better size for a map of few windows, which shows only after counting."""
        result, size = self._result, self._result.options.window_size
        if not size or len(windows := result.groups or []) > _TOO_FEW_WINDOWS:
            return
        fewest = result.options.min_sites
        if max((each.sites for each in windows), default=0) >= 20 * fewest and size % 10 == 0:
            yield _map(size // 10, "Map in smaller windows", {})
        elif not windows and size <= _WINDOWS[0] and result.input.sites >= 2 * fewest:
            yield _map(size * 10, "Map in larger windows", {})

    def _of_one_branch(self, offer: Offer) -> Offer:
        """On a tree, groups are those of one branch, which the user must choose."""
        tree = self._result.tree
        if not tree or self._result.options.daughter:
            return offer
        tips = [name for name in tree.species if name != self._result.options.outgroup]
        asks = replace(field_of("daughter", tips[0]), choices=tips)
        where = f"In {offer.detail.removeprefix('in ')}, on" if "window" in offer.fields else "On"
        return replace(offer, detail=f"{where} the branch to", asks=asks)

    def _remedy(self, changes: Mapping[str, object]) -> Offer | None:
        fields = {name: as_text(value) for name, value in changes.items()}
        offer = Offer(fields, "Run again", in_words(fields))
        return offer if self._can_be_taken(offer) else None

    def _can_be_taken(self, offer: Offer) -> bool:
        fields = offer.fields | ({offer.asks.name: offer.asks.value} if offer.asks else {})
        if (
            not {name for name, value in fields.items() if value not in ("", "false")}
            <= self.usable
        ):
            return False
        try:
            changed_options(self._asked, fields)
            # The options in force also hold what the files have told, such as a tree.
            return changed_options(self._result.options, fields) != self._result.options
        except OptionError:
            return False
