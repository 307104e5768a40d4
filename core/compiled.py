"""Use a compiled module only if it was built from the source beside it.

A module of core/ whose first line is `# cython: ...` is built by scripts/compile.py. Python
prefers the built file to the source, so that file carries a stamp of the source it came from.
The build reads this module too, and so it imports only the standard library.
"""

import os
import sys
import zlib
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

CORE = Path(__file__).resolve().parent
MARK = b"# cython:"
# Cython's support code is most of a small module, so it is built once, under this name, for all.
SUPPORT = CORE / "_cython_support.py"
# In the environment, so that the processes that this one starts do not repeat the notice.
NOTICE_GIVEN = "_DINUCFIT_NOTICE_GIVEN"
UNCOMPILED = "dinucfit runs uncompiled: the results are the same, but large files take far longer."
INSTALL_TOOLS = (
    "Install Python's headers and a C compiler (Debian and Ubuntu: `apt install python3-dev gcc`; "
    "macOS: `xcode-select --install`)"
)


def sources() -> Iterator[tuple[Path, bool]]:
    """Each module that is marked or has a built file, and whether it is marked."""
    for folder, folders, names in os.walk(CORE):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(f"{folder}/{name}", "rb", buffering=0) as source:  # noqa: PTH123 (faster)
                is_marked = source.read(len(MARK)) == MARK
            if is_marked or name.removesuffix(".py") + EXTENSION_SUFFIXES[0] in names:
                yield Path(folder, name), is_marked


def module_name(source: Path) -> str:
    return ".".join(("dinucfit", "core", *source.relative_to(CORE).with_suffix("").parts))


def built_file(source: Path) -> Path:
    return source.with_suffix(EXTENSION_SUFFIXES[0])


def stamp(code: bytes) -> str:
    return f"dinucfit source {len(code)} {zlib.crc32(code):08x}"


def _is_built(source: Path) -> bool:
    built = built_file(source)
    if not (built.exists() and built_file(SUPPORT).exists()):
        return False
    return stamp(source.read_bytes()).encode() in built.read_bytes()


class _SourceFinder:
    def __init__(self, paths: list[Path]) -> None:
        self._paths = {module_name(path): path for path in paths}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return spec_from_file_location(name, self._paths[name]) if name in self._paths else None


def check() -> None:
    """Import from its source each module whose build is stale or missing, and say so once."""
    unbuilt = {source: is_marked for source, is_marked in sources() if not _is_built(source)}
    if unbuilt:
        sys.meta_path.insert(0, _SourceFinder(list(unbuilt)))
    if any(unbuilt.values()) and NOTICE_GIVEN not in os.environ:
        os.environ[NOTICE_GIVEN] = "1"
        script = CORE.parent / "scripts" / "compile.py"
        remedy = f"{INSTALL_TOOLS}, then install dinucfit again with pip's --no-cache-dir."
        if script.exists():
            remedy = f"To compile it, run: {sys.executable} {script}"
        print(UNCOMPILED, remedy, file=sys.stderr)
