"""The result of an analysis, as it is stored and downloaded."""

import platform
from typing import Literal

import numpy as np

from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice, Section
from dinucfit.core.result.input import Input
from dinucfit.core.result.models import Candidate, FamilyFit, Model, Observed, Profile, SymmetryTest
from dinucfit.core.result.outgroup import Trio
from dinucfit.core.version import __version__

StopReason = Literal["max_processes", "threshold", "no_candidates", "unreliable_fit"]


class Software(Section):
    name: str = "dinucfit"
    version: str = __version__
    python: str = platform.python_version()
    numpy: str = np.__version__


class Result(Section):
    """Substitution rates under nested models, after Arndt and Hwa (2005)."""

    schema_version: Literal[1] = 1
    software: Software
    options: Options
    input: Input
    counts: dict[str, list[int]]
    """By ancestral triplet, the daughter's middle base: A, C, G, T. With an outgroup: the
    counts expected under the inferred ancestor, rounded."""
    models: list[Model]
    """One for each column of the table."""
    stop_reason: StopReason
    left_out: list[Candidate] = []
    """The candidates for one more column, best first."""
    observed: Observed
    symmetry_test: SymmetryTest | None = None
    profile: Profile | None = None
    family_fits: list[FamilyFit] | None = None
    """With `all_families`."""
    trio: Trio | None = None
    """With `outgroup`."""
    warnings: list[Notice]
