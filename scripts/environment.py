"""Make the project's virtual environment, with nothing but Python.

Run as a script, it installs the development tools too.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PYTHON = HOME / "bin" / "python"
RUNTIME, DEVELOPMENT = "requirements.lock", "requirements-dev.lock"


def prepare(lock_file: str) -> None:
    """Install the locked packages and this checkout, unless that is done already."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can check)
        sys.exit("dinucfit needs Python 3.11 or newer.")
    if os.name == "nt":
        sys.exit("The service does not run on Windows itself. Use WSL or docker compose.")
    inputs = (ROOT / lock_file).read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    stamp = HOME / f"installed-{hashlib.sha256(inputs).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing into {HOME}. This takes a minute or two, once.", file=sys.stderr)
    if not (PYTHON.exists() and (HOME / "bin" / "pip").exists()):
        venv.create(HOME, with_pip=True, symlinks=True)
    for packages in (["--require-hashes", "-r", lock_file], ["--no-deps", "--editable", "."]):
        command = [str(PYTHON), "-m", "pip", "install", "--quiet", *packages]
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def become(module: str, *arguments: str) -> NoReturn:
    """Replace this process, so that signals reach the module itself."""
    os.execv(PYTHON, [str(PYTHON), "-P", "-m", module, *arguments])


if __name__ == "__main__":
    prepare(DEVELOPMENT)
