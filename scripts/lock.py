"""Pin every dependency of pyproject.toml, for all platforms, with hashes. Needs uv on PATH.

Arguments go to `uv pip compile`; `--upgrade` moves the pins to the newest releases.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMPILE = ["uv", "pip", "compile", "pyproject.toml", "--quiet", "--universal", "--generate-hashes"]
COMPILE += ["--python-version=3.11", "--custom-compile-command=python3 scripts/lock.py"]

if __name__ == "__main__":
    for target in (
        ["--output-file=requirements.lock"],
        ["--output-file=requirements-dev.lock", "--group=dev", "--constraint=requirements.lock"],
    ):
        subprocess.run([*COMPILE, *target, *sys.argv[1:]], cwd=ROOT, check=True)
