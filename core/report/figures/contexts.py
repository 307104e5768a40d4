"""The figures by sequence context: the spectrum, the residuals and the odds ratios."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from dinucfit.core.bases import BASES, words
from dinucfit.core.report.figures.style import (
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
from dinucfit.core.report.models import model_name
from dinucfit.core.report.spectrum import CHANNELS, channel_counts
from dinucfit.core.result.document import Model, Result

_CLASS_COLORS = (SKY, GRAY, VERMILION, ORANGE, GREEN, PURPLE)
_CHANGES = [(before, after) for before in BASES for after in BASES if after != before]
# One scale for every result, so that two analyses can be set side by side.
_RESIDUAL_STEPS = (-30, -10, -3, 3, 10, 30)
_RESIDUAL_COLORS = ("#08457E", "#4A97C9", "#BBDAEE", "#F6F7F8", "#FBD9AE", "#EE9338", "#A84200")


def draw_spectrum(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    places = np.arange(len(CHANNELS))
    colors = [color for color in _CLASS_COLORS for _ in range(16)]
    axes.bar(places, channel_counts(result.counts), width=0.72, color=colors)
    if expected := result.models[-1].expected:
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


def draw_residuals(figure: Figure, result: Result) -> None:
    models = [result.models[0], *result.models[1:][-1:]]
    panels = figure.subplots(1, len(models), sharey=True, squeeze=False)[0]
    maps = [_residual_map(axes, result, model) for axes, model in zip(panels, models, strict=True)]
    panels[0].set_ylabel("Change of the middle base")
    bar = figure.colorbar(
        maps[0], ax=panels, shrink=0.8, pad=0.02, extendfrac="auto", extendrect=True
    )
    bar.set_label("Residual (SD)")
    bar.ax.set_frame_on(False)


def draw_odds_ratios(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    pairs = words(2)
    observed, stationary = (
        np.array([ratios.get(pair) for pair in pairs], dtype=float)
        for ratios in (
            result.observed.ancestor_odds_ratios,
            result.models[-1].stationary_odds_ratios or {},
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


def _residual_map(axes: Axes, result: Result, model: Model) -> QuadMesh:
    residuals = model.residuals or {}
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
    axes.set_title(model_name(model))
    return mesh
