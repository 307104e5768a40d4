"""Pin every dependency of pyproject.toml with hashes, and check that the pins have wheels.

Run it with .venv/bin/python. Arguments go to `uv pip compile`; `--upgrade` moves the pins to the
newest releases. `--check` only checks.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UV = [sys.executable, "-m", "uv", "pip"]
LOCKS = {
    "requirements.lock": ["pyproject.toml"],
    "requirements-build.lock": ["--group=build", "--constraint=requirements.lock"],
    "requirements-dev.lock": [
        "pyproject.toml",
        "--group=dev",
        "--constraint=requirements.lock",
        "--constraint=requirements-build.lock",
    ],
}
# What docs/install.md promises.
PYTHONS = ["3.11", "3.12", "3.13", "3.14", "3.15"]
PLATFORMS = {
    "x86_64-manylinux_2_28": PYTHONS,
    "aarch64-manylinux_2_28": PYTHONS,
    "aarch64-apple-darwin": PYTHONS,
    "x86_64-apple-darwin": PYTHONS[:-1],
}
OLDEST_MACOS = "13.0"


def pin(arguments: list[str]) -> None:
    command = [*UV, "compile", "--quiet", "--universal", "--generate-hashes"]
    command += [f"--python-version={PYTHONS[0]}", "--custom-compile-command=scripts/lock.py"]
    for lock, inputs in LOCKS.items():
        output = f"--output-file={lock}"
        subprocess.run([*command, *inputs, output, *arguments], cwd=ROOT, check=True)


def missing_wheel(locks: list[str], platform: str, python: str) -> str:
    """Why the locks cannot be installed there without building, or nothing if they can."""
    with tempfile.TemporaryDirectory() as empty:
        command = [*UV, "install", "--quiet", "--dry-run", "--only-binary=:all:", "--target", empty]
        command += [f"--python-platform={platform}", f"--python-version={python}"]
        command += ["--require-hashes", *(f"--requirements={lock}" for lock in locks)]
        variables = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
        done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    return f"{platform}, Python {python}: {done.stderr}" if done.returncode else ""


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        pin(sys.argv[1:])
    targets = [(platform, python) for platform in PLATFORMS for python in PLATFORMS[platform]]
    sys.exit("".join(missing_wheel(list(LOCKS), *target) for target in targets) or 0)
