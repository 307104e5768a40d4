"""Measure neighbor-dependent nucleotide substitution. These names are the whole Python API."""

from core.errors import DinucfitError, InputError, OptionError
from core.version import __version__
from dinucfit.api import analyze

__all__ = ["DinucfitError", "InputError", "OptionError", "__version__", "analyze"]
