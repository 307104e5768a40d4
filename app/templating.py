"""HTML from the templates. All text is escaped."""

import re
from collections.abc import Sequence
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from dinucfit.app.resources import TEMPLATES
from dinucfit.core.formats.reading import FORMATS
from dinucfit.core.report.formatting import EXPONENT, counted, listed, lowered
from dinucfit.core.version import __version__

STYLESHEETS = ("css/base.css", "css/forms.css", "css/tables.css", "css/result.css")
FORMAT_TITLES = {name: each.title for name, each in FORMATS.items()}


def _superscript(exponent: re.Match[str]) -> str:
    """The caret is not seen, but keeps 10⁻⁹ from being copied or read aloud as 10−9."""
    return f'<sup><span class="caret">^</span>{lowered(exponent[0]).replace("-", "−")}</sup>'


def typeset(text: str) -> Markup:
    """Return HTML with superscripts, code between backticks, and "−2 log λ" on one line."""
    html = EXPONENT.sub(_superscript, str(escape(text)))
    html = re.sub(r"`([^`]+)`", r"<code>\1</code>", html)
    return Markup(re.sub(r"−2 log λ( = [\d,.]*\d)?", r'<span class="nowrap">\g<0></span>', html))


def emphasize(text: str, phrases: Sequence[str]) -> Markup:
    """Return the text typeset, with the phrases in bold."""
    if not phrases:
        return typeset(text)
    pieces = re.split(f"({'|'.join(map(re.escape, phrases))})", text)
    return Markup().join(
        Markup("<strong>{}</strong>").format(piece) if index % 2 else typeset(piece)
        for index, piece in enumerate(pieces)
    )


_environment = Environment(
    loader=FileSystemLoader(TEMPLATES),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.filters.update(typeset=typeset, emphasize=emphasize, counted=counted, listed=listed)
_environment.globals.update(
    version=__version__, stylesheets=STYLESHEETS, format_titles=FORMAT_TITLES
)


def render(template: str, **context: Any) -> str:
    return _environment.get_template(template).render(context)
