"""Which modules are compiled, and whether what lies beside their source was built from it.

A module of core/ whose first line is `# cython: ...` is built by scripts/compile.py. Python
prefers the built file to the source, so that file carries a stamp of the source it came from.
The build reads this module too, and so it imports only the standard library.
"""

import os
import zlib
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

CORE = Path(__file__).resolve().parent
MARK = b"# cython:"


def marked_sources() -> Iterator[Path]:
    for folder, folders, names in os.walk(CORE):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for path in (Path(folder, name) for name in sorted(names) if name.endswith(".py")):
            with path.open("rb", buffering=0) as source:
                if source.read(len(MARK)) == MARK:
                    yield path


def module_name(source: Path) -> str:
    return ".".join(("dinucfit", "core", *source.relative_to(CORE).with_suffix("").parts))


def built_file(source: Path) -> Path:
    return source.with_suffix(EXTENSION_SUFFIXES[0])


def stamp(code: bytes) -> str:
    return f"dinucfit source {len(code)} {zlib.crc32(code):08x}"
