"""The look of every figure. The colors are Okabe and Ito's, safe for color blindness."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from dinucfit.core.report.formatting import printable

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


class Spot(NamedTuple):
    """What a page tells of a place in a figure. Without `y`, the place is a vertical line."""

    axes: Axes
    text: str
    x: float
    y: float | None = None


def plain_ticks() -> FuncFormatter:
    """0.001 and 10,000, also on a logarithmic axis."""
    return FuncFormatter(
        lambda value, _: f"{value:z,.10f}".rstrip("0").rstrip(".").replace("-", "−")
    )


def short(name: str, most: int = 24) -> str:
    """A name from a user's file, cut to fit a figure."""
    return printable(name if len(name) <= most else f"{name[: most - 1]}…")
