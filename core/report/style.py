"""The look of every figure, and the strokes that several share.

The colors are Okabe and Ito's, which are safe for color blindness.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.report.formatting import printable
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.groups import GroupRate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

BLUE = "#0072B2"
SKY = "#56B4E9"
GREEN = "#009E73"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
INK = "#1B2530"
GRAY = "#66717D"
PALE = "#B4BDC6"
# Behind text that may lie on a line.
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.6}
STYLE: dict[str, Any] = {
    "font.size": 8,
    # matplotlib ships the first of each. The others serve the viewer of an SVG.
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.monospace": ["DejaVu Sans Mono", "Menlo", "Consolas"],
    "text.color": INK,
    # Names come from users' files, and a dollar sign in one is just that.
    "text.parse_math": False,
    "axes.edgecolor": GRAY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "grid.color": "#E6E9ED",
    "grid.linewidth": 0.6,
    **{f"{axis}tick.color": GRAY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 7.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.4 for axis in "xy"},
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.4,
    "lines.markersize": 5,
    "lines.linewidth": 1.2,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.hspace": 0.06,
    # Text stays editable, as journals ask.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "dinucfit",
}


def plain_ticks() -> FuncFormatter:
    """Return a formatter that writes 0.001 and 10,000, also on a logarithmic axis."""
    from matplotlib.ticker import FuncFormatter

    return FuncFormatter(
        lambda value, _: f"{value:z,.10f}".rstrip("0").rstrip(".").replace("-", "−")
    )


def short(name: str, most: int = 24) -> str:
    """Return a name from a user's file, cut to fit a figure."""
    return printable(name if len(name) <= most else f"{name[: most - 1]}…")


def with_intervals(values: Iterable[Estimate | GroupRate]) -> Floats:
    """Return three rows: the estimates, and the low and the high ends of their intervals.

    What is not known is NaN.
    """
    rows = [(value.estimate, *(value.ci95 or (None, None))) for value in values]
    return np.array(rows, dtype=float).T


def draw_crosses(axes: Axes, x: Floats, y: Floats) -> None:
    """Draw points with their intervals in both directions, each given as by `with_intervals`."""
    is_crowded = x.shape[1] > 60
    line = {"color": PALE, "lw": 0.4 if is_crowded else 0.9}
    axes.hlines(y[0], x[1], x[2]).set(**line)
    axes.vlines(x[0], y[1], y[2]).set(**line)
    axes.plot(x[0], y[0], "o", color=BLUE, ms=2.5 if is_crowded else 4.5, mew=0, clip_on=False)


def grid_of_panels(figure: Figure, count: int, columns: int, **sharing: Any) -> list[Axes]:
    """Return `count` panels, laid out in rows of at most `columns`."""
    grid = figure.subplots(
        math.ceil(count / columns), min(count, columns), squeeze=False, **sharing
    )
    for unused in grid.flat[count:]:
        unused.remove()
    return list(grid.flat[:count])
