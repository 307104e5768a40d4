"""The options of an analysis. The form, the API, the command line and Python all use these.

An option is declared once, as a field in `declarations.py`. After changing one, run
`scripts/options.py`, which copies it to the manual and to the keywords that editors show.
"""

from dinucfit.core.options.declarations import Format
from dinucfit.core.options.model import (
    FILE_OPTIONS,
    USES,
    Options,
    grouped_options,
    options_of_stage,
    parse_options,
)
from dinucfit.core.options.use import InputKind

__all__ = [
    "FILE_OPTIONS",
    "USES",
    "Format",
    "InputKind",
    "Options",
    "grouped_options",
    "options_of_stage",
    "parse_options",
]
