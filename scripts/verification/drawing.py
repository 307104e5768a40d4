"""What the verification's figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dinucfit.core.report.style import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, STYLE, VERMILION

# For the six single-base rates in the paper's order, and then the CpG rate.
COLORS = (BLUE, SKY, GREEN, INK, ORANGE, PURPLE, VERMILION)


@contextmanager
def drawing(path: Path, panels: int = 1) -> Iterator[list[Axes]]:
    """Panels side by side. The labels of the first make the legend."""
    # The powers of ten on logarithmic axes are set as mathematics.
    with style.context(STYLE | {"text.parse_math": True}):
        figure = Figure(figsize=(7.5, 3.6), layout="constrained")
        axes = list(figure.subplots(1, panels, squeeze=False)[0])
        yield axes
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(path, dpi=130)
