"""Check dinucfit against the paper and against simulations, and rewrite docs/validation.md.

Every part is seeded. All of them together take about 40 minutes of one core.
"""

import argparse
import re
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
PAGE = "validation.md"
# Modules of scripts/verification. Each has `run(figures: Path, quick: bool) -> str`.
PARTS = (
    "paper_figures",
    "paper_tables",
    "calibration",
    "hard_cases",
    "approximation",
    "motifs",
    "motif_repeats",
    "repeats",
    "aligning",
    "multiple_alignment",
    "coverage",
    "robust",
    "robust_power",
    "robust_alusx",
    "masters",
    "landscape",
    "outgroup",
    "trees",
    "groups",
)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, help="the folder to write to; default: docs")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script")
    chosen = parser.parse_args(arguments)
    if unknown := set(chosen.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    if chosen.quick and not chosen.out:
        parser.error("--quick needs --out, to keep its figures out of the docs")
    out = chosen.out or ROOT / "docs"
    (out / "figures").mkdir(parents=True, exist_ok=True)
    for part in chosen.parts or PARTS:
        start = time.process_time()
        module = import_module(f"scripts.verification.{part}")
        with threadpool_limits(1):
            _replace_section(out / PAGE, part, module.run(out / "figures", chosen.quick))
        print(f"{part}: {time.process_time() - start:.0f} s", file=sys.stderr)


def _replace_section(page: Path, part: str, text: str) -> None:
    """A part's text stands between its two marks. The rest of the page is kept."""
    start, end = f"<!-- {part} -->", f"<!-- /{part} -->"
    section = f"{start}\n{text}\n{end}"
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    new, found = re.subn(f"{start}.*{end}", lambda _: section, old, flags=re.DOTALL)
    page.write_text(new if found else f"{old}\n{section}\n", encoding="utf-8")


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    main()
