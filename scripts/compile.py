"""Compile, in place, the modules of core/ whose first line is `# cython: ...`.

Run it with the Python that will import them. Only what changed is built, and what is built is kept
in the user's cache folder, where other clones and the wheel's build find it again.
"""

import hashlib
import os
import platform
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parent.parent
# By its path, since importing the package would need the package's dependencies.
compiled = SimpleNamespace(**runpy.run_path(str(ROOT / "core" / "compiled.py")))
# expanduser of os.path, unlike pathlib's, does not fail for a user without a home.
_CACHES = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
CACHE = Path(_CACHES, "dinucfit", "compiled").absolute()
HEADERS = Path(sysconfig.get_path("include"))
ZIG = "ziglang==0.15.2"
CYTHON_FLAGS = ["-3", "-X", "show_performance_hints=False"]
# Fused multiply-add rounds differently, and compilers use it on some processors only.
C_FLAGS = ["-shared", "-O3", "-g0", "-fwrapv", "-ffp-contract=off", "-DNDEBUG", "-w"]
C_FLAGS += {
    "darwin": ["-undefined", "dynamic_lookup"],
    "win32": [f"-L{sys.base_prefix}/libs", f"-lpython3{sys.version_info.minor}"],
}.get(sys.platform, ["-fPIC"])
USER_FLAGS = shlex.split(os.environ.get("CFLAGS", ""))


class BuildError(Exception):
    """Why the modules stay uncompiled."""


@dataclass(frozen=True)
class Module:
    source: Path
    code: bytes

    @cached_property
    def key(self) -> str:
        """Changes with anything that changes the built file."""
        tools = [version("cython"), CYTHON_FLAGS, os.environ.get("CC"), C_FLAGS, USER_FLAGS]
        system = [EXTENSION_SUFFIXES[0], sys.version, sysconfig.get_platform(), platform.libc_ver()]
        recipe = repr([compiled.module_name(self.source), tools, system])
        return hashlib.sha256(recipe.encode() + self.code).hexdigest()[:32]

    def is_built_as(self, path: Path) -> bool:
        with suppress(OSError):
            return self.key.encode() in path.read_bytes()
        return False


def run(command: list[str], folder: Path) -> None:
    # Zig would leave a cache in the user's home.
    caches = dict.fromkeys(["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"], str(folder.parent))
    try:
        done = subprocess.run(command, cwd=folder, env=os.environ | caches, capture_output=True)
    except OSError as error:
        raise BuildError(f"{command[0]}: {error.strerror}.") from None
    if done.returncode:
        said = (done.stdout + done.stderr).decode(errors="replace").strip()
        raise BuildError(f"`{shlex.join(command)}` failed:\n{said[-4000:]}")


def compile_c(compiler: list[str], code: bytes, folder: Path, flags: list[str]) -> Path:
    (folder / "module.c").write_bytes(code)
    built = folder / f"module{EXTENSION_SUFFIXES[0]}"
    run([*compiler, "module.c", f"-I{HEADERS}", *C_FLAGS, *flags, "-o", built.name], folder)
    return built


def works(compiler: list[str], scratch: Path) -> bool:
    """Being on the PATH is not enough: it may lack a linker, or build for another processor."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    code = b"#include <Python.h>\nPy_EXPORTED_SYMBOL int probe(void) { return Py_IsInitialized(); }"
    load = "import ctypes, sys; ctypes.PyDLL(sys.argv[1]).probe()"
    with suppress(BuildError):
        run([sys.executable, "-c", load, str(compile_c(compiler, code, folder, []))], folder)
        return True
    return False


def system_compiler(scratch: Path) -> list[str] | None:
    """$CC if it is set; else the one that built Python, or `cc`."""
    names = [os.environ["CC"]] if os.environ.get("CC") else [sysconfig.get_config_var("CC"), "cc"]
    compilers = (shlex.split(name) for name in names if name)
    return next((compiler for compiler in compilers if works(compiler, scratch)), None)


def find_compiler(scratch: Path) -> list[str]:
    remedy = f"{compiled.INSTALL_TOOLS}, then run this again."
    if not (HEADERS / "Python.h").is_file():
        raise BuildError(f"Python's headers are not in {HEADERS}. {remedy}")
    if compiler := system_compiler(scratch):
        return compiler
    print(f"No C compiler works here, so {ZIG} is fetched for this build.", file=sys.stderr)
    with suppress(BuildError):
        install = ["install", "--only-binary=:all:", "--no-compile", "--target", str(scratch), ZIG]
        run([sys.executable, "-m", "pip", *install], scratch)
        # Left alone, Zig builds for this very processor, and an image must run on others.
        compiler = [str(scratch / "ziglang" / "zig"), "cc", "-mcpu=baseline"]
        if works(compiler, scratch):
            return compiler
    raise BuildError(f"No C compiler works, and {ZIG} could not be fetched or run. {remedy}")


def place(built: Path, target: Path) -> None:
    """Replace and never overwrite: a running process has the old file mapped."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    shutil.copy(built, draft)
    draft.replace(target)


def build_one(module: Module, target: Path, compiler: list[str], scratch: Path) -> None:
    folder, name = Path(tempfile.mkdtemp(dir=scratch)), compiled.module_name(module.source)
    c_file = f"{module.source.stem}.c"
    if module.source == compiled.SUPPORT:
        arguments = ["--generate-shared", c_file]
    else:
        # A copy, so that the stamp is of what was compiled. Tracebacks give this path.
        copy = Path(*name.split(".")).with_suffix(".py")
        (folder / copy).parent.mkdir(parents=True)
        (folder / copy).write_bytes(module.code)
        support = compiled.module_name(compiled.SUPPORT)
        arguments = ["--module-name", name, "--shared", support, str(copy), "-o", c_file]
    run([sys.executable, "-m", "cython", *CYTHON_FLAGS, *arguments], folder)
    stamp = f"{compiled.stamp(module.code)} {module.key}"
    ending = f'\nPy_EXPORTED_SYMBOL const char dinucfit_stamp[] = "{stamp}";\n'.encode()
    built = compile_c(compiler, (folder / c_file).read_bytes() + ending, folder, USER_FLAGS)
    place(built, target)
    with suppress(OSError):
        place(built, CACHE / module.key)


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """In the cache if it can be, since /tmp may be small or may forbid running programs."""
    with suppress(OSError):
        CACHE.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=CACHE)
    return tempfile.TemporaryDirectory()


def build(core: Path) -> None:
    """Make the built files under `core` those of today's sources, and leave no others there."""
    modules = [Module(path, path.read_bytes()) for path, marked in compiled.sources() if marked]
    wanted = {
        core / compiled.built_file(module.source).relative_to(compiled.CORE): module
        for module in [Module(compiled.SUPPORT, b""), *modules]
    }
    for path in core.rglob(f"*{EXTENSION_SUFFIXES[0]}"):
        if path not in wanted or not wanted[path].is_built_as(path):
            path.unlink()
    for path, module in wanted.items():
        if not path.exists() and module.is_built_as(CACHE / module.key):
            place(CACHE / module.key, path)
    if missing := [path for path in wanted if not path.exists()]:
        with scratch_folder() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
            scratch = Path(folder)
            compiler = find_compiler(scratch)
            print(f"Compiling {len(missing)} of {len(wanted)} modules.", file=sys.stderr)
            list(pool.map(lambda path: build_one(wanted[path], path, compiler, scratch), missing))


if __name__ == "__main__":
    try:
        build(compiled.CORE)
    except (BuildError, OSError) as error:
        sys.exit(f"{compiled.UNCOMPILED} {error}")
