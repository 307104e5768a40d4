"""Measure neighbor-dependent nucleotide substitution. These names are the whole Python API."""

from pathlib import Path as _Path

# In a clone, app, core and worker are links to the folders beside this one. Where Git makes no
# links, as on Windows, it writes small text files instead.
if _Path(__file__).with_name("core").is_file():
    __path__.append(str(_Path(__file__).parent.parent))

from dinucfit.api import Counts, analyze, count, fit, simulate
from dinucfit.core.errors import DinucfitError, InputError, OptionError
from dinucfit.core.version import __version__
from dinucfit.results import Result

__all__ = [
    "Counts", "DinucfitError", "InputError", "OptionError", "Result", "__version__", "analyze",
    "count", "fit", "simulate",
]  # fmt: skip
