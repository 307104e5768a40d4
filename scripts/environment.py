"""Make the project's virtual environment, with nothing but Python.

Run as a script, it installs the development tools too.
"""

import hashlib
import os
import runpy
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PYTHON = HOME / "bin" / "python"
RUNTIME, DEVELOPMENT = "requirements.lock", "requirements-dev.lock"
BUILD = "requirements-build.lock"


def prepare(lock_file: str) -> None:
    """Install and compile what is missing or has changed."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can check)
        sys.exit("dinucfit needs Python 3.11 or newer.")
    if os.name == "nt":
        sys.exit("The service does not run on Windows itself. Use WSL or docker compose.")
    install(lock_file)
    if subprocess.run([PYTHON, ROOT / "scripts" / "compile.py"], check=False).returncode:
        # It has said why, and the same source runs uncompiled.
        os.environ[runpy.run_path(str(ROOT / "core" / "compiled.py"))["NOTICE_GIVEN"]] = "1"


def install(lock_file: str) -> None:
    inputs = b"".join((ROOT / name).read_bytes() for name in (lock_file, BUILD, "pyproject.toml"))
    digest = hashlib.sha256(inputs + bytes(ROOT)).hexdigest()
    stamp = HOME / f"installed-{lock_file}"
    if stamp.exists() and stamp.read_text() == digest and PYTHON.exists():
        return
    print(f"Installing into {HOME}. This takes a minute or two, once.", file=sys.stderr)
    if not (PYTHON.exists() and (HOME / "bin" / "pip").exists()):
        venv.create(HOME, with_pip=True, symlinks=True)
    for packages in (
        ["--require-hashes", "-r", lock_file, "-r", BUILD],
        ["--no-deps", "--no-build-isolation", "--editable", "."],
    ):
        command = [str(PYTHON), "-m", "pip", "install", "--quiet", *packages]
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(digest)


def become(module: str, *arguments: str) -> NoReturn:
    """Replace this process, so that signals reach the module itself."""
    os.execv(PYTHON, [str(PYTHON), "-P", "-m", module, *arguments])


if __name__ == "__main__":
    prepare(DEVELOPMENT)
