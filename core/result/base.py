"""The small parts that every section of the result uses."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Status = Literal["ok", "at_zero", "unidentifiable", "saturated", "not_converged"]


class Section(BaseModel):
    """Strict JSON: NaN and infinity are refused, and what cannot be estimated is null."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True)


def optional() -> Any:
    """Return a field that is left out of the JSON where it does not apply."""
    return Field(default=None, exclude_if=lambda value: value is None)


class Estimate(Section):
    """A number with its standard deviation and its 95% interval."""

    estimate: float | None
    sd: float | None = None
    ci95: tuple[float, float] | None = None


class Effect(Section):
    """The quoted number that a warning may move furthest, measured in its own SDs."""

    quantity: str
    """A process such as `CG>CA` for its rate, or `cpg_ratio` or `stationary_gc`."""
    label: str
    """The same in words, such as "the stationary GC content"."""
    estimate: float
    sd: float | None = None
    size: float | None = None
    """About how far the estimate may be moved."""
    alternative: float | None = None
    """About what it would be without the cause of the warning, where the direction is known."""
    sd_factor: float | None = None
    """Where the cause makes the error too narrow: about how many times wider the true one is."""


class Notice(Section):
    """A warning or a note about the data or the fit."""

    code: str
    message: str
    processes: list[str] = []
    """The added processes that it puts in doubt."""
    remedy: dict[str, bool | int | float | str | None] | None = None
    """Options that remove the cause when the analysis is run again with them."""
    level: Literal["warning", "note"] = "warning"
    """A note moves no quoted number by more than its SD, and does not color the verdict."""
    effect: Effect | None = None
    """Null where no number is moved, or where the data cannot show how far."""


class Check(Section):
    """One of the checks that every result lists, whatever the method and the input."""

    name: str
    """Stable, for scripts."""
    title: str
    """What holds if the check passes, such as "The two strands have the same rates"."""
    status: Literal["passed", "failed", "not_run"]
    """One that has failed raises a warning or a note, unless another has named the cause."""
    reason: str | None = None
    """Why it was not run, or else what it found, if there is more to say than the title."""
    codes: list[str] = []
    """Those of the entries in `warnings` that it raised."""
