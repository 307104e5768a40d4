"""The differences along the ancestor of a repeat family, beside those that the model expects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.report.formatting import counted, percent
from dinucfit.core.report.parts import Plot, Spot
from dinucfit.core.report.quoted import model_name, quoted_model
from dinucfit.core.report.style import BLUE, INK, PALE, SKY, VERMILION, plain_ticks
from dinucfit.core.result.document import Profile, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BINS = 400
_MASK = "#FBE3B0"


def profile_plot(result: Result) -> Plot | None:
    profile = result.profile
    if profile is None or not any(profile.coverage):
        return None
    # The results of release 1.0.0 have only the last model's expectation.
    model = quoted_model(result) if profile.expected_quoted else result.models[-1]
    caption = (
        "The share of copies that differ from the ancestor at each position, observed and as the "
        f"{model_name(model)} expects it; the difference; and the copies that cover "
        "the position. A peak in the difference suggests a subfamily, an error in the consensus or "
        "poor alignment."
    )
    if _masked_positions(result):
        caption += " Shaded positions were masked, and are not part of the fit."
    first, last = profile.position[0], profile.position[-1]
    alt = f"Observed and expected differences, and coverage, along positions {first} to {last}."
    return Plot(
        "profile", "Profile along the ancestor", caption, alt, _draw_profile, 4.0, has_spots=True
    )


def _masked_positions(result: Result) -> list[int]:
    """Return the masked positions that lie on the profile's ancestor."""
    masked = result.robust.masked if result.robust else []
    return [each.position for each in masked if each.family in (None, result.input.family)]


def _draw_profile(figure: Figure, result: Result) -> list[Spot]:
    assert result.profile
    shares, excess, depth = figure.subplots(3, sharex=True, height_ratios=(3, 1.6, 1))
    edges, coverage, observed, expected = _binned(result.profile)
    middles = (edges[:-1] + edges[1:]) / 2
    shares.stairs(np.nan_to_num(observed), edges, fill=True, color=SKY, label="observed")
    shares.plot(middles, expected, ".", color=INK, ms=2.2, label="expected")
    shares.set_ylabel("Share that differs")
    difference = np.nan_to_num(observed - expected)
    excess.stairs(difference.clip(min=0), edges, fill=True, color=VERMILION)
    excess.stairs(difference.clip(max=0), edges, fill=True, color=BLUE)
    excess.set_ylabel("Observed\n− expected")
    excess.use_sticky_edges = False
    depth.stairs(coverage, edges, fill=True, color=PALE)
    depth.set_ylabel("Copies")
    width = round(edges[1] - edges[0])
    depth.set_xlabel("Position in the ancestor" + (f", in bins of {width}" if width > 1 else ""))
    depth.set_xlim(edges[0], edges[-1])
    depth.xaxis.set_major_formatter(plain_ticks())
    depth.yaxis.set_major_formatter(plain_ticks())
    shares.grid(axis="y")
    excess.grid(axis="y")
    if masked := _masked_positions(result):
        runs = np.split(np.unique(masked), np.flatnonzero(np.diff(np.unique(masked)) > 1) + 1)
        spans = [(run[0] - 0.5, len(run)) for run in runs]
        for axes, label in ((shares, "masked"), (excess, None), (depth, None)):
            height = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), transform=height, fc=_MASK, zorder=0, label=label)
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=3, markerscale=2)
    spots = []
    for k in np.flatnonzero(coverage):
        first, last = round(edges[k] + 0.5), round(edges[k + 1] - 0.5)
        where = f"Position {first:,}" if first == last else f"Positions {first:,} to {last:,}"
        where += " (masked)" * any(first <= position <= last for position in masked)
        text = f"{where}: {percent(observed[k])} differ, {percent(expected[k])} expected; "
        spots.append(Spot(shares, text + counted(round(coverage[k]), "copy", "copies"), middles[k]))
    return spots


def _binned(profile: Profile) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the bins' edges, their mean coverage, and the observed and expected shares that
    differ.

    The shares are NaN in a bin that no copy covers.
    """
    positions = np.array(profile.position)
    first = positions.min()
    width = (positions.max() - first) // _MOST_BINS + 1
    coverage, observed, expected = (
        np.bincount((positions - first) // width, np.array(values, dtype=float))
        for values in (
            profile.coverage,
            profile.observed,
            profile.expected_quoted or profile.expected,
        )
    )
    edges = np.minimum(first + width * np.arange(len(coverage) + 1), positions.max() + 1) - 0.5
    covered = np.where(coverage > 0, coverage, np.nan)
    return edges, coverage / np.diff(edges), observed / covered, expected / covered
