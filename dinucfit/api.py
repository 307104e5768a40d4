"""The Python API."""

import os
from collections.abc import Iterable
from typing import Any

from dinucfit.core.sources import File


def analyze(*files: File | Iterable[File], **options: Any) -> dict[str, Any]:
    """Fit the nested models to alignments or counts, and return the result JSON as a dict.

    Each file is a path or an open file; several, or a list of them, are pooled. The options are
    those of the web form, such as `family="AluSx"` or `bootstrap=0`. One that names a file, such
    as `regions`, takes a path.

    Raises `InputError` for bad data and `OptionError` for a bad option.
    """
    # Here, so that the command line can limit numpy's threads before it loads.
    from dinucfit.core.counting import count
    from dinucfit.core.options import parse_options
    from dinucfit.core.pipeline import analyze_counts
    from dinucfit.inputs import opened

    flat: list[Any] = []
    for each in files:
        single = isinstance(each, str | bytes | os.PathLike) or hasattr(each, "read")
        flat.extend([each] if single else each)  # type: ignore[arg-type]
    paths = {name: os.fspath(v) for name, v in options.items() if isinstance(v, os.PathLike)}
    with opened(flat, parse_options(options | paths)) as (sources, parsed):
        counts = count(sources, parsed)
    return analyze_counts(counts, parsed).result.model_dump(mode="json")
