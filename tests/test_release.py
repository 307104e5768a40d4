"""The two promises to users of the releases, checked against each release's own code.

Their programs keep working, and the jobs and counts files that they stored open whole.
"""

import json
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import psutil
import pytest

import dinucfit
from tests.releases import Program, command, install
from tests.running_service import running_service
from tests.schemas import broken_promises
from tests.test_frozen_results import figures_of, moved_figures
from tests.test_released_formats import RELEASED_OPTIONS

FIRST, SECOND = "7439e38", "e1f04e9"
QUICK = {"bootstrap": 10, "max_processes": 1}
ROBUST, GROUPS = {"method": "robust"}, {"min_sites": 100}
# Each kind of counts that the first release writes: its input, and the options that make it.
FIRST_CASES = {
    "pair": ("pair", {}),
    "blocks": ("pair", {"resample": "copy"}),
    "five bases": ("pair", {"context": 5}),
    "largest family": ("repeatmasker", {}),
    "all families": ("repeatmasker", {"all_families": True, "min_sites": 100}),
    "pooled": ("repeatmasker", {"pool": True}),
    "copies": ("repeatmasker", {"family": "Small", "resample": "copy"}),
    "positions": ("repeatmasker", {"positions": "20-250", "resample": "position"}),
    "best hits": ("repeatmasker", {"best_hits": True}),
    "named rows": ("maf", {}),
    "trio": ("trio", {}),
}
CASES = FIRST_CASES | {
    "robust": ("repeatmasker", ROBUST | {"all_families": True, "min_sites": 100, "clock": 1e-9}),
    "robust blocks": ("pair", ROBUST),
    "robust groups": ("repeatmasker", ROBUST | GROUPS | {"by": "sequence"}),
    "map": ("maf", GROUPS | {"window": "1kb", "covariate": "map.bedgraph"}),
    "classes": ("repeatmasker", GROUPS | {"by": "class"}),
    "regions": ("axt", {"regions": "some.bed", "feature_strand": True, "symmetric": False}),
    "trio groups": ("trio", GROUPS | {"by": "region", "regions": "some.bed"}),
    "tree": ("tree", {"branch_rates": "own"}),
    "tree groups": ("tree_branch", GROUPS | {"window": "2kb"}),
    "variants": ("vcf", {}),
    "mapped": ("sam", {"supplementary": True}),
    "repeat table": ("repeat_table", {}),
}
STORED = ("pair", "all families", "trio", "robust", "map", "tree", "variants", "repeat table")
pytestmark = pytest.mark.slow


@pytest.fixture(params=[FIRST, SECOND])
def commit(request):
    return request.param


def for_each(cases):
    """Runs a test for each release, with those of the cases that it knows."""
    pairs = [(FIRST, case) for case in cases if case in FIRST_CASES]
    pairs += [(SECOND, case) for case in cases]
    return pytest.mark.parametrize(("commit", "case"), pairs)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return cache(lambda commit: install(commit, tmp_path_factory.mktemp(commit)))


@pytest.fixture
def release(installed, commit):
    return installed(commit)


@pytest.fixture(scope="module")
def arguments(inputs):
    """A case's paths and options."""
    return lambda case: inputs.arguments(CASES[case][0], **CASES[case][1], **QUICK)


@pytest.fixture(scope="module")
def today(arguments):
    """The present result for a case's alignments."""
    return cache(lambda case: dinucfit.analyze(arguments(case)[0], **arguments(case)[1]))


def assert_keeps(now, then, numbers=True, path="result"):
    """Every field is still there and, if `numbers`, has its value. Sentences may be reworded."""
    name = path.rpartition(".")[2]
    if name in ("software", "files", "note", "warnings"):
        return
    numbers = numbers and name not in ("groups", "group_test", "group_ratios", "covariate")
    numbers = numbers and name != "family_fits"
    if isinstance(then, dict) and (numbers or now is not None):
        for key, value in then.items():
            assert key in now, f"{path}.{key}"
            assert_keeps(now[key], value, numbers, f"{path}.{key}")
    elif isinstance(then, list) and (numbers or now is not None):
        for one, other in zip(now, then, strict=numbers):
            assert_keeps(one, other, numbers, path)
    elif numbers and isinstance(then, float):
        is_statistic = name in ("lrt", "log10_p") or ".residuals." in path
        assert now == pytest.approx(then, rel=1e-3, abs=1e-2 if is_statistic else 1e-5), path
    elif numbers:
        assert now == then, path


