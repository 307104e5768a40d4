"""The package as users get it: built, installed away from the checkout, and serving."""

import subprocess
import venv
from pathlib import Path

import pytest

from tests.running_service import Process, Service, environment

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """An empty environment with the locked runtime packages, and none for development."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, with_pip=True)
    pip(home / "bin", "install", "--no-compile", "-r", ROOT / "requirements.lock")
    return home / "bin"


def pip(programs, *arguments):
    subprocess.run([programs / "python", "-m", "pip", "--quiet", *arguments], check=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_serves_a_job(programs, source, tmp_path):
    if source == "wheel":
        pip(programs, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("dinucfit-*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("This is not a git checkout")
    pip(programs, "install", "--force-reinstall", "--no-deps", package)
    pip(programs, "check")
    # Common names in a user's folder, which must not be taken for the package's own.
    for name in ("app", "core", "worker"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    command = [programs / "dinucfit", "serve", "--port", "0", "--data-dir", tmp_path / "data"]
    launcher = Process(command, tmp_path / "serve.log", environment(), cwd=tmp_path)
    try:
        service = Service(launcher, tmp_path / "data")
        with service.http as http:
            example = http.get("/static/examples/AluSx.counts.tsv").raise_for_status().content
            job = service.submit(example)
            assert service.result(job)["models"][1]["added"] == "CG>CA"
            assert "0.615" in http.get(f"/jobs/{job['id']}").text
            for link in ["/", "/docs", *service.get(job)["links"].values()]:
                assert http.get(link).status_code in (200, 405), link
    finally:
        launcher.stop()
