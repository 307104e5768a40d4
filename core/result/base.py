"""The small parts that every section of the result uses."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Status = Literal["ok", "at_zero", "unidentifiable", "saturated", "not_converged"]


class Section(BaseModel):
    """Strict JSON: NaN and infinity are refused, and what cannot be estimated is null."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True)


class Estimate(Section):
    estimate: float | None
    sd: float | None = None
    ci95: tuple[float, float] | None = None


class Notice(Section):
    """A warning about the data or the fit."""

    code: str
    message: str
    processes: list[str] = []
    """The added processes that it puts in doubt."""
    remedy: dict[str, bool | int | float | str | None] | None = None
    """Options that remove the cause when the analysis is run again with them."""
