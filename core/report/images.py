"""Turns a figure into SVG, PDF or PNG, or into an object that a user can edit."""

import html
import io
import json
import threading
import warnings
from itertools import groupby
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from dinucfit.core.report.formatting import code_points, printable
from dinucfit.core.report.parts import Plot, Spot
from dinucfit.core.report.style import STYLE
from dinucfit.core.result.document import Result

# Without a date, the same result gives the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# matplotlib's style is global to the process.
_ONE_AT_A_TIME = threading.Lock()


def render_figure(plot: Plot, result: Result, image_type: str) -> bytes:
    image = io.BytesIO()
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        figure = Figure(figsize=(plot.width, plot.height), layout="constrained")
        spots = plot.draw(figure, result)
        if image_type == "svg":
            # The viewer sets an SVG's text, in fonts of its own.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        else:
            _spell_out_missing_letters(figure)
        figure.savefig(image, format=image_type, dpi=300, metadata=_METADATA[image_type])
        if spots and image_type == "svg":
            return image.getvalue().replace(b"</svg>", _spots_element(figure, spots) + b"</svg>")
    return image.getvalue()


def _spots_element(figure: Figure, spots: list[Spot]) -> bytes:
    """Return the spots as SVG metadata, which static/js/result.js reads.

    A spot is [text, x, y, left, right], in shares of the laid-out figure from its top left. A
    vertical line has null for y, and only a horizontal line has a left and a right.
    """
    rows = []
    for spot in spots:
        places = [(spot.x + shift, spot.y or 0) for shift in (0, -spot.reach, spot.reach)]
        (x, y), (left, _), (right, _) = spot.axes.transData.transform(places) / figure.bbox.size
        shares = [x, None if spot.y is None else 1 - y]
        if spot.reach or spot.label_width:
            shares += [left, right + spot.label_width / 72 / figure.get_figwidth()]
        rows.append([printable(spot.text), *(share and round(share, 5) for share in shares)])
    return f'<metadata id="spots">{html.escape(json.dumps(rows), False)}</metadata>\n'.encode()


class _StyledFigure(Figure):
    """Saved in the style of the downloads, and shown by a notebook that has not loaded pyplot."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def editable_figure(plot: Plot, result: Result) -> Figure:
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]):
        figure = _StyledFigure(figsize=(plot.width, plot.height), layout="constrained")
        plot.draw(figure, result)
    return figure


def _spell_out_missing_letters(figure: Figure) -> None:
    known = get_font(findfont(FontProperties())).get_charmap()
    for text in figure.findobj(Text):
        runs = groupby(text.get_text(), lambda letter: letter == "\n" or ord(letter) in known)
        text.set_text(
            "".join("".join(run) if ok else code_points("".join(run)) for ok, run in runs)
        )
