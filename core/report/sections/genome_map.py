"""How do the rates vary along the genome? The map, and tracks for a genome browser."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.processes import CPG
from dinucfit.core.records.genomes import track_names
from dinucfit.core.report.formatting import counted, interval, printable, significant
from dinucfit.core.report.parts import Download, Links, Plot, Spot
from dinucfit.core.report.sections.group_fits import (
    CPG_RATIO,
    OVERALL_RATE,
    PRESENT_GC,
    STATIONARY_GC,
    Quantity,
    gc_sentence,
    main_quantities,
    present_in,
    rate_quantities,
    shared_error,
    window_size,
)
from dinucfit.core.report.style import (
    BLUE,
    GRAY,
    GREEN,
    PALE,
    PURPLE,
    VERMILION,
    plain_ticks,
    short,
    with_intervals,
)
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The names of the tracks, by the keys of their quantities.
TRACKS = {
    "stationary_gc": "stationary-gc.bedgraph",
    "present_gc": "present-gc.bedgraph",
    "cpg_ratio": "cpg-ratio.bedgraph",
    CPG: "cpg-rate.bedgraph",
    "overall_rate": "overall-rate.bedgraph",
}
# A sequence is named on the axis if it has this share of the map.
_NAMED_SHARE = 0.012


def map_plot(result: Result) -> Plot:
    caption = (
        f"Each step is a window of {window_size(result)}, and bands are 95% intervals. "
        "Where the stationary GC content lies below the present one, GC is being lost."
        f"{shared_error(result)}"
    )
    alt = f"Step plots along the genome. {gc_sentence(result)}"
    height = 0.7 + 1.1 * (len(_mapped_quantities(result)) + bool(result.covariate))
    return Plot("map", "Along the genome", caption, alt, _draw_map, height, has_spots=True)


def tracks(result: Result) -> tuple[list[Download], Links | None]:
    """Return the bedGraph files of groups that are stretches of a genome, and the links to them."""
    if not result.groups or result.groups[0].sequence is None:
        return [], None
    quantities = main_quantities(result) + rate_quantities(result)
    tracked = {TRACKS[each.key]: each for each in quantities if each.key in TRACKS}
    downloads = [
        Download(
            name,
            f"{each.label} as a track for IGV or the UCSC browser",
            partial(bedgraph, result, each),
        )
        for name, each in tracked.items()
    ]
    labels = {name: each.label for name, each in tracked.items()}
    return downloads, Links("Tracks for IGV or the UCSC browser:", labels)


def bedgraph(result: Result, quantity: Quantity) -> str:
    """Return a line for each group that has a value of the quantity."""
    name = TRACKS[quantity.key].removesuffix(".bedgraph")
    sequences = {key: re.sub(r"\s", "_", each) for key, each in _sequence_names(result).items()}
    lines = [f'track type=bedGraph name="{name}" description="dinucfit {name}" visibility=full']
    lines += [
        f"{sequences[group.sequence]}\t{group.start}\t{group.end}\t{value}"
        for group in result.groups or ()
        if (value := quantity.of(group).estimate) is not None
    ]
    return "\n".join([*lines, ""])


def _sequence_names(result: Result) -> dict[str | None, str]:
    names = track_names((str(group.sequence) for group in result.groups or ()), result.input)
    return {sequence: printable(name) for sequence, name in names.items()}


def _mapped_quantities(result: Result) -> list[Quantity]:
    return present_in(result, STATIONARY_GC, CPG_RATIO, OVERALL_RATE)


class _Layout(NamedTuple):
    """Where the windows lie on the map's axis, in bases."""

    # The start and the end of each window.
    ends: Floats
    # The sequences, and the places where each begins and the last one ends.
    sequences: list[str | None]
    borders: Floats


