"""The two promises to users of release 1.0.0, checked against that release's own code.

Its programs keep working, and the jobs and counts files that it stored open whole.
"""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import jsonschema
import psutil
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.options import Options
from dinucfit.core.result.document import Result
from dinucfit.worker.jobs import changed_options
from tests.running_service import PATIENCE, PROGRAM, environment, running_service

RELEASE = "7439e38"
ROOT = Path(__file__).parent.parent
RELEASED_OPTIONS = set(
    json.loads(next(ROOT.glob("tests/worker/version_1_jobs/1*/job.json")).read_text())["options"]
)
LATER_OPTIONS = sorted(set(Options.model_fields) - RELEASED_OPTIONS)
QUICK = {"bootstrap": 10, "max_processes": 1}
TRIO = {"daughter": "daughter", "outgroup": "outgroup"}
# Each kind of counts that the release writes: its input, and the options that make it.
KINDS = {
    "pair": ("pair.fa", {}),
    "blocks": ("pair.fa", {"resample": "copy"}),
    "five bases": ("pair.fa", {"context": 5}),
    "largest family": ("repeats.align", {}),
    "all families": ("repeats.align", {"all_families": True, "min_sites": 100}),
    "pooled": ("repeats.align", {"pool": True}),
    "copies": ("repeats.align", {"family": "Beta", "resample": "copy"}),
    "positions": ("repeats.align", {"positions": "20-900", "resample": "position"}),
    "best hits": ("repeats.align", {"best_hits": True}),
    "named rows": ("trio.maf", {"ancestor": "outgroup", "daughter": "daughter"}),
    "trio": ("trio.maf", TRIO),
}
STORED_KINDS = ("pair", "all families", "trio")


def test_later_options_are_left_out_of_the_json_at_their_defaults():
    """The release's client refuses a result with an option that it does not know."""
    assert set(json.loads(Options().model_dump_json())) == RELEASED_OPTIONS


def another_value(name):
    """Any value of the option's type but its default."""
    declared = Options.model_json_schema()["properties"][name]
    schema = declared.get("anyOf", [declared])[0]
    number = schema.get("minimum", schema.get("exclusiveMinimum", 0))
    values = {
        "boolean": [True, False],
        "integer": [number + 1, number + 2],
        "number": [number + 0.25, number + 0.5],
        "array": [("x",)],
    }.get(schema.get("type"), ["x"])
    default = Options.model_fields[name].default
    return next(value for value in schema.get("enum", values) if value != default)


@pytest.mark.parametrize("name", LATER_OPTIONS)
def test_a_later_option_is_in_the_json_and_its_schema_once_it_is_set(name):
    chosen = Options().model_copy(update={name: another_value(name)})
    assert set(json.loads(chosen.model_dump_json())) == {*RELEASED_OPTIONS, name}
    for mode in ("validation", "serialization"):
        schema = Options.model_json_schema(mode=mode)
        assert name in schema["properties"]
        assert name not in schema.get("required", ())


def test_a_rerun_keeps_sets_and_clears_a_later_option():
    chosen = changed_options(Options(), {"single_copy": "true"})
    assert changed_options(chosen, {"seed": "1"}) == Options(single_copy=True, seed=1)
    assert changed_options(chosen, {"single_copy": ""}) == Options()


