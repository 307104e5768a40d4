"""Moved to `result.document`."""

from dinucfit.core.result.document import (
    Candidate,
    FamilyFit,
    GoodnessOfFit,
    Model,
    Observed,
    Profile,
    Rate,
    Status,
    SymmetryTest,
)

__all__ = [
    "Candidate",
    "FamilyFit",
    "GoodnessOfFit",
    "Model",
    "Observed",
    "Profile",
    "Rate",
    "Status",
    "SymmetryTest",
]
