"""The data and the model, context by context: the spectrum, the residuals and the odds ratios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dinucfit.core.bases import BASES, reverse_complement, words
from dinucfit.core.report.formatting import listed
from dinucfit.core.report.parts import Plot
from dinucfit.core.report.quoted import model_name, quoted_model
from dinucfit.core.report.style import (
    BLUE,
    GRAY,
    GREEN,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    SKY,
    VERMILION,
    plain_ticks,
)
from dinucfit.core.report.subject import subject
from dinucfit.core.report.tsv import format_tsv
from dinucfit.core.result.document import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

# The order of the usual plot. A channel is an ancestral triplet and its middle base's fate.
CHANNELS = tuple(
    (left + before + right, after)
    for before in "CT"
    for after in BASES.replace(before, "")
    for left in BASES
    for right in BASES
)
_CLASS_COLORS = (SKY, GRAY, VERMILION, ORANGE, GREEN, PURPLE)
_CHANGES = [(before, after) for before in BASES for after in BASES if after != before]
# One scale for every result, so that two analyses can be set side by side.
_RESIDUAL_STEPS = (-30, -10, -3, 3, 10, 30)
_RESIDUAL_COLORS = ("#08457E", "#4A97C9", "#BBDAEE", "#F6F7F8", "#FBD9AE", "#EE9338", "#A84200")


def channel_name(triplet: str, after: str) -> str:
    return f"{triplet[0]}[{triplet[1]}>{after}]{triplet[2]}"


def channel_counts(table: Mapping[str, Sequence[float]]) -> list[float]:
    """Return the 96 channels, both strands added, of a table laid out like `Result.counts`."""
    return [
        _count(table, triplet, after)
        + _count(table, reverse_complement(triplet), reverse_complement(after))
        for triplet, after in CHANNELS
    ]


def _count(table: Mapping[str, Sequence[float]], triplet: str, after: str) -> float:
    return table[triplet][BASES.index(after)] if triplet in table else 0


def sbs96_tsv(result: Result) -> str:
    """Return the observed differences in SigProfiler's layout: one sample, rows in ASCII order."""
    names = [channel_name(*channel) for channel in CHANNELS]
    rows = sorted(zip(names, channel_counts(result.counts), strict=True))
    return format_tsv([("MutationType", subject(result)), *rows])


def spectrum_plot(result: Result) -> Plot | None:
    model = quoted_model(result)
    observed = channel_counts(result.counts)
    if not any(observed):
        return None
    caption = "Differences from the ancestor by triplet context, with both strands added."
    if result.infers_ancestor:
        caption += " They are the numbers expected under the inferred ancestor."
    if model.expected:
        caption += f" Bars are the data; dashes are the fit of the {model_name(model)}."
    most, channel = max(zip(observed, CHANNELS, strict=True))
    alt = f"Bar chart of 96 channels. The highest is {channel_name(*channel)}, with {most:,.0f}."
    return Plot("spectrum", "The 96-channel spectrum", caption, alt, _draw_spectrum, 2.9)


