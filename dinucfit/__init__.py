"""Measure neighbor-dependent nucleotide substitution. These names are the whole Python API."""

from dinucfit.api import analyze
from dinucfit.core.errors import DinucfitError, InputError, OptionError
from dinucfit.core.version import __version__

__all__ = ["DinucfitError", "InputError", "OptionError", "__version__", "analyze"]
