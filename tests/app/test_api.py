"""The REST API of a real `dinucfit serve`, polled with httpx."""

import gzip
import io
import shutil
import zipfile
from datetime import datetime, timedelta

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dinucfit.app.submission import example_names
from tests.app.html_page import parse
from tests.running_service import running_service, until
from tests.service_inputs import (
    QUICK,
    counts_file,
    family_counts_file,
    fasta_pair,
    local_result,
    maf_of_three,
    numbers,
)
from tests.worker.test_store import VERSION_1


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("api")) as service:
        yield service


@pytest.fixture(scope="module")
def finished(service):
    return service.wait(service.submit(fasta_pair(), **QUICK))


def rerun(service, job, **changes):
    response = service.http.post(f"{job['links']['self']}/rerun", json=changes)
    assert response.status_code == 202, response.text
    return response.json()


def test_a_polled_job_gives_the_numbers_of_a_local_analysis(service):
    response = service.post(("pair.fa.gz", gzip.compress(fasta_pair())), **QUICK)
    assert response.status_code == 202
    job = response.json()
    assert response.headers["location"] == job["links"]["self"] == f"/api/v1/jobs/{job['id']}"
    assert (job["status"], job["done"], job["error"]) == ("queued", False, None)
    created, expires = (datetime.fromisoformat(job[key]) for key in ("created_at", "expires_at"))
    assert expires - created == timedelta(days=30)

    result = service.result(job)
    assert numbers(result) == numbers(local_result(fasta_pair(), **QUICK))
    assert result["models"][1]["added"] == "CG>CA"
    assert result["input"]["files"][0]["name"] == "pair.fa.gz"
    assert service.get(job)["progress"]["fraction"] == 1
    jsonschema.validate(result, service.http.get("/api/v1/schemas/result.json").json())
    service.launcher.wait_for(f"job={job['id']} attempt 1 succeeded")


def test_text_may_come_in_any_kind_of_body(service):
    body = {"text": counts_file().decode(), **QUICK}
    expected = local_result(counts_file(), **QUICK)["models"]
    for response in (
        service.post(**body),
        service.http.post("/api/v1/jobs", data=body),
        service.http.post("/api/v1/jobs", json=body),
        service.http.post("/api/v1/jobs", params=QUICK, files={"file": counts_file()}),
    ):
        assert service.result(response.json())["models"] == expected


def test_an_example_runs_by_its_name(service):
    name = example_names()[0]
    assert service.result(service.submit(example=name, **QUICK))["input"]["sites"] > 0


@pytest.mark.parametrize(
    ("files", "fields", "status", "code", "option"),
    [
        ([], {"seed": 1}, 422, "no_input", "file"),
        ([], {"text": " \r\n"}, 422, "no_input", "file"),
        ([], {"file": "forgot-the-at.fa"}, 400, "bad_request", "file"),
        ([], {"example": "../../pyproject.toml"}, 422, "bad_option", "example"),
        ([b"x"], {"text": "x"}, 400, "bad_request", None),
        ([b"x"], {"bootstrap": "many"}, 422, "bad_option", "bootstrap"),
        ([b"x"], {"bootstraps": 10}, 422, "bad_option", "bootstraps"),
    ],
)
def test_a_bad_submission_names_its_field(service, files, fields, status, code, option):
    response = service.post(*files, **fields)
    problem = response.json()
    assert (response.status_code, problem["code"], problem["option"]) == (status, code, option)
    assert problem["fault"] == "user"
    assert not list((service.data_dir / "uploads").iterdir())


def test_repeated_fields(service):
    def post(*fields):
        parts = [(name, (None, value)) for name, value in fields]
        return service.http.post("/api/v1/jobs", files=[*parts, ("file", ("x", b"x"))]).json()

    job = post(("include", "CG>CA"), ("include", "CG>CC"), ("pool", "false"), ("pool", "true"))
    assert (job["options"]["include"], job["options"]["pool"]) == (["CG>CA", "CG>CC"], True)
    assert post(("seed", "1"), ("seed", "2"))["option"] == "seed"