def _draw_spectrum(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    places = np.arange(len(CHANNELS))
    colors = [color for color in _CLASS_COLORS for _ in range(16)]
    axes.bar(places, channel_counts(result.counts), width=0.72, color=colors)
    if expected := quoted_model(result).expected:
        axes.hlines(channel_counts(expected), places - 0.48, places + 0.48, color=INK, lw=1)
    above = axes.get_xaxis_transform()
    for index, color in enumerate(_CLASS_COLORS):
        first = 16 * index
        triplet, after = CHANNELS[first]
        band = [first - 0.3, first + 15.3], [1.02, 1.02]
        axes.plot(*band, color=color, lw=4, solid_capstyle="butt", transform=above, clip_on=False)
        axes.text(first + 7.5, 1.06, f"{triplet[1]}→{after}", ha="center", transform=above)
    triplets = [triplet for triplet, _ in CHANNELS]
    axes.set_xticks(places, triplets, rotation=90, fontsize=5, family="monospace")
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(-0.8, len(CHANNELS) - 0.2)
    axes.set_xlabel("Ancestral triplet")
    axes.set_ylabel("Differences")
    axes.locator_params(axis="y", integer=True, nbins=6)
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.grid(axis="y")


def _residual_panels(result: Result) -> dict[str, dict[str, list[float]]]:
    """Return the residuals to draw, by the names of their models.

    Where the errors are not by site, only the quoted model has residuals on the method's errors.
    """
    first, quoted = result.models[0], quoted_model(result)
    if result.fit_test and result.fit_test.residuals:
        return {model_name(quoted): result.fit_test.residuals}
    return {model_name(model): model.residuals for model in (first, quoted) if model.residuals}


def residuals_plot(result: Result) -> Plot | None:
    if not (panels := _residual_panels(result)):
        return None
    models = f"the {'first and in the ' * (len(panels) > 1)}{model_name(quoted_model(result))}"
    caption = (
        "Observed minus expected counts, in standard deviations, for each change between each "
        f"pair of neighbors, in {models}. Orange is an excess and blue a "
        "deficit; values within ±3 are near chance. A dot marks a context without sites."
    )
    extremes = [
        f"{max(abs(value) for row in residuals.values() for value in row):.1f} in the {name}"
        for name, residuals in panels.items()
    ]
    alt = f"Heat map of residuals. The largest, in standard deviations, is {listed(extremes)}."
    return Plot("residuals", "Residuals by context", caption, alt, _draw_residuals, 3.3)


def _draw_residuals(figure: Figure, result: Result) -> None:
    by_model = _residual_panels(result)
    panels = figure.subplots(1, len(by_model), sharey=True, squeeze=False)[0]
    for axes, (name, residuals) in zip(panels, by_model.items(), strict=True):
        mesh = _residual_map(axes, result, residuals)
        axes.set_title(name)
    panels[0].set_ylabel("Change of the middle base")
    bar = figure.colorbar(mesh, ax=panels, shrink=0.8, pad=0.02, extendfrac="auto", extendrect=True)
    bar.set_label("Residual (SD)")
    bar.ax.set_frame_on(False)


def _residual_map(axes: Axes, result: Result, residuals: dict[str, list[float]]) -> QuadMesh:
    from matplotlib.colors import BoundaryNorm, ListedColormap

    values = np.full((len(_CHANGES), 16), np.nan)
    for row, (before, after) in enumerate(_CHANGES):
        for column, neighbors in enumerate(words(2)):
            triplet = before.join(neighbors)
            if triplet in residuals and any(result.counts.get(triplet, ())):
                values[row, column] = residuals[triplet][BASES.index(after)]
    steps = BoundaryNorm(_RESIDUAL_STEPS, len(_RESIDUAL_COLORS), extend="both")
    colors = ListedColormap(_RESIDUAL_COLORS)
    mesh = axes.pcolormesh(values, norm=steps, cmap=colors, edgecolors="white", lw=0.6)
    rows, columns = np.nonzero(np.isnan(values))
    axes.plot(columns + 0.5, rows + 0.5, ".", color=GRAY, ms=2)
    axes.set_xticks(np.arange(16) + 0.5, map("·".join, words(2)), rotation=90, family="monospace")
    axes.set_yticks(np.arange(len(_CHANGES)) + 0.5, map("→".join, _CHANGES), family="monospace")
    axes.set_ylim(len(_CHANGES), 0)
    axes.tick_params(length=0)
    axes.set_frame_on(False)
    axes.set_xlabel("Left and right neighbor")
    return mesh


def odds_ratios_plot(result: Result) -> Plot | None:
    model = quoted_model(result)
    ratios = model.stationary_odds_ratios
    if not ratios:
        return None
    caption = (
        "Each dinucleotide's frequency over that expected from its two bases: in the ancestor, and "
        f"in the stationary state of the {model_name(model)}. 1 means no neighbor effect."
    )
    pair = max(ratios, key=lambda pair: abs(ratios[pair] - 1))
    alt = (
        f"Dot plot of 16 odds ratios. The stationary one furthest from 1 is {'p'.join(pair)}, "
        f"at {ratios[pair]:.2f}."
    )
    return Plot("odds-ratios", "Dinucleotide odds ratios", caption, alt, _draw_odds_ratios, 2.7)


def _draw_odds_ratios(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    pairs = words(2)
    observed, stationary = (
        np.array([ratios.get(pair) for pair in pairs], dtype=float)
        for ratios in (
            result.observed.ancestor_odds_ratios,
            quoted_model(result).stationary_odds_ratios or {},
        )
    )
    places = np.arange(len(pairs))
    axes.axhline(1, color=GRAY, lw=0.7)
    axes.vlines(places, observed, stationary, color=PALE)
    axes.plot(
        places, observed, "o", color=GRAY, mfc="white", ms=6, label="observed in the ancestor"
    )
    axes.plot(places, stationary, "o", color=BLUE, ms=4.5, label="stationary")
    axes.set_xticks(places, ["p".join(pair) for pair in pairs])
    axes.margins(x=0.035, y=0.1)
    axes.set_ylabel("Odds ratio")
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2)
