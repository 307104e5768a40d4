"""--no-skips, with which CI cannot pass by leaving tests out."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

def test_runs(): pass
def test_calls_skip(): pytest.skip("no such program")
@pytest.mark.skipif(True, reason="marked")
def test_is_marked(): pass
def test_lacks_its_folder(cases): pass
"""


@pytest.mark.parametrize(
    ("flags", "status", "summary"),
    [
        ([], 0, "1 passed, 4 skipped"),
        (["--no-skips"], 1, "1 failed, 1 passed, 3 errors"),
        (["--no-skips", "-p", "xdist", "--numprocesses=2"], 1, "1 failed, 1 passed, 3 errors"),
    ],
)
def test_every_kind_of_skip_fails_on_request(flags, status, summary, tmp_path, monkeypatch):
    monkeypatch.delenv("DINUCFIT_TEST_CASES", raising=False)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_whole.py").write_text("import pytest\npytest.importorskip('not_there')")
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status
    assert summary in done.stdout