def test_a_failed_job_offers_choices_and_reruns_with_one(service):
    failed = service.wait(service.submit(("three.maf", maf_of_three()), **QUICK))
    assert (failed["status"], failed["error"]["fault"]) == ("failed", "user")
    assert sorted(failed["error"]["choices"]) == ["hg", "mm", "rn"]
    refusal = service.http.get(failed["links"]["result"])
    assert (refusal.status_code, refusal.json()["code"]) == (409, "no_result")

    again = rerun(service, failed, ancestor="hg", daughter="mm")
    assert again["options"]["bootstrap"] == QUICK["bootstrap"]
    assert service.result(again)["input"]["sites"] == 4998


def test_malformed_input_names_the_file_and_the_line(service):
    broken = counts_file().replace(b"AAG\t", b"AAG\tx", 1)
    error = service.wait(service.submit(("broken.tsv", broken)))["error"]
    assert (error["file"], error["line"], error["fault"]) == ("broken.tsv", 4, "user")


def test_a_rerun_outlives_the_job_it_came_from(service):
    old = service.wait(service.submit(family_counts_file(2), pool=True, seed=1, **QUICK))
    with service.hold_workers():
        new = rerun(service, old, family="fam0", seed=None)
        assert service.http.delete(old["links"]["self"]).status_code == 204
    assert not service.folder(old).exists()
    assert numbers(service.result(new)) == numbers(
        local_result(family_counts_file(2), family="fam0", **QUICK)
    )
    assert service.http.post(f"{old['links']['self']}/rerun").status_code == 404


def test_a_rerun_adds_replaces_and_removes_files(service, inputs):
    def mend(job, *parts):
        named = [(field, (name, inputs.path(name).read_bytes())) for field, name in parts]
        response = service.http.post(f"{job['links']['self']}/rerun", files=named)
        return service.wait(response.raise_for_status().json())

    def roles(job):
        return [(file["name"], file.get("role")) for file in job["files"]]

    asking = service.wait(service.submit(inputs.path("calls.vcf"), **QUICK))
    assert (asking["error"]["option"], roles(asking)) == ("reference", [("calls.vcf", "variants")])
    whole = mend(asking, ("file", "called.fa"), ("exclude", "some.bed"))
    assert (whole["status"], whole["parent"]) == ("succeeded", asking["id"])
    assert roles(whole)[1:] == [("called.fa", "reference"), ("some.bed", "exclude")]
    assert roles(mend(whole, ("file", "calls.vcf"))) == roles(whole)

    fewer = service.wait(rerun(service, whole, remove=["some.bed"]))
    assert (roles(fewer), fewer["options"]) == (roles(whole)[:2], asking["options"])
    assert service.result(fewer)["input"]["sites"] > service.result(whole)["input"]["sites"]
    for names, code in ((["some.bed"], "bad_option"), (["calls.vcf", "called.fa"], "no_input")):
        refused = service.http.post(f"{fewer['links']['self']}/rerun", json={"remove": names})
        assert (refused.status_code, refused.json()["code"]) == (422, code)

    assert service.http.delete(fewer["links"]["self"], params={"related": True}).status_code == 204
    assert not any(service.folder(each).exists() for each in (asking, whole, fewer))


def test_files_of_one_name_get_names_of_their_own(service):
    job = service.submit(*[("out.counts.tsv", counts_file(seed)) for seed in (0, 1)], **QUICK)
    assert [file["name"] for file in job["files"]] == ["out.counts.tsv", "out-2.counts.tsv"]


def test_the_pages_of_the_first_release_s_jobs_offer_only_what_works(service):
    for folder in VERSION_1.glob("[12]*"):
        shutil.copytree(folder, service.data_dir / "jobs" / folder.name)
    result, failure = (parse(service.http.get(f"/jobs/{n * 32}").text) for n in "12")
    assert result.by_id("job-files").words.endswith("Counts")
    assert result.by_id("no-robust")
    assert "method" not in result.by_id("rerun").values()
    assert ", line 2" in failure.by_id("problem").words
    files = {"file": (next(failure.by_id("job-files").all("li"))["data-name"], counts_file())}
    mended = service.http.post(f"/api/v1/jobs/{'2' * 32}/rerun", files=files).json()
    assert service.wait(mended)["status"] == "succeeded"


def test_a_link_may_end_in_a_slash(service, finished):
    for name in ("page", "self"):
        link = finished["links"][name]
        assert service.http.get(f"{link}/").text == service.http.get(link).text


