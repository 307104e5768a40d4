"""Compile, in place, the modules of core/ whose first line is `# cython: ...`.

Run it with the Python that will import them. Only what changed is built, and what is built is kept
in the user's cache folder, where other clones and the wheel's build find it again.
"""

import hashlib
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parent.parent
# By its path, since importing the package would need the package's dependencies.
compiled = SimpleNamespace(**runpy.run_path(str(ROOT / "core" / "compiled.py")))
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dinucfit" / "compiled"
# Cython's support code is most of a small module's build, so it is built once for all of them.
SUPPORT = ROOT / "core" / "_cython_support.py"
HEADERS = Path(sysconfig.get_path("include"))
ZIG = "ziglang"

Compiler = list[str]


class BuildError(Exception):
    """Why the modules stay uncompiled, and the remedy."""


@dataclass(frozen=True)
class Module:
    source: Path
    code: bytes

    @property
    def key(self) -> str:
        """Changes with anything that changes the built file."""
        recipe = [compiled.module_name(self.source), version("cython"), *c_flags()]
        recipe += [EXTENSION_SUFFIXES[0], sys.version, sysconfig.get_platform()]
        return hashlib.sha256(repr(recipe).encode() + self.code).hexdigest()[:32]

    def is_built_as(self, path: Path) -> bool:
        return path.is_file() and self.key.encode() in path.read_bytes()


def modules() -> list[Module]:
    found = [Module(source, source.read_bytes()) for source in compiled.marked_sources()]
    return [Module(SUPPORT, b""), *found] if found else []


def c_flags() -> list[str]:
    flags = ["-shared", "-O3", "-g0", "-fwrapv", "-DNDEBUG", "-w"]
    # Fused multiply-add rounds differently, and compilers use it on some processors only.
    flags += ["-ffp-contract=off"]
    if sys.platform == "darwin":
        flags += ["-undefined", "dynamic_lookup"]
    if sys.platform == "win32":
        flags += [f"-L{sys.base_prefix}/libs", f"-lpython3{sys.version_info.minor}"]
    else:
        flags += ["-fPIC"]
    return flags + shlex.split(os.environ.get("CFLAGS", ""))


def run(command: list[str], folder: Path) -> None:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    except OSError as error:
        raise BuildError(f"{command[0]}: {error.strerror}.") from None
    if done.returncode:
        said = (done.stdout + done.stderr).decode(errors="replace").strip()
        raise BuildError(f"`{shlex.join(command)}` failed:\n{said[-4000:]}")


def compile_c(compiler: Compiler, folder: Path) -> Path:
    built = folder / f"module{EXTENSION_SUFFIXES[0]}"
    run([*compiler, "module.c", f"-I{HEADERS}", *c_flags(), "-o", built.name], folder)
    return built


def works(compiler: Compiler) -> bool:
    """Being on the PATH is not enough: the C library's headers or the linker may be missing."""
    with tempfile.TemporaryDirectory() as folder, suppress(BuildError):
        Path(folder, "module.c").write_text("#include <Python.h>\nint probe(void) { return 0; }\n")
        compile_c(compiler, Path(folder))
        return True
    return False


def system_compiler() -> Compiler | None:
    """$CC if it is set; else the one that built Python, or `cc`."""
    names = [os.environ["CC"]] if os.environ.get("CC") else [sysconfig.get_config_var("CC"), "cc"]
    return next(filter(works, (shlex.split(name) for name in names if name)), None)


def has_headers() -> bool:
    return (HEADERS / "Python.h").is_file()


def find_compiler(fetch_zig: Callable[[], None]) -> Compiler:
    if not has_headers():
        raise BuildError(f"Python's headers are not in {HEADERS}.")
    if compiler := system_compiler():
        return compiler
    fetch_zig()
    if works(compiler := [sys.executable, "-m", ZIG, "cc"]):
        return compiler
    raise BuildError(f"No C compiler works, neither the system's nor {ZIG}.")


def pip_install_zig() -> None:
    print(f"There is no C compiler here, so {ZIG} is fetched to serve as one.", file=sys.stderr)
    run([sys.executable, "-m", "pip", "install", "--quiet", ZIG], ROOT)


def place(built: Path, target: Path) -> None:
    """Replace and never overwrite: a running process has the old file mapped."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    shutil.copy(built, draft)
    draft.replace(target)


def build_one(module: Module, target: Path, compiler: Compiler) -> None:
    name, support = compiled.module_name(module.source), compiled.module_name(SUPPORT)
    cython = [sys.executable, "-m", "cython", "-3"]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if module.source == SUPPORT:
            c_file = folder / f"{SUPPORT.stem}.c"
            run([*cython, "--generate-shared", c_file.name], folder)
        else:
            # A copy, so that the stamp is of what was compiled; tracebacks give this path.
            copy, c_file = Path(*name.split(".")).with_suffix(".py"), folder / "cython.c"
            (folder / copy).parent.mkdir(parents=True)
            (folder / copy).write_bytes(module.code)
            names = ["--module-name", name, "--shared", support]
            run(
                [
                    *cython,
                    *names,
                    "-X",
                    "show_performance_hints=False",
                    str(copy),
                    "-o",
                    c_file.name,
                ],
                folder,
            )
        stamp = f"{compiled.stamp(module.code)} {module.key}"
        ending = f'\nPy_EXPORTED_SYMBOL const char dinucfit_stamp[] = "{stamp}";\n'
        (folder / "module.c").write_bytes(c_file.read_bytes() + ending.encode())
        built = compile_c(compiler, folder)
        place(built, target)
        with suppress(OSError):
            place(built, CACHE / module.key)


def build(core: Path, fetch_zig: Callable[[], None] = pip_install_zig) -> None:
    """Make the built files under `core` those of today's sources, and leave no others there."""
    wanted = {core / compiled.built_file(m.source).relative_to(ROOT / "core"): m for m in modules()}
    for path in core.rglob(f"*{EXTENSION_SUFFIXES[0]}"):
        if path not in wanted or not wanted[path].is_built_as(path):
            path.unlink()
    for path, module in wanted.items():
        if not path.exists() and module.is_built_as(CACHE / module.key):
            place(CACHE / module.key, path)
    missing = [path for path in wanted if not path.exists()]
    if missing:
        compiler = find_compiler(fetch_zig)
        print(f"Compiling {len(missing)} of {len(wanted)} modules.", file=sys.stderr)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda path: build_one(wanted[path], path, compiler), missing))


if __name__ == "__main__":
    try:
        build(ROOT / "core")
    except BuildError as error:
        sys.exit(str(error))
