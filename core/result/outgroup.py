"""What the result holds in addition when the ancestor is inferred from three species."""

from dinucfit.core.result.base import Section
from dinucfit.core.result.models import Model


class Differences(Section):
    """The share of the sites at which two species differ."""

    daughter_sister: float
    daughter_outgroup: float
    sister_outgroup: float


class Trio(Section):
    daughter: str
    sister: str
    outgroup: str
    sister_models: list[Model]
    """The sister's branch, laid out like `models`. Its processes are selected on their own."""
    differences: Differences | None = None
    blocks: int | None = None
    """The contiguous stretches that the bootstrap draws, and that scale −2 log λ."""
