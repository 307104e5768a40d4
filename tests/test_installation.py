"""The package as users get it: built from a fresh clone, installed elsewhere, and serving."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import dinucfit
from dinucfit.core.compiled import NOTICE_GIVEN, UNCOMPILED
from tests.running_service import Process, Service, environment

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "static/examples/simulated.fasta"
OPTIONS = {"bootstrap": 0, "max_processes": 1}
# Imports every marked module, and prints for each whether it is compiled.
SURVEY = """
from importlib import import_module
from dinucfit.core.compiled import module_name, sources
print(*{import_module(module_name(path)).__file__.endswith('.so') for path, _ in sources()})
"""
pytestmark = pytest.mark.slow


def variables(**own):
    """Nothing of this checkout, or of its coverage, may reach the installed copy."""
    ours = ("PYTHONPATH", "COVERAGE_", NOTICE_GIVEN)
    inherited = {name: value for name, value in environment().items() if not name.startswith(ours)}
    return inherited | {"PIP_NO_COMPILE": "0"} | own  # To pip, 0 means: write no bytecode.


def run(*command, cwd=None, **own):
    done = subprocess.run(command, cwd=cwd, env=variables(**own), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit, so that changes are tested before they are committed."""
    if not (ROOT / ".git").exists():
        pytest.skip("This is not a git checkout")
    folder = tmp_path_factory.mktemp("repository")
    run("git", "init", folder)
    run("git", "--git-dir", folder / ".git", "--work-tree", ROOT, "add", "--all")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run("git", *author, "commit", "--no-gpg-sign", "--message", "Working tree", cwd=folder)
    return folder


def clone(repository, folder, links):
    run("git", "clone", "--config", f"core.symlinks={links}", repository, folder)
    assert (folder / "dinucfit/core").is_symlink() == links
    return folder


@pytest.fixture(scope="module")
def image(repository, tmp_path_factory):
    """The Dockerfile's build stage, run here as on a base without a compiler."""
    root = tmp_path_factory.mktemp("image")
    checkout, context = clone(repository, root / "checkout", links=True), root / "context"
    for name in re.findall(r"^!(.*)", (checkout / ".dockerignore").read_text(), re.M):
        (context / name).parent.mkdir(parents=True, exist_ok=True)
        run("cp", "-RP", checkout / name, context / name)
    (source := root / "source").mkdir()
    stage = (checkout / "Dockerfile").read_text().replace("\\\n", "").split("\nFROM ")[1]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    said = ""
    for step, text in re.findall(r"^(COPY|RUN) (.*)", stage, re.M):
        if step == "COPY":
            run("cp", "-RP", *text.split()[:-1], source, cwd=context)
        else:
            script = text.replace("/opt/", f"{root}/opt/")
            bare = {"CC": str(root / "no-cc"), "XDG_CACHE_HOME": str(root / "cache")}
            said += run("sh", "-c", script, cwd=source, PATH=path, **bare).stderr
    return root / "opt/dinucfit", said


