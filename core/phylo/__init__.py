"""A lineage's rates without a known ancestor, from two sister species and an outgroup."""

from dinucfit.core.phylo.analysis import analyze_trio

__all__ = ["analyze_trio"]
