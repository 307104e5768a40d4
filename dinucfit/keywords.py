"""The options as keywords, for editors and type checkers. scripts/options.py writes this file."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict


class Keywords(TypedDict, total=False):
    method: Literal["paper", "robust"]
    family: str | None
    positions: str | None
    pool: bool
    best_hits: bool
    all_families: bool
    min_sites: int
    clock: float | None
    ancestor: str | None
    daughter: str | None
    sister: str | None
    outgroup: str | None
    tree: str | PathLike[str] | None
    branch_rates: Literal["shared", "own"]
    single_copy: bool
    by: Literal["window", "sequence", "inside", "region", "file", "class", "family"] | None
    window: str | int | None
    covariate: str | PathLike[str] | None
    regions: str | PathLike[str] | None
    exclude: str | PathLike[str] | None
    coordinates: str | None
    soft_masked: Literal["only", "drop"] | None
    feature_strand: bool
    motifs: bool
    max_processes: int
    threshold: float
    include: str | Sequence[str]
    context: Literal[3, 5]
    symmetric: bool
    bootstrap: int
    resample: Literal["site", "copy", "position"]
    seed: int
    supplementary: bool
    library: str | PathLike[str] | None
    reference: str | PathLike[str] | None
    format: str | None
    pairing: Literal["master", "pairs", "files", "unaligned"] | None