def _lay_out(windows: Sequence[GroupFit]) -> _Layout:
    """Lay the sequences end to end, each from its first window to its last.

    A single sequence keeps its own coordinates.
    """
    ends, sequences, borders = [], [], [0.0]
    for sequence, own in groupby(windows, lambda window: window.sequence):
        places = np.array([(window.start, window.end) for window in own], float)
        ends.append(places - places[0, 0] + borders[-1])
        sequences.append(sequence)
        borders.append(ends[-1].max())
    if len(sequences) == 1:
        return _Layout(places, sequences, np.array([places[0, 0], places.max()]))
    return _Layout(np.concatenate(ends), sequences, np.array(borders))


def _draw_map(figure: Figure, result: Result) -> list[Spot]:
    windows, quantities = result.groups or [], _mapped_quantities(result)
    layout = _lay_out(windows)
    unit, unit_name = (1e6, "Mb") if layout.ends.max() >= 2e6 else (1e3, "kb")
    gaps = 2 * (np.flatnonzero(layout.ends[1:, 0] != layout.ends[:-1, 1]) + 1)
    x = np.insert(layout.ends.ravel(), gaps, np.nan) / unit

    def steps(values: Floats) -> Floats:
        """Return each value for both ends of its window, and NaN where windows are missing."""
        return np.insert(values.repeat(2), gaps, np.nan)

    width = 1.1 if len(windows) < 300 else 0.4
    panels = figure.subplots(len(quantities) + bool(result.covariate), sharex=True, squeeze=False)[
        :, 0
    ]
    for axes, quantity, color in zip(panels, quantities, (BLUE, VERMILION, PURPLE), strict=False):
        value, low, high = with_intervals(map(quantity.of, windows))
        axes.fill_between(x, steps(low), steps(high), color=color, alpha=0.22, lw=0)
        axes.plot(x, steps(value), color=color, lw=width, label="stationary")
        axes.set_ylabel(quantity.label)
    present = with_intervals(map(PRESENT_GC.of, windows))[0]
    panels[0].plot(x, steps(present), color=GRAY, lw=0.8 * width, label="present")
    panels[0].set_ylabel("GC content")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    if result.covariate:
        covariate = np.array([window.covariate for window in windows], float)
        panels[-1].plot(x, steps(covariate), color=GREEN, lw=width)
        panels[-1].set_ylabel("Covariate")
    for axes in panels:
        axes.grid(axis="y")
        axes.margins(x=0)
    figure.align_ylabels()
    names = _sequence_names(result)
    labels = [short(names[sequence]) for sequence in layout.sequences]
    _label_sequences(list(panels), labels, layout.borders / unit, unit_name)
    return [
        Spot(panels[0], _window_in_words(window, [*quantities, PRESENT_GC]), middle)
        for window, middle in zip(windows, layout.ends.mean(axis=1) / unit, strict=True)
    ]


def _label_sequences(panels: list[Axes], labels: list[str], borders: Floats, unit: str) -> None:
    """Label the axis with one sequence's coordinates, or with the longer sequences' names."""
    bottom = panels[-1]
    if len(labels) == 1:
        bottom.set_xlabel(f"{labels[0]} ({unit})")
        bottom.xaxis.set_major_formatter(plain_ticks())
        return
    named = np.flatnonzero(np.diff(borders) >= _NAMED_SHARE * borders[-1])
    bottom.set_xticks((borders[named] + borders[named + 1]) / 2, [labels[k] for k in named])
    bottom.tick_params(axis="x", length=0, labelrotation=90 if len(named) > 8 else 0)
    bottom.set_xlabel(f"{len(labels):,} sequences, {borders[-1]:,.0f} {unit} in all")
    edges = np.union1d(borders[named], borders[named + 1])
    for axes in panels:
        axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), color=PALE, lw=0.5)


def _window_in_words(window: GroupFit, quantities: list[Quantity]) -> str:
    values = [f"{window.name}: {counted(window.sites, 'site')}"]
    for quantity in quantities:
        value = quantity.of(window)
        ends = f" ({interval(value.ci95)})" if value.ci95 else ""
        values.append(f"{quantity.label} {significant(value.estimate)}{ends}")
    if window.covariate is not None:
        values.append(f"Covariate {significant(window.covariate)}")
    return "; ".join(values)
