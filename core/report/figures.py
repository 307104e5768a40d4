"""Which figures a result has, with their words and sizes.

This module is free of matplotlib, so that a page never waits for it. `drawing` draws them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from dinucfit.core.report import groups
from dinucfit.core.report.formatting import DOUBT_MARK, LRT_LABEL, exact, significant, statistic
from dinucfit.core.report.robust import landscape_sentence, landscape_totals
from dinucfit.core.report.summary import (
    by_age,
    doubted_processes,
    family_sentence,
    is_neighbor,
    model_name,
    quoted_model,
    reportable,
)
from dinucfit.core.report.tables import selection_steps
from dinucfit.core.report.tree import tree_sentences
from dinucfit.core.report.tsv import CHANNELS, channel_counts, channel_name
from dinucfit.core.result.document import FamilyFit, Result

IMAGE_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "png": "image/png"}
# In inches: the two columns of a journal's page.
WIDTH = 7.2


@dataclass(frozen=True)
class FigureSpec:
    name: str
    title: str
    caption: str
    alt: str
    height: float
    width: float = WIDTH

    @property
    def has_spots(self) -> bool:
        """Its SVG tells a page what is under the pointer."""
        return self.name in ("profile", "landscape", "map", "tree")


def figures_for(result: Result) -> list[FigureSpec]:
    """A figure is left out when the result has nothing to draw in it."""
    parts = (
        _tree,
        _rates,
        _selection,
        _spectrum,
        _residuals,
        _odds_ratios,
        _profile,
        _families,
        _landscape,
        _groups,
    )
    return [figure for part in parts for figure in part(result)]


def plotted_families(result: Result) -> list[FamilyFit]:
    return [
        fit
        for fit in by_age(result)
        if fit.transversion_rate.estimate is not None and fit.cpg_rate.estimate is not None
    ]


def masked_positions(result: Result) -> list[int]:
    """Those on the profile's ancestor."""
    masked = result.robust.masked if result.robust else []
    return [each.position for each in masked if each.family in (None, result.input.family)]


def _tree(result: Result) -> Iterator[FigureSpec]:
    if not result.tree:
        return
    caption = (
        "Branch lengths are substitutions per site. Gray branches have no value of their own, and "
        "the place of the root between the dashed ones is uncertain."
    )
    if any(each.difference and each.difference.differs for each in result.branches or []):
        caption += " A star marks a branch whose pattern of rates differs from the rest."
    alt = (
        f"The tree, colored by CpG ratio and by stationary GC content. {tree_sentences(result)[0]}"
    )
    title = "The inferred tree" if result.tree.inferred else "The tree"
    yield FigureSpec("tree", title, caption, alt, 1.6 + 0.22 * len(result.tree.species))


def _rates(result: Result) -> Iterator[FigureSpec]:
    model = quoted_model(result)
    known = [rate for rate in model.rates if reportable(rate).estimate]
    if not known:
        return
    caption = f"Substitutions per site in the {model_name(model)}, on a logarithmic scale."
    if any(rate.ci95 for rate in known):
        caption += " Lines are 95% intervals; a narrow one is hidden by its point."
    if result.trio:
        caption += f" Open diamonds are the {result.trio.sister} branch."
    if any(map(is_neighbor, model.rates)):
        caption += " A neighbor-dependent rate adds to the single-base rate of the same change."
    if doubted_processes(result) & {rate.process for rate in model.rates}:
        caption += f" A warning puts the processes marked {DOUBT_MARK} in doubt."
    fastest = max(known, key=lambda rate: rate.estimate or 0)
    alt = f"Dot plot of the rates. The fastest: {fastest.label}, {significant(fastest.estimate)}."
    yield FigureSpec("rates", "Rates", caption, alt, 1.0 + 0.25 * len(model.rates))


