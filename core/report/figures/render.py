"""Turns a figure into the bytes of an image file."""

import io
import threading
import warnings
from collections.abc import Callable
from itertools import groupby

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from dinucfit.core.report.figures.catalog import FigureSpec
from dinucfit.core.report.figures.contexts import draw_odds_ratios, draw_residuals, draw_spectrum
from dinucfit.core.report.figures.rates import draw_rates, draw_selection
from dinucfit.core.report.figures.repeats import draw_families, draw_profile
from dinucfit.core.report.figures.style import STYLE
from dinucfit.core.report.text import code_points
from dinucfit.core.result.document import Result

_DRAWERS: dict[str, Callable[[Figure, Result], None]] = {
    "rates": draw_rates,
    "selection": draw_selection,
    "spectrum": draw_spectrum,
    "residuals": draw_residuals,
    "odds-ratios": draw_odds_ratios,
    "profile": draw_profile,
    "families": draw_families,
}
# Without a date, the same result gives the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# matplotlib's style is global to the process.
_ONE_AT_A_TIME = threading.Lock()


def render_figure(spec: FigureSpec, result: Result, image_type: str) -> bytes:
    image = io.BytesIO()
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        figure = Figure(figsize=(spec.width, spec.height), layout="constrained")
        _DRAWERS[spec.name](figure, result)
        if image_type == "svg":
            # The viewer sets an SVG's text, in fonts of its own.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        else:
            _spell_out_missing_letters(figure)
        figure.savefig(image, format=image_type, dpi=300, metadata=_METADATA[image_type])
    return image.getvalue()


def _spell_out_missing_letters(figure: Figure) -> None:
    known = get_font(findfont(FontProperties())).get_charmap()
    for text in figure.findobj(Text):
        runs = groupby(text.get_text(), lambda letter: letter == "\n" or ord(letter) in known)
        text.set_text(
            "".join("".join(run) if ok else code_points("".join(run)) for ok, run in runs)
        )