def check_serving(command, folder, **own):
    """Runs a job, and returns what the service printed."""
    # Common names in a user's folder, which must not be taken for the package's own.
    for name in ("app", "core", "worker"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    command = [*command, "--port", "0", "--data-dir", folder / "data"]
    launcher = Process(command, folder / "serve.log", variables(**own), cwd=folder)
    try:
        service = Service(launcher, folder / "data")
        with service.http as http:
            example = http.get("/static/examples/simulated.fasta").raise_for_status().content
            job = service.submit(example, **OPTIONS)
            assert estimates(service.result(job)) == pytest.approx(
                estimates(dinucfit.analyze(EXAMPLE, **OPTIONS)), rel=1e-6
            )
            assert "CpG" in http.get(f"/jobs/{job['id']}").text
            for link in ["/", "/docs", *service.get(job)["links"].values()]:
                assert http.get(link).status_code in (200, 405), link
    finally:
        launcher.stop()
    return launcher.log


def estimates(result):
    return [rate["estimate"] for model in result["models"] for rate in model["rates"]]


def check_installed(home, folder):
    assert UNCOMPILED not in check_serving([home / "bin/dinucfit", "serve"], folder)
    assert run(home / "bin/python", "-c", SURVEY, cwd=folder).stdout == "True\n"
    run(home / "bin/pip", "check")


def test_the_image_is_compiled_by_zig_and_carries_no_compiler(image, tmp_path):
    home, said = image
    assert "ziglang" in said
    assert not list(home.rglob("zig*"))
    check_installed(home, tmp_path)


@pytest.mark.parametrize("source", ["clone without links", "sdist", "git"])
def test_the_wheel_is_compiled_by_the_system_and_has_one_name(repository, image, source, tmp_path):
    home, _ = image
    package = f"git+{repository.as_uri()}"
    if source != "git":
        package = clone(repository, tmp_path / "clone", links=source == "sdist")
    if source == "sdist":
        run(home.parent / "tools/bin/hatchling", "build", "--target", "sdist", cwd=package)
        (package,) = package.glob("dist/*.tar.gz")
    built = run(home / "bin/pip", "wheel", "-v", "--no-deps", "--wheel-dir", tmp_path, package)
    assert "is fetched" not in built.stdout + built.stderr

    (wheel,) = tmp_path.glob("dinucfit-*.whl")
    assert not wheel.name.endswith("-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"dinucfit"}
    assert {"dinucfit/app", "dinucfit/core", "dinucfit/worker"}.isdisjoint(names)
    run(home / "bin/pip", "install", "--force-reinstall", "--no-deps", wheel)
    check_installed(home, tmp_path)


@pytest.fixture
def python_without_headers(tmp_path):
    """Python looks for its files from where its program is, so a copy can be given fewer."""
    home = tmp_path / "python"
    (home / "bin").mkdir(parents=True)
    (home / "lib").symlink_to(Path(sysconfig.get_path("stdlib")).parent)
    return Path(shutil.copy(Path(sys.executable).resolve(), home / "bin/python3"))


def test_a_clone_without_links_or_headers_serves_until_it_can_compile(
    repository, python_without_headers, tmp_path
):
    checkout = clone(repository, tmp_path / "clone", links=False)
    python, cache = checkout / ".venv/bin/python", {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    serve = [python_without_headers, checkout / "scripts/serve.py"]
    said = check_serving(serve, tmp_path, **cache)
    assert said.count(UNCOMPILED) == 1
    assert "python3-dev" in said
    assert "ziglang" not in said
    assert run(python, "-c", SURVEY, cwd=tmp_path).stdout == "False\n"

    wheel = ["wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, checkout]
    run(python, "-m", "pip", *wheel, **cache)
    assert len(list(tmp_path.glob("dinucfit-*-py3-none-any.whl"))) == 1

    headers = Path(sysconfig.get_path("include")).parent
    (python_without_headers.parents[1] / "include").symlink_to(headers)
    assert UNCOMPILED not in run(*serve, "--help").stderr
    assert run(python, "-c", SURVEY, cwd=tmp_path).stdout == "True\n"
    assert run("git", "status", "--porcelain", cwd=checkout).stdout == ""


def test_the_locks_have_wheels_for_every_promised_platform():
    run(sys.executable, ROOT / "scripts/lock.py", "--check")


def test_a_pin_without_a_wheel_is_noticed(tmp_path):
    lock = tmp_path / "everywhere.lock"
    pin = re.search(
        r"^(numpy==\S+).*\n((?: +--hash.*\n)+)", (ROOT / "requirements.lock").read_text(), re.M
    )
    lock.write_text(f"{pin[1]} \\\n{pin[2]}")
    missing_wheel = runpy.run_path(ROOT / "scripts/lock.py")["missing_wheel"]
    assert missing_wheel([lock], "x86_64-manylinux_2_28", "3.11") == ""
    assert "no usable wheels" in missing_wheel([lock], "x86_64-manylinux_2_17", "3.11")