def _selection(result: Result) -> Iterator[FigureSpec]:
    steps = selection_steps(result)
    if not steps:
        return
    caption = (
        f"The best candidates of each step, by {LRT_LABEL} against the model without them, "
        f"on a logarithmic scale. The dashed line is the threshold of "
        f"{exact(result.options.threshold)}."
    )
    bests = [step.candidates[0] for step in steps]
    alt = "Bar charts, one for each step. The best candidates: "
    alt += "; ".join(f"{best.label}, {statistic(best.lrt)}" for best in bests) + "."
    yield FigureSpec("selection", "Selection", caption, alt, 0.4 + 1.55 * ((len(steps) + 1) // 2))


def _spectrum(result: Result) -> Iterator[FigureSpec]:
    model = quoted_model(result)
    observed = channel_counts(result.counts)
    if not any(observed):
        return
    caption = "Differences from the ancestor by triplet context, with both strands added."
    if result.infers_ancestor:
        caption += " They are the numbers expected under the inferred ancestor."
    if model.expected:
        caption += f" Bars are the data; dashes are the fit of the {model_name(model)}."
    most, channel = max(zip(observed, CHANNELS, strict=True))
    alt = f"Bar chart of 96 channels. The highest is {channel_name(*channel)}, with {most:,.0f}."
    yield FigureSpec("spectrum", "The 96-channel spectrum", caption, alt, 2.9)


def _residuals(result: Result) -> Iterator[FigureSpec]:
    first, last = result.models[0], quoted_model(result)
    if not first.residuals or not last.residuals:
        return
    caption = (
        "Observed minus expected counts, in standard deviations, for each change between each "
        "pair of neighbors"
        + (f", in the first and in the {model_name(last)}. " if first is not last else ". ")
        + "Orange is an excess and blue a deficit; values within ±3 are near chance. "
        "A dot marks a context without sites."
    )
    before, after = (
        max(abs(value) for row in residuals.values() for value in row)
        for residuals in (first.residuals, last.residuals)
    )
    alt = f"Heat map of residuals. The largest is {before:.1f} standard deviations"
    alt += (
        f" in the first model and {after:.1f} in the {model_name(last)}."
        if first is not last
        else "."
    )
    yield FigureSpec("residuals", "Residuals by context", caption, alt, 3.3)


def _odds_ratios(result: Result) -> Iterator[FigureSpec]:
    model = quoted_model(result)
    ratios = model.stationary_odds_ratios
    if not ratios:
        return
    caption = (
        "Each dinucleotide's frequency over that expected from its two bases: in the ancestor, and "
        f"in the stationary state of the {model_name(model)}. 1 means no neighbor effect."
    )
    pair = max(ratios, key=lambda pair: abs(ratios[pair] - 1))
    alt = (
        f"Dot plot of 16 odds ratios. The stationary one furthest from 1 is {'p'.join(pair)}, "
        f"at {ratios[pair]:.2f}."
    )
    yield FigureSpec("odds-ratios", "Dinucleotide odds ratios", caption, alt, 2.7)


def _profile(result: Result) -> Iterator[FigureSpec]:
    profile = result.profile
    if profile is None or not any(profile.coverage):
        return
    # The results of release 1.0.0 have only the last model's expectation.
    model = quoted_model(result) if profile.expected_quoted else result.models[-1]
    caption = (
        "The share of copies that differ from the ancestor at each position, observed and as the "
        f"{model_name(model)} expects it; the difference; and the copies that cover "
        "the position. A peak in the difference suggests a subfamily, an error in the consensus or "
        "poor alignment."
    )
    if masked_positions(result):
        caption += " Shaded positions were masked, and are not part of the fit."
    first, last = profile.position[0], profile.position[-1]
    alt = f"Observed and expected differences, and coverage, along positions {first} to {last}."
    yield FigureSpec("profile", "Profile along the ancestor", caption, alt, 4.0)


def _families(result: Result) -> Iterator[FigureSpec]:
    if not plotted_families(result):
        return
    caption = (
        "Each point is a family, with 95% intervals; the largest are named where there is room. "
        "Age grows to the right. Families lie on one line through the origin if the CpG process "
        "has kept the same pace relative to transversions."
    )
    alt = f"Scatter plot of the CpG rate against the transversion rate. {family_sentence(result)}"
    yield FigureSpec("families", "CpG rate against age", caption, alt, 4.0)


def _landscape(result: Result) -> Iterator[FigureSpec]:
    if not result.landscape or not any(landscape_totals(result.landscape)):
        return
    caption = (
        "Bases by the age of their copy, in substitutions per site by the single-base processes, "
        "which leaves out the decay of CpG. Where records overlap, a base counts once, for the "
        "best scoring. A copy with few sites is drawn toward the ages that are usual in its "
        "family, so peaks are narrower than the true spread of ages."
    )
    alt = f"Histogram of bases by age. {landscape_sentence(result)}"
    yield FigureSpec("landscape", "Repeat landscape", caption, alt, 3.4)


def _groups(result: Result) -> Iterator[FigureSpec]:
    if not result.groups:
        return
    alt = " ".join(groups.findings(result))
    if result.options.window:
        caption = (
            f"Each step is a window of {groups.window_size(result)}, and bands are 95% intervals. "
            "Where the stationary GC content lies below the present one, GC is being lost."
        )
        height = 0.7 + 1.35 * (len(groups.map_quantities(result)) + bool(result.covariate))
        yield FigureSpec("map", "Along the genome", caption, alt, height)
    if rows := groups.forest_groups(result):
        caption = "Points are estimates and lines 95% intervals. Rates are substitutions per site."
        if len(rows) < len(result.groups):
            caption += f" These are the {len(rows)} largest groups."
        panels = -(-len(groups.forest_quantities(result)) // 3)
        yield FigureSpec("groups", "The groups", caption, alt, panels * (0.65 + 0.2 * len(rows)))
    if result.covariate and result.covariate.pearson.estimate is not None:
        caption = "Each point is a group, with its 95% interval. The line is that of least squares."
        title = "Stationary GC content against the covariate"
        yield FigureSpec("covariate", title, caption, groups.covariate_sentence(result), 3.6)