def test_queued_jobs_know_their_place_and_can_be_cancelled_or_deleted(service):
    with service.hold_workers():
        jobs = [service.submit(counts_file(), **QUICK) for _ in range(4)]
        places = [service.get(job)["progress"]["queue_position"] for job in jobs]
        assert places == sorted(places)
        assert places[3] == places[2] + 1
        early = service.http.get(jobs[0]["links"]["result"])
        assert (early.status_code, early.json()["code"]) == (409, "not_finished")
        cancelled = service.http.post(f"{jobs[0]['links']['self']}/cancel").json()
        assert (cancelled["status"], cancelled["done"]) == ("cancelled", True)
        assert service.http.delete(jobs[1]["links"]["self"]).status_code == 204
    assert service.wait(jobs[3])["status"] == "succeeded"
    assert service.get(jobs[0])["attempts"] == 0
    assert service.http.get(jobs[1]["links"]["self"]).json()["code"] == "job_not_found"
    assert service.wait(rerun(service, jobs[0]))["status"] == "succeeded"


def test_cancelling_a_finished_job_keeps_its_result(service, finished):
    assert service.http.post(f"{finished['links']['self']}/cancel").json() == finished


def test_a_file_name_is_never_a_path(service):
    job = service.submit(("../../../<b>évil</b>\\=αβ.tsv", counts_file()), **QUICK)
    assert service.result(job)["input"]["files"][0]["name"] == "=αβ.tsv"
    assert [path.name for path in (service.folder(job) / "input").iterdir()] == ["0"]


def test_tables_download_without_any_figure(service, finished):
    table = service.http.get(finished["links"]["table.tsv"])
    assert table.headers["content-disposition"] == 'attachment; filename="table.tsv"'
    assert "CG>CA" in table.text
    assert not (service.folder(finished) / "downloads").exists()
    unknown = service.http.get(f"{finished['links']['self']}/downloads/job.json")
    assert (unknown.status_code, unknown.json()["code"]) == (404, "not_found")


@pytest.mark.slow
def test_every_link_downloads_what_the_archive_holds(service):
    links = service.wait(service.submit(fasta_pair(), **QUICK))["links"]
    contents = {
        name: service.http.get(link).raise_for_status().content for name, link in links.items()
    }
    with zipfile.ZipFile(io.BytesIO(contents["all.zip"])) as archive:
        assert set(links) - set(archive.namelist()) == {"self", "page", "result", "all.zip"}
        for name in archive.namelist():
            assert archive.read(name) == contents[name], name

    for drawer in service.process("web").children():
        drawer.kill()
    other = service.wait(service.submit(counts_file(), **QUICK))
    assert service.http.get(other["links"]["rates.png"]).content.startswith(b"\x89PNG")


@pytest.mark.parametrize("path", ["/api/v1/jobs/nope", f"/api/v1/jobs/{'0' * 32}", "/api/v2"])
def test_errors_are_json_in_the_api_and_pages_elsewhere(service, path):
    response = service.http.get(path)
    assert response.status_code == 404
    assert {"code", "message", "fault"} <= response.json().keys()
    page = service.http.get(path.replace("/api/v1", "").replace("/api", ""))
    assert (page.status_code, page.headers["content-type"][:9]) == (404, "text/html")


def test_links_do_not_leak(service, finished):
    for name in ("page", "self", "result", "table.tsv"):
        headers = service.http.get(finished["links"][name]).headers
        assert headers["referrer-policy"] == "no-referrer"
        assert "noindex" in headers["x-robots-tag"]
        assert headers["content-security-policy"].startswith("default-src 'none'")
    front = service.http.get("/").headers
    assert "unsafe" not in front["content-security-policy"]
    assert "x-robots-tag" not in front
    assert "Disallow: /jobs/" in service.http.get("/robots.txt").text
    assert service.http.get("/api/v1/jobs").status_code == 405


def test_health_and_metrics(service, finished):
    until(service.is_healthy)
    health = service.http.get("/healthz").json()
    assert (health["broker"], health["workers"], health["disk"]) == (True, 1, True)

    def figures():
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}

    before = figures()
    assert before["dinucfit_workers",] == 1
    service.wait(service.submit(b"not an alignment"))
    key = ("dinucfit_jobs_ended_total", "failed")
    until(lambda: figures()[key] > before[key])
    submitted = ("dinucfit_jobs_submitted_total",)
    assert figures()[submitted] == before[submitted] + 1
