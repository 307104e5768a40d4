"""Draws the repeat landscape by age and by Kimura distance, with the same layers and colors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dinucfit.core.report.formatting import counted, fixed, significant
from dinucfit.core.report.parts import Spot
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
    short,
)
from dinucfit.core.result.document import Result
from dinucfit.core.result.landscape import Landscape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The bases in each bin, by the name of a class or a family.
Layers = dict[str, list[int]]

_COLORS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK, PALE)
# The posteriors of short copies reach far, with too few bases to see.
_SHARE_DRAWN = 0.998
# RepeatMasker's figure has the whole per cents from 0 to 50.
_KIMURA_BINS_DRAWN = 51
_SOURCES = "Identical to the library"


class YearUnit(NamedTuple):
    # The substitutions per site in one unit.
    age: float
    name: str


def year_unit(result: Result) -> YearUnit | None:
    """Return the unit of time that suits the ages, if a clock is set."""
    landscape, clock = result.landscape, result.options.clock
    if not (landscape and landscape.bases and clock):
        return None
    oldest = (last_bin_drawn(landscape) + 1) * landscape.bin_width / clock
    return YearUnit(1e6 * clock, "million years") if oldest >= 1e6 else YearUnit(clock, "years")


def totals(landscape: Landscape) -> list[int]:
    """Return the bases in each bin of age."""
    return [sum(column) for column in zip(*landscape.bases.values(), strict=True)]


def last_bin_drawn(landscape: Landscape) -> int:
    younger = np.cumsum(totals(landscape))
    return int(np.searchsorted(younger, _SHARE_DRAWN * younger[-1]))


def age_span(first: int, end: int, width: float) -> str:
    """Return the ends of the bins from `first` to `end`, to the digit that tells bins apart."""
    decimals = len(f"{width:.12f}".rstrip("0").partition(".")[2])
    decimals = min(decimals, max(0, 1 - math.floor(math.log10(width))))
    return " to ".join(fixed(k * width, decimals) for k in (first, end))


def age_layers(landscape: Landscape) -> Layers:
    if landscape.layers is None:
        return landscape.bases
    return {each.name: each.by_age for each in landscape.layers}


def kimura_layers(landscape: Landscape) -> Layers:
    return {each.name: each.by_kimura for each in landscape.layers or []}


def shown_layers(landscape: Landscape, layers: Layers) -> Layers:
    """Return as many layers as there are colors, with the smallest added up."""
    if len(layers) <= len(_COLORS):
        return layers
    named, kept = list(layers.items()), len(_COLORS) - 1
    rest = np.sum([bases for _, bases in named[kept:]], axis=0).tolist()
    name = "Other families" if landscape.stacked_by == "family" else "Other classes"
    return {**dict(named[:kept]), name: rest}


def draw_by_age(figure: Figure, result: Result) -> list[Spot]:
    landscape, unit = result.landscape, year_unit(result)
    assert landscape
    axes, width = figure.subplots(), landscape.bin_width

    def name_bin(k: int) -> str:
        years = f" ({age_span(k, k + 1, width / unit.age)} {unit.name})" if unit else ""
        return f"Age {age_span(k, k + 1, width)}{years}"

    layers = shown_layers(landscape, age_layers(landscape))
    spots = _stack(axes, result, layers, width, last_bin_drawn(landscape) + 2, name_bin)
    axes.set_xlabel("Age (substitutions per site)")
    if unit:
        step, name = unit
        years = axes.secondary_xaxis(
            "top", (lambda age: np.divide(age, step), lambda time: np.multiply(time, step))
        )
        years.set_xlabel(f"Age ({name})")
        years.xaxis.set_major_formatter(plain_ticks())
    return spots


def draw_by_kimura(figure: Figure, result: Result) -> list[Spot]:
    landscape = result.landscape
    assert landscape
    axes, layers = figure.subplots(), shown_layers(landscape, kimura_layers(landscape))
    if sources := landscape.library_sources:
        bins = len(next(iter(layers.values())))
        layers[_SOURCES] = [sources.kimura_bases] + [0] * (bins - 1)
    axes.set_xlabel("Kimura distance, CpG adjusted (%)")
    return _stack(axes, result, layers, 1, _KIMURA_BINS_DRAWN, lambda k: f"{k} to {k + 1}%")


def _stack(
    axes: Axes,
    result: Result,
    layers: Layers,
    width: float,
    bins: int,
    name_bin: Callable[[int], str],
) -> list[Spot]:
    """Stack the first bins of the layers, in per cent where the genome's size is known."""
    genome = result.input.genome
    scale = 100 / genome.bases if genome else 1
    bases = np.array(list(layers.values()))[:, :bins]
    edges, heights, colors = width * np.arange(bases.shape[1] + 1), scale * bases, iter(_COLORS)
    patches = []
    for name, top, own in zip(layers, heights.cumsum(axis=0), heights, strict=True):
        if name == _SOURCES:
            patch = axes.bar(0, own[0], width, top[0] - own[0], align="edge", fill=False)[0]
            patch.set(hatch="//////", edgecolor=GRAY, linewidth=0.5)
            patches.append(patch)
        else:
            color = next(colors)
            patches.append(
                axes.stairs(top, edges, baseline=top - own, fill=True, color=color, lw=0)
            )
    axes.set_xlim(0, width * bins)
    axes.set_ylim(0, 1.05 * max(heights.sum(axis=0).max(), scale))
    axes.set_ylabel("Bases")
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.grid(axis="y")
    if genome:
        whole = "the genome" if genome.is_whole else "the named sequences"
        axes.set_ylabel(f"Per cent of {whole} ({significant(genome.bases / 1e6)} Mb)")
    if len(layers) > 1 or result.options.all_families:
        names = [short(name) for name in layers]
        axes.figure.legend(patches[::-1], names[::-1], loc="outside right center")
    spots = []
    for k in np.flatnonzero(bases.sum(axis=0)).tolist():
        total = int(bases[:, k].sum())
        text = f"{name_bin(k)}: {counted(total, 'base')}"
        text += f" ({significant(total * scale, 2)}%)" if genome else ""
        if len(layers) > 1:
            text += "".join(f"; {name} {own[k]:,}" for name, own in layers.items() if own[k])
        spots.append(Spot(axes, text, (k + 0.5) * width))
    return spots