def assert_continues(now, then, direct):
    """`now` came by way of something of the release's, `then` is the release's own result, and
    `direct` is today's of the alignments. The frozen results tie that to the release."""
    is_paper = not (then["trio"] or then.get("tree") or then.get("robust"))
    assert_keeps(now, then, numbers=is_paper)
    expected = {name: value for name, (value, _) in figures_of(direct).items()}
    assert set(moved_figures(figures_of(now), expected)) <= {"files", "warnings"}


def without_files(options):
    return {name: value for name, value in options.items() if not isinstance(value, Path)}


def test_its_python_names_flags_and_settings_stay(release, tmp_path):
    then, now = release.interface(), Program(tmp_path).interface()
    for name, parameters in then["names"].items():
        present = now["names"][name]
        for place, parameter in enumerate(parameters):
            is_positional = "POSITIONAL" in parameter[1]
            assert parameter in (present[place : place + 1] if is_positional else present), name
        added = [each for each in present if each not in parameters]
        assert all(default or kind.startswith("VAR_") for _, kind, default in added), name
    for part in ("bases", "flags"):
        for name, words in then[part].items():
            assert words
            assert set(words) <= set(now[part][name]), name
    assert set(then["settings"]) <= set(now["settings"])


@for_each(CASES)
def test_its_counts_files_open_whole(release, case, arguments, today, tmp_path):
    (paths, options), counts = arguments(case), tmp_path / "counts.tsv"
    printed = release.run(
        command("count", *paths, output=counts, **options),
        command("analyze", counts, json="-", **without_files(options)),
    )
    now = dinucfit.analyze(counts, **without_files(options))
    assert_continues(now, json.loads(printed), today(case))


def test_its_result_json_is_still_an_input(release, inputs, tmp_path):
    path = tmp_path / "result.json"
    release.run(command("analyze", inputs.path("pair.fa"), json=path, **QUICK))
    then = json.loads(release.run(command("analyze", path, json="-", **QUICK)))
    assert_keeps(dinucfit.analyze(path, **QUICK), then)


def submit(service, paths, options):
    """A file that an option names is uploaded with the others."""
    named = {name: value for name, value in options.items() if isinstance(value, Path)}
    names = {name: path.name for name, path in named.items()}
    return service.submit(*paths, *named.values(), **options | names)


def table_columns(service, job):
    """The names in the first line of each table among a job's downloads."""
    tables = {name: link for name, link in job["links"].items() if name.endswith(".tsv")}
    # The one starts with a comment, and the other with a title for the input.
    del tables["counts.tsv"], tables["sbs96.tsv"]
    texts = {name: service.http.get(link).raise_for_status().text for name, link in tables.items()}
    return {name: set(text.partition("\n")[0].split("\t")) for name, text in texts.items()}


def store_jobs(release, cases, arguments):
    """Runs the release's service, kills it, and returns what it said of itself and of its jobs."""
    (release.folder / "old").mkdir()
    settings = {"data_dir": release.folder / "data", "variables": release.variables}
    with running_service(release.folder / "old", **settings) as old:
        assert old.process("worker").environ().items() >= release.variables.items()
        jobs = {case: old.wait(submit(old, *arguments(case))) for case in cases}
        said = SimpleNamespace(
            jobs=jobs,
            results={case: old.result(job) for case, job in jobs.items()},
            columns={case: table_columns(old, job) for case, job in jobs.items()},
            api=old.http.get("/openapi.json").json(),
        )
        jobs["failed"] = old.wait(old.submit(*arguments("largest family")[0], family="Delta"))
        old.process("worker").suspend()
        jobs |= {f"queued {case}": submit(old, *arguments(case)) for case in cases}
        cancel = f"{submit(old, *arguments('pair'))['links']['self']}/cancel"
        jobs["cancelled"] = old.http.post(cancel).json()
        family = old.launcher.family()
        old.launcher.kill()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert {old.record(jobs[f"queued {case}"]).status for case in cases} == {"queued"}
    return said


@pytest.fixture(scope="module")
def upgraded(installed, arguments):
    """For a release: its stored jobs, and the present service on the data that it has left."""

    @cache
    def upgrade(commit):
        release = installed(commit)
        cases = [case for case in STORED if commit != FIRST or case in FIRST_CASES]
        stored = store_jobs(release, cases, arguments)
        return stored, services.enter_context(running_service(release.folder))

    with ExitStack() as services:
        yield upgrade


@pytest.fixture
def stored(upgraded, commit):
    return upgraded(commit)[0]


@pytest.fixture
def service(upgraded, commit):
    return upgraded(commit)[1]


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


