"""scripts/compile.py and core/compiled.py, on a project of two small modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dinucfit.core.compiled import NOTICE_GIVEN, UNCOMPILED

ROOT = Path(__file__).parent.parent
LOOP = """# cython: wraparound=False
import cython

def at(text: cython.const[cython.uchar][::1], i: cython.Py_ssize_t):
    return cython.compiled, text[i] + 0
"""
USE = "from dinucfit.core.part.loop import at; print(at(b'AC', 1))"


class Project:
    def __init__(self, root):
        self.root, self.loop = root, root / "core/part/loop.py"
        for name in ("scripts/compile.py", "core/__init__.py", "core/compiled.py"):
            (root / name).parent.mkdir(exist_ok=True)
            shutil.copy(ROOT / name, root / name)
        self.loop.parent.mkdir()
        self.loop.write_text(LOOP)
        (self.loop.parent / "__init__.py").touch()
        (root / "dinucfit").mkdir()
        (root / "dinucfit/__init__.py").write_text(f"__path__ = [{str(root)!r}]")

    def python(self, *arguments, **variables):
        inherited = {name: value for name, value in os.environ.items() if name != NOTICE_GIVEN}
        command, env = [sys.executable, *arguments], inherited | variables
        return subprocess.run(command, cwd=self.root, env=env, capture_output=True, text=True)

    def compile(self, **variables):
        return self.python("scripts/compile.py", **variables)

    def built(self):
        paths = [*self.root.rglob("*.so"), *self.root.rglob("*.c")]
        return {path.name.partition(".")[0]: path.stat().st_ino for path in paths}


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    if (done := project.compile()).returncode:
        pytest.skip(done.stderr)
    return project


def test_a_marked_module_is_compiled_once_and_checks_its_bounds(project):
    built = project.built()
    assert built.keys() == {"loop", "_cython_support"}
    done = project.python("-c", f"{USE}; import sys; print('Cython' in sys.modules); at(b'AC', 2)")
    assert done.stdout == "(True, 67)\nFalse\n"
    assert "IndexError" in done.stderr
    assert UNCOMPILED not in done.stderr
    assert (project.compile().stderr, project.built()) == ("", built)


def test_a_changed_source_wins_over_its_old_build(project):
    project.loop.write_text(LOOP.replace("+ 0", "+ 1"))
    child = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {USE!r}])"
    done = project.python("-c", f"{USE}; {child}")
    assert done.stdout == "(False, 68)\n" * 2
    (notice,) = done.stderr.splitlines()
    assert notice.startswith(UNCOMPILED)
    assert notice.endswith("scripts/compile.py")

    project.compile()
    done = project.python("-c", USE)
    assert (done.stdout, done.stderr) == ("(True, 68)\n", "")


def test_a_build_goes_when_its_source_is_unmarked_or_gone(project):
    project.loop.write_text(LOOP.partition("\n")[2])
    done = project.python("-c", USE)
    assert (done.stdout, done.stderr) == ("(False, 67)\n", "")
    for change in (lambda: None, project.loop.unlink):
        change()
        project.compile()
        assert "loop" not in project.built()
        project.loop.write_text(LOOP)
        project.compile()
        assert "loop" in project.built()


def test_without_any_compiler_the_source_runs(project, tmp_path):
    done = project.compile(CC=str(tmp_path / "no-cc"), PIP_NO_INDEX="1", PIP_FIND_LINKS=os.devnull)
    assert done.returncode == 1
    assert "apt install python3-dev gcc" in done.stderr
    assert project.python("-c", USE).stdout == "(False, 67)\n"


def test_a_mistake_in_the_source_is_shown_with_its_line(project):
    project.loop.write_text(LOOP + "def wrong(x: cython.double): return x[0]\n")
    done = project.compile()
    assert done.returncode == 1
    assert "dinucfit/core/part/loop.py:6" in done.stderr
    assert "loop" not in project.built()
