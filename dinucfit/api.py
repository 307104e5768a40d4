"""The Python API."""

import os
from collections.abc import Iterable
from typing import Any

from dinucfit.inputs import File, opened


def analyze(*files: File | Iterable[File], **options: Any) -> dict[str, Any]:
    """Fit the nested models to alignments or counts, and return the result JSON as a dict.

    Each file is a path or an open file; several, or a list of them, are pooled. The options are
    those of the web form, such as `family="AluSx"` or `bootstrap=0`.

    Raises `InputError` for bad data and `OptionError` for a bad option.
    """
    # Here, so that the command line can limit numpy's threads before it loads.
    from dinucfit.core.counting import count
    from dinucfit.core.options import parse_options
    from dinucfit.core.pipeline import analyze_counts

    flat: list[Any] = []
    for each in files:
        single = isinstance(each, str | bytes | os.PathLike) or hasattr(each, "read")
        flat.extend([each] if single else each)  # type: ignore[arg-type]
    parsed = parse_options(options)
    with opened(flat) as sources:
        counts = count(sources, parsed)
    return analyze_counts(counts, parsed).result.model_dump(mode="json")
