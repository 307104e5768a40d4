"""Turns a figure into SVG, PDF or PNG, or into an object that a user can edit."""

import html
import io
import json
import threading
import warnings
from collections.abc import Callable
from itertools import groupby
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from dinucfit.core.report import drawing, group_drawing
from dinucfit.core.report.figures import FigureSpec
from dinucfit.core.report.formatting import code_points, printable
from dinucfit.core.report.style import STYLE, Spot
from dinucfit.core.result.document import Result

_DRAWERS: dict[str, Callable[[Figure, Result], list[Spot] | None]] = {
    "tree": drawing.draw_tree,
    "rates": drawing.draw_rates,
    "selection": drawing.draw_selection,
    "spectrum": drawing.draw_spectrum,
    "residuals": drawing.draw_residuals,
    "odds-ratios": drawing.draw_odds_ratios,
    "profile": drawing.draw_profile,
    "families": drawing.draw_families,
    "landscape": drawing.draw_landscape,
    "map": group_drawing.draw_map,
    "groups": group_drawing.draw_forest,
    "covariate": group_drawing.draw_covariate,
}
# Without a date, the same result gives the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# matplotlib's style is global to the process.
_ONE_AT_A_TIME = threading.Lock()


def render_figure(spec: FigureSpec, result: Result, image_type: str) -> bytes:
    image = io.BytesIO()
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        figure = Figure(figsize=(spec.width, spec.height), layout="constrained")
        spots = _DRAWERS[spec.name](figure, result)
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
    """For static/js/result.js: [text, x, y] in shares of the laid-out figure, from its top left."""
    rows = []
    for spot in spots:
        x, y = spot.axes.transData.transform((spot.x, spot.y or 0)) / figure.bbox.size
        rows.append(
            [printable(spot.text), round(x, 5), None if spot.y is None else round(1 - y, 5)]
        )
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


def editable_figure(spec: FigureSpec, result: Result) -> Figure:
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", STYLE]):
        figure = _StyledFigure(figsize=(spec.width, spec.height), layout="constrained")
        _DRAWERS[spec.name](figure, result)
    return figure


def _spell_out_missing_letters(figure: Figure) -> None:
    known = get_font(findfont(FontProperties())).get_charmap()
    for text in figure.findobj(Text):
        runs = groupby(text.get_text(), lambda letter: letter == "\n" or ord(letter) in known)
        text.set_text(
            "".join("".join(run) if ok else code_points("".join(run)) for ok, run in runs)
        )