class Release:
    """The release, installed in a folder that comes before the present package on the path."""

    def __init__(self, folder):
        self.folder = folder
        self.variables = {"PYTHONPATH": str(folder / "installed")}

    def run(self, *arguments, program=PROGRAM, **options):
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in options.items()
        ]
        ended = subprocess.run(
            [*program, *map(str, arguments), *flags],
            env=environment() | self.variables,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = ["git", "-C", ROOT, "archive", "--output", folder / "source.tar", RELEASE]
    if subprocess.run(archive, capture_output=True).returncode:
        pytest.fail(
            f"The release, commit {RELEASE}, is not in this checkout's history. Clone the "
            "repository with git, or in a shallow clone run `git fetch --unshallow`.",
            pytrace=False,
        )
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    install += ["--no-build-isolation", "--target", folder / "installed", folder / "source.tar"]
    subprocess.run(install, check=True)
    release = Release(folder)

    where = "import app, core, dinucfit, worker\nfor m in app, core, dinucfit, worker: print(m)"
    found = release.run(where, program=[*PROGRAM[:2], "-c"])
    assert found.count(str(folder / "installed")) == 4, found

    release.run("simulate", output="pair.fa", length=30_000)
    release.run("simulate", output="trio.maf", length=8000, scale=0.3, trio=True)
    with (folder / "repeats.align").open("w") as repeats:
        for seed, family in enumerate(("Alpha", "Beta", "Gamma")):
            text = release.run(
                "simulate", format="repeatmasker", length=1000, copies=30 - 5 * seed, seed=seed
            )
            repeats.write(text.replace("ancestor", family.ljust(len("ancestor"))))
    return release


def assert_same_numbers(now, then, path="result"):
    """Fields may be added and sentences reworded. Fits stop within a tolerance."""
    name = path.rpartition(".")[2]
    if name in ("software", "warnings", "files", "note"):
        return
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{path}.{key}"
            assert_same_numbers(now[key], value, f"{path}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for one, other in zip(now, then, strict=True):
            assert_same_numbers(one, other, path)
    elif isinstance(then, float):
        is_statistic = name in ("lrt", "log10_p") or ".residuals." in path
        assert now == pytest.approx(then, rel=1e-3, abs=1e-2 if is_statistic else 1e-5), path
    else:
        assert now == then, path


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_its_counts_files_give_the_same_numbers(release, kind, tmp_path):
    file, options = KINDS[kind]
    counts = tmp_path / "counts.tsv"
    release.run("count", file, output=counts, **options)
    then = json.loads(release.run("analyze", counts, json="-", **options, **QUICK))
    assert_same_numbers(dinucfit.analyze(counts, **options, **QUICK), then)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "robust"])
def test_it_reads_the_present_counts_files_whole(release, method, tmp_path):
    file, counts = release.folder / "repeats.align", tmp_path / "counts.tsv"
    assert main(["count", str(file), f"--method={method}", f"--output={counts}"]) == 0
    then = json.loads(release.run("analyze", counts, json="-", **QUICK))
    assert_same_numbers(dinucfit.analyze(file, **QUICK), then)


@pytest.mark.slow
def test_its_result_json_is_still_an_input(release, tmp_path):
    path = tmp_path / "result.json"
    release.run("analyze", "pair.fa", json=path, **QUICK)
    then = json.loads(release.run("analyze", path, json="-", **QUICK))
    assert_same_numbers(dinucfit.analyze(path, **QUICK), then)


@pytest.fixture(scope="module")
def stored(release):
    """What the release's service said of each of its jobs, and the results that it gave."""
    (release.folder / "old").mkdir()
    settings = {"data_dir": release.folder / "data", "variables": release.variables}
    with running_service(release.folder / "old", **settings) as old:
        assert old.process("worker").environ().items() >= release.variables.items()

        def submit(kind):
            file, options = KINDS[kind]
            return old.submit(release.folder / file, **options, **QUICK)

        jobs = {kind: old.wait(submit(kind)) for kind in STORED_KINDS}
        results = {kind: old.result(job) for kind, job in jobs.items()}
        jobs["failed"] = old.wait(old.submit(release.folder / "repeats.align", family="Delta"))
        old.process("worker").suspend()
        jobs |= {f"queued {kind}": submit(kind) for kind in STORED_KINDS}
        jobs["cancelled"] = old.http.post(f"{submit('pair')['links']['self']}/cancel").json()
        family = old.launcher.family()
        old.launcher.kill()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert {old.record(jobs[f"queued {kind}"]).status for kind in STORED_KINDS} == {"queued"}
    return jobs, results


@pytest.fixture(scope="module")
def service(release, stored):
    """The present service, on the data directory that the release has left."""
    with running_service(release.folder) as service:
        yield service


