"""The package works with the oldest release of each dependency that pyproject.toml allows."""

import json
import re
import sys
import tomllib
from pathlib import Path

import pysam
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import dinucfit
from tests.alignment_files import COMPRESSORS
from tests.core.formats.test_reference import two_bit
from tests.input_kinds import texts
from tests.releases import command
from tests.running_service import Process, Service
from tests.test_frozen_results import figures_of, moved_figures
from tests.test_installation import run, variables

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = [Requirement(each) for each in PROJECT["dependencies"]]
FLOORS = {
    canonicalize_name(each.name): Version(bound.version)
    for each in REQUIREMENTS
    for bound in each.specifier
    if bound.operator == ">="
}
UV = [sys.executable, "-m", "uv"]
QUICK = {"bootstrap": 5, "max_processes": 1}
# Between them they draw every figure and write every table.
CASES = {
    "repeatmasker": {"method": "robust", "all_families": True, "min_sites": 100},
    "tree_branch": {"window": "2kb", "covariate": "map.bedgraph", "min_sites": 100},
}


def test_every_dependency_has_a_floor():
    assert FLOORS.keys() == {canonicalize_name(each.name) for each in REQUIREMENTS}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """An environment with the package and its oldest dependencies."""
    folder = tmp_path_factory.mktemp("floors")
    run(*UV, "venv", "--python", sys.executable, folder / "home")
    install = [*UV, "pip", "install", "--python", folder / "home", "--only-binary=:all:"]
    run(*install, "--resolution=lowest-direct", "--requirements", ROOT / "pyproject.toml")
    build = ["wheel", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", folder]
    run(sys.executable, "-m", "pip", *build, ROOT)
    run(*install, "--offline", *folder.glob("*.whl"))
    return folder / "home"


def assert_as_here(result, paths, options):
    here = figures_of(dinucfit.analyze(paths, **options))
    assert moved_figures(figures_of(result), {k: value for k, (value, _) in here.items()}) == []


@pytest.mark.slow
def test_the_floors_can_be_installed_together(home):
    """A floor that another package overrules would never be tested."""
    listed = json.loads(run(*UV, "pip", "list", "--python", home, "--format=json").stdout)
    installed = {canonicalize_name(each["name"]): Version(each["version"]) for each in listed}
    names = FLOORS.keys() & installed.keys()
    assert {name: Version(installed[name].base_version) for name in names} == {
        name: FLOORS[name] for name in names
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", CASES)
def test_the_command_line_writes_every_download(home, inputs, kind, tmp_path):
    paths, options = inputs.arguments(kind, **CASES[kind], **QUICK)
    done = run(home / "bin/dinucfit", *command("analyze", *paths, out=tmp_path, **options))
    assert not re.search(r"[a-z]Warning: ", done.stderr)
    assert all(path.stat().st_size for path in tmp_path.iterdir())
    assert {"all.zip", "report.html", "rates.pdf"} <= {path.name for path in tmp_path.iterdir()}
    assert_as_here(json.loads((tmp_path / "result.json").read_text()), paths, options)


@pytest.mark.slow
def test_the_readers_that_need_a_library_work(home, inputs, tmp_path):
    """BAM goes through pysam, 2bit through Biopython, gzip through isal, and zstd its backport."""
    with (
        pysam.AlignmentFile(inputs.path("repeats.sam")) as sam,
        pysam.AlignmentFile(tmp_path / "repeats.bam", "wb", template=sam) as bam,
    ):
        for record in sam:
            bam.write(record)
    records = (each.split() for each in texts()["genome.fa"].split(">")[1:])
    (tmp_path / "genome.2bit").write_bytes(two_bit({name: "".join(s) for name, *s in records}))
    for name, compression in (("genome.out", "gzip"), ("library.fa", "zstd")):
        (tmp_path / name).write_bytes(COMPRESSORS[compression](texts()[name].encode()))
    for names in (["repeats.bam"], ["genome.out", "genome.2bit", "library.fa"]):
        paths = [tmp_path / name for name in names]
        done = run(home / "bin/dinucfit", *command("analyze", *paths, json="-", **QUICK))
        assert_as_here(json.loads(done.stdout), paths, QUICK)


@pytest.mark.slow
def test_the_service_runs_a_job_and_serves_its_pages_and_downloads(home, inputs, tmp_path):
    serve = [home / "bin/dinucfit", "serve", "--port", "0", "--data-dir", tmp_path / "data"]
    env = variables(DINUCFIT_CONCURRENCY="1")
    launcher = Process(serve, tmp_path / "serve.log", env, cwd=tmp_path)
    try:
        service, path = Service(launcher, tmp_path / "data"), inputs.path("repeats.align")
        with service.http as http:
            job = service.submit(path, **QUICK)
            assert_as_here(service.result(job), [path], QUICK)
            pages = ["/", "/help", "/docs", "/openapi.json", "/healthz", "/metrics"]
            for link in [*pages, "/api/v1/limits", *service.get(job)["links"].values()]:
                assert http.get(link).raise_for_status().content, link
            assert service.post(path, bootstrap="many").json()["code"] == "bad_option"
            again = http.post(f"{job['links']['self']}/rerun", json={"family": "Small"}).json()
            assert service.result(again)["input"]["family"] == "Small"
        printed = run(home / "bin/dinucfit", *command("analyze", path, server=service.url, **QUICK))
        assert "CpG" in printed.stdout
    finally:
        launcher.stop()
    assert "Traceback" not in launcher.log