@for_each(STORED)
def test_its_finished_jobs_open_and_download(service, stored, case):
    job, result = stored.jobs[case], stored.results[case]
    links = assert_opens(service, job)["links"]
    assert service.result(job) == result
    jsonschema.validate(result, service.http.get("/api/v1/schemas/result.json").json())
    # The archive draws every figure.
    downloads = {
        name: service.http.get(link).raise_for_status().content
        for name, link in links.items()
        if "/downloads/" in link and not name.endswith((".svg", ".pdf", ".png"))
    }
    assert all(downloads.values())
    assert_keeps(json.loads(downloads["result.json"]), result)
    for name in ("counts.tsv", "replicates.tsv"):
        assert downloads[name] == (service.folder(job) / "result" / name).read_bytes()


@for_each(STORED)
def test_its_jobs_run_again_and_its_queued_jobs_run(service, stored, case, today):
    for job in (rerun(service, stored.jobs[case]), stored.jobs[f"queued {case}"]):
        assert_continues(service.result(job), stored.results[case], today(case))
    job = service.get(job)
    assert job["links"].keys() >= stored.jobs[case]["links"].keys()
    columns = table_columns(service, job)
    for name, then in stored.columns[case].items():
        assert columns[name] >= then, name


@pytest.mark.parametrize(
    ("status", "changes"), [("failed", {"family": "Small"}), ("cancelled", {})]
)
def test_its_jobs_without_a_result_open_and_rerun(service, stored, status, changes):
    job = stored.jobs[status]
    assert assert_opens(service, job)["status"] == status
    assert service.result(rerun(service, job, **changes, **QUICK))["models"]


def test_a_refusal_keeps_its_code_and_choices(service, stored):
    then = stored.jobs["failed"]["error"]
    now = service.wait(rerun(service, stored.jobs["failed"]))["error"]
    assert (now["code"], now["fault"]) == (then["code"], then["fault"])
    assert set(now["choices"]) == set(then["choices"])


def test_its_routes_stay_and_answer_as_they_did(service, stored):
    then, now = stored.api, service.http.get("/openapi.json").json()
    broken = []
    for path, methods in then["paths"].items():
        for method, operation in methods.items():
            present = now["paths"][path][method]
            assert present["operationId"] == operation["operationId"]
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                fields = present["requestBody"]["content"][media]["schema"]["properties"]
                assert fields.keys() >= body["schema"]["properties"].keys(), path
            for status, response in operation["responses"].items():
                if read := response.get("content", {}).get("application/json"):
                    written = present["responses"][status]["content"]["application/json"]
                    broken += broken_promises(written["schema"], read["schema"], now, then)
    # These hold only what a program has sent itself.
    may_grow = (".options.", ".input.files.format:")
    assert [each for each in broken if not each.startswith(may_grow)] == []


@for_each([*STORED, "copies", "positions", "robust groups", "classes", "tree groups"])
def test_its_client_works_with_the_present_service(
    release, service, case, arguments, today, tmp_path
):
    (paths, options), saved = arguments(case), tmp_path / "result.json"
    printed = release.run(command("analyze", *paths, json=saved, server=service.url, **options))
    assert "CpG" in printed
    served = json.loads(saved.read_text())
    assert_continues(today(case), served, served)


@for_each(["pair", "robust"])
def test_its_client_writes_the_downloads_of_a_present_result(
    release, service, case, arguments, tmp_path
):
    paths, options = arguments(case)
    release.run(command("analyze", *paths, server=service.url, out=tmp_path, **options))
    assert (tmp_path / "replicates.tsv").read_text().count("\n") > QUICK["bootstrap"]
    assert (tmp_path / "copies.tsv").exists() == (case == "robust")


@pytest.mark.parametrize("commit", [SECOND])
@pytest.mark.parametrize("options", [{}, {"single_copy": True}])
def test_the_schemas_describe_a_job_with_and_without_a_later_option(service, arguments, options):
    paths, roles = arguments("trio")
    job = service.wait(submit(service, paths, roles | options))
    result, api = service.result(job), service.http.get("/openapi.json").json()
    for document in (job, result, service.wait(rerun(service, job))):
        assert document["options"].keys() == RELEASED_OPTIONS | options.keys()
    jsonschema.validate(result, service.http.get("/api/v1/schemas/result.json").json())
    for document, name in ((job, "LinkedJob"), (result, "Result")):
        jsonschema.validate(document, {**api, "$ref": f"#/components/schemas/{name}"})
