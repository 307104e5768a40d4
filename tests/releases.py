"""An earlier release, installed from the Git history, and what it shows to its users."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running_service import PATIENCE, PROGRAM, environment

ROOT = Path(__file__).parent.parent
# Runs each command line that it is given, in one process.
_COMMANDS = """
import json, sys
from dinucfit.cli import main
sys.exit(any(main(json.loads(each)) for each in sys.argv[1:]))
"""
# Prints the flags, the settings, and the public names with their parameters.
_INTERFACE = """
import contextlib, importlib, inspect, io, json, re
import dinucfit
from dinucfit.cli import main

def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert main([*command.split(), "--help"]) == 0
    return re.findall(r"(?m)(?:^ +|, )(--?[a-z][a-z-]*)(?=[ ,]|$)", said.getvalue())

def parameters(function):
    if not inspect.isfunction(function):
        return []
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]

names, bases = {}, {}
for name in dinucfit.__all__:
    value = getattr(dinucfit, name)
    names[name] = parameters(value)
    if inspect.isclass(value):
        bases[name] = [each.__name__ for each in value.__mro__]
        for member in dir(value):
            special = member in ("__add__", "__radd__", "_repr_html_")
            is_error = member == "__init__" and issubclass(value, Exception)
            if special or is_error or not member.startswith("_"):
                names[f"{name}.{member}"] = parameters(getattr(value, member))
worker = "worker" if dinucfit.__version__ == "1.0.0" else "dinucfit.worker"
commands = ["", "analyze", "count", "simulate", "serve", "web", "worker"]
print(json.dumps({
    "file": dinucfit.__file__,
    "names": names,
    "bases": bases,
    "flags": {command: flags(command) for command in commands},
    "settings": list(importlib.import_module(f"{worker}.settings").Settings.model_fields),
}))
"""


def command(*arguments, **options):
    """A command line, with the options as flags."""
    flags = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        flags.append(
            {"True": f"--{flag}", "False": f"--no-{flag}"}.get(str(value), f"--{flag}={value}")
        )
    return [*map(str, arguments), *flags]


class Program:
    """dinucfit in processes of its own. Without `variables` it is the present one."""

    def __init__(self, folder, variables=()):
        self.folder, self.variables = folder, dict(variables)

    def python(self, script, *arguments):
        ended = subprocess.run(
            [*PROGRAM[:2], "-c", script, *arguments],
            env=environment() | self.variables,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    def run(self, *commands):
        return self.python(_COMMANDS, *map(json.dumps, commands))

    def interface(self):
        return json.loads(self.python(_INTERFACE))


def install(commit, folder):
    """That commit, in a folder that comes before the present package on the path."""
    archive = ["git", "-C", ROOT, "archive", "--output", folder / "source.tar", commit]
    if subprocess.run(archive, capture_output=True).returncode:
        pytest.fail(
            f"The release, commit {commit}, is not in this checkout's history. Clone the "
            "repository with git, or in a shallow clone run `git fetch --unshallow`.",
            pytrace=False,
        )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    pip += ["--no-build-isolation", "--target", folder / "installed", folder / "source.tar"]
    subprocess.run(pip, check=True)
    release = Program(folder, {"PYTHONPATH": str(folder / "installed")})
    assert release.interface()["file"].startswith(str(folder / "installed"))
    return release
