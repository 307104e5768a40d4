"""The package as users get it: built from a fresh clone, installed elsewhere, and serving."""

import json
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
from tests.alignment_files import as_axt, as_maf, as_repeatmasker, random_copies
from tests.running_service import Process, Service, environment
from tests.service_inputs import numbers

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "static/examples/simulated.fasta"
OPTIONS = {"bootstrap": 0, "max_processes": 1}
# A user's script. It also tells which kinds of file the marked modules were imported from.
SCRIPT = f"""
import importlib, json, sys
import dinucfit
from dinucfit.core.compiled import module_name, sources

modules = [importlib.import_module(module_name(path)) for path, _ in sources()]
kinds = sorted(set(module.__file__.rpartition(".")[2] for module in modules))
print(json.dumps([kinds, [dinucfit.analyze(path, **{OPTIONS}) for path in sys.argv[1:]]]))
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


@pytest.fixture
def folder(tmp_path):
    """A user's folder, with common names that must not be taken for the package's own."""
    for name in ("app", "core", "worker"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    return tmp_path


def check_script(python, folder, is_compiled=True, **own):
    """Every kind of build gives exactly this checkout's numbers."""
    paths = [EXAMPLE]
    for write in (as_axt, as_maf, as_repeatmasker):
        paths.append(folder / write.__name__)
        paths[-1].write_text(write(random_copies(seed=1, copies=40)))
    (folder / "script.py").write_text(SCRIPT)
    done = run(python, "script.py", *paths, cwd=folder, **own)
    kinds, results = json.loads(done.stdout)
    assert kinds == ["so" if is_compiled else "py"]
    assert done.stderr.count(UNCOMPILED) == (0 if is_compiled else 1)
    for path, result in zip(paths, results, strict=True):
        assert numbers(result) == numbers(dinucfit.analyze(path, **OPTIONS))
    return done.stderr


def check_serving(command, folder, **own):
    """Runs a job, and returns what the service printed."""
    command = [*command, "--port", "0", "--data-dir", folder / "data"]
    launcher = Process(command, folder / "serve.log", variables(**own), cwd=folder)
    try:
        service = Service(launcher, folder / "data")
        with service.http as http:
            example = http.get("/static/examples/simulated.fasta").raise_for_status().content
            job = service.submit(example, **OPTIONS)
            assert service.result(job)["models"] == dinucfit.analyze(EXAMPLE, **OPTIONS)["models"]
            assert "CpG" in http.get(f"/jobs/{job['id']}").text
            for link in ["/", "/docs", *service.get(job)["links"].values()]:
                assert http.get(link).status_code in (200, 405), link
    finally:
        launcher.stop()
    return launcher.log


def test_the_image_is_compiled_by_zig_and_carries_no_compiler(image, folder):
    home, said = image
    assert "ziglang" in said
    assert not list(home.rglob("zig*"))
    run(home / "bin/pip", "check")
    check_script(home / "bin/python", folder)
    assert UNCOMPILED not in check_serving([home / "bin/dinucfit", "serve"], folder)


@pytest.mark.parametrize("source", ["clone without links", "sdist", "git"])
def test_the_wheel_is_compiled_by_the_system_and_has_one_name(repository, image, source, folder):
    home, _ = image
    package = f"git+{repository.as_uri()}"
    if source != "git":
        package = clone(repository, folder / "clone", links=source == "sdist")
    if source == "sdist":
        run(home.parent / "tools/bin/hatchling", "build", "--target", "sdist", cwd=package)
        (package,) = package.glob("dist/*.tar.gz")
    built = run(home / "bin/pip", "wheel", "-v", "--no-deps", "--wheel-dir", folder, package)
    assert "is fetched" not in built.stdout + built.stderr

    (wheel,) = folder.glob("dinucfit-*.whl")
    assert not wheel.name.endswith("-any.whl")
    assert {name.split("/")[0].split("-")[0] for name in contents(wheel)} == {"dinucfit"}
    assert {"dinucfit/app", "dinucfit/core", "dinucfit/worker"}.isdisjoint(contents(wheel))
    # The image's wheel is known to serve, and its environment has the dependencies.
    assert contents(wheel) == contents(*home.parents[1].glob("source/dist/*.whl"))
    run(home / "bin/pip", "install", "--no-deps", "--target", folder / "site", wheel)
    check_script(home / "bin/python", folder, PYTHONPATH=str(folder / "site"))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return set(archive.namelist())


@pytest.fixture
def python_without_headers(tmp_path):
    """Python looks for its files from where its program is, so a copy can be given fewer."""
    home = tmp_path / "python"
    (home / "bin").mkdir(parents=True)
    (home / "lib").symlink_to(Path(sysconfig.get_path("stdlib")).parent)
    return Path(shutil.copy(Path(sys.executable).resolve(), home / "bin/python3"))


def test_a_clone_without_links_or_headers_serves_until_it_can_compile(
    repository, python_without_headers, folder
):
    checkout = clone(repository, folder / "clone", links=False)
    python, cache = checkout / ".venv/bin/python", {"XDG_CACHE_HOME": str(folder / "cache")}
    serve = [python_without_headers, checkout / "scripts/serve.py"]
    said = check_serving(serve, folder, **cache)
    assert said.count(UNCOMPILED) == 1
    assert "python3-dev" in said
    assert "ziglang" not in said
    assert "scripts/compile.py" in check_script(python, folder, is_compiled=False)

    wheel = ["wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, checkout]
    run(python, "-m", "pip", *wheel, **cache)
    (plain,) = folder.glob("dinucfit-*-py3-none-any.whl")
    run(python, "-m", "pip", "install", "--no-deps", "--target", folder / "site", plain)
    said = check_script(python, folder, is_compiled=False, PYTHONPATH=str(folder / "site"))
    assert "python3-dev" in said

    headers = Path(sysconfig.get_path("include")).parent
    (python_without_headers.parents[1] / "include").symlink_to(headers)
    assert UNCOMPILED not in run(*serve, "--help").stderr
    check_script(python, folder)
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
