"""What the result holds in addition when the ancestor is inferred from three species."""

from core.result.base import Section
from core.result.models import Model


class Trio(Section):
    daughter: str
    sister: str
    outgroup: str
    sister_models: list[Model]
    """The sister's branch, laid out like `models`."""