def assert_opens(service, job):
    now = service.get(job)
    assert now["links"].items() >= job["links"].items()
    for field in job.keys() - {"links", "error"}:
        assert now[field] == job[field], field
    assert (now["error"] or {}).items() >= (job["error"] or {}).items()
    assert job["id"] in service.http.get(job["links"]["page"]).raise_for_status().text
    return now


def rerun(service, job, **changes):
    return service.http.post(f"{job['links']['self']}/rerun", json=changes).json()


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORED_KINDS)
def test_its_finished_jobs_open_download_and_rerun(service, stored, kind):
    job, result = stored[0][kind], stored[1][kind]
    links = assert_opens(service, job)["links"]
    assert service.result(job) == result
    jsonschema.validate(result, service.http.get("/api/v1/schemas/result.json").json())
    downloads = {
        name: service.http.get(link).raise_for_status().content
        for name, link in links.items()
        if "/downloads/" in link
    }
    assert all(downloads.values())
    assert_same_numbers(json.loads(downloads["result.json"]), result)
    for name in ("counts.tsv", "replicates.tsv"):
        assert downloads[name] == (service.folder(job) / "result" / name).read_bytes()
    assert_same_numbers(service.result(rerun(service, job)), result)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORED_KINDS)
def test_its_queued_jobs_run(service, stored, kind):
    jobs, results = stored
    assert_same_numbers(service.result(jobs[f"queued {kind}"]), results[kind])


@pytest.mark.slow
@pytest.mark.parametrize(("status", "changes"), [("failed", {"family": "Beta"}), ("cancelled", {})])
def test_its_jobs_without_a_result_open_and_rerun(service, stored, status, changes):
    job = stored[0][status]
    assert assert_opens(service, job)["status"] == status
    assert service.result(rerun(service, job, **changes, **QUICK))["models"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*STORED_KINDS, "copies", "positions"])
def test_its_client_works_with_the_present_service(release, service, kind):
    file, options = KINDS[kind]
    local, served = (
        json.loads(release.run("analyze", file, json="-", **options, **QUICK, **server))
        for server in ({}, {"server": service.url})
    )
    assert_same_numbers(served, local)


def without_prose(schema):
    return {key: schema[key] for key in schema.keys() - {"description", "title", "default"}}


@pytest.mark.slow
def test_its_client_can_read_every_result_that_it_can_ask_for(release):
    """It passes over unknown fields, but not a new type or a new word in a field that it knows."""
    show = "import json, core.result.document as d; print(json.dumps(d.Result.model_json_schema()))"
    then = json.loads(release.run(show, program=[*PROGRAM[:2], "-c"]))
    now = Result.model_json_schema()
    # It chooses the options itself, and its only file is in the format "counts".
    del then["$defs"]["Options"], then["$defs"]["InputFile"]["properties"]["format"]
    for name, section in (then["$defs"] | {"Result": then}).items():
        fields = now["$defs"].get(name, now)["properties"]
        for field, schema in section["properties"].items():
            assert without_prose(fields[field]) == without_prose(schema), f"{name}.{field}"


@pytest.mark.slow
def test_its_client_writes_the_downloads_of_a_present_result(release, service, tmp_path):
    assert "CpG" in release.run("analyze", "pair.fa", server=service.url, out=tmp_path, **QUICK)
    assert (tmp_path / "replicates.tsv").read_text().count("\n") > QUICK["bootstrap"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"single_copy": True}])
def test_the_schemas_describe_a_job_with_and_without_a_later_option(release, service, options):
    job = service.wait(service.submit(release.folder / "trio.maf", **TRIO, **QUICK, **options))
    result, api = service.result(job), service.http.get("/openapi.json").json()
    for document in (job, result, service.wait(rerun(service, job))):
        assert document["options"].keys() == RELEASED_OPTIONS | options.keys()
    jsonschema.validate(result, service.http.get("/api/v1/schemas/result.json").json())
    for document, name in ((job, "LinkedJob"), (result, "Result")):
        jsonschema.validate(document, {**api, "$ref": f"#/components/schemas/{name}"})
