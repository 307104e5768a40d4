"""The options as keywords, for editors and type checkers. A test holds them to `Options`."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict


class Keywords(TypedDict, total=False):
    method: Literal["paper", "robust"]
    clock: float | None
    family: str | None
    pool: bool
    all_families: bool
    min_sites: int
    ancestor: str | None
    daughter: str | None
    sister: str | None
    outgroup: str | None
    tree: str | PathLike[str] | None
    branch_rates: Literal["shared", "own"]
    positions: str | None
    best_hits: bool
    single_copy: bool
    supplementary: bool
    library: str | PathLike[str] | None
    reference: str | PathLike[str] | None
    regions: str | PathLike[str] | None
    exclude: str | PathLike[str] | None
    by: Literal["window", "sequence", "region", "file", "class"] | None
    window: str | int | None
    covariate: str | PathLike[str] | None
    coordinates: str | None
    soft_masked: Literal["only", "drop"] | None
    feature_strand: bool
    format: str | None
    pairing: Literal["master", "pairs", "files", "unaligned"] | None
    symmetric: bool
    max_processes: int
    threshold: float
    include: str | Sequence[str]
    bootstrap: int
    resample: Literal["site", "copy", "position"]
    context: Literal[3, 5]
    seed: int
