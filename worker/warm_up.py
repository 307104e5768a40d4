"""Fill the caches of the analysis once, so that no forked job has to."""

import tempfile
from pathlib import Path

from dinucfit.core.bases import BASES, words
from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.sources import Source


def warm_up() -> None:
    rows = [
        "\t".join([context, *("900" if base == context[1] else "30" for base in BASES)])
        for context in words(3)
    ]
    options = Options(bootstrap=2, max_processes=1, threshold=0)
    try:
        with tempfile.NamedTemporaryFile("w") as file:
            print("context\tA\tC\tG\tT", *rows, sep="\n", file=file, flush=True)
            counts = count([Source(Path(file.name), "counts")], options)
    except OSError:  # A worker is slower without this, but it must start on a full disk.
        return
    analyze_counts(counts, options).result.model_dump_json()
