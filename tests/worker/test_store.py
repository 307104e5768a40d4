import io
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from dinucfit.app.downloads import Files
from dinucfit.core.options import Options
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs, changed_options
from dinucfit.worker.settings import Settings
from dinucfit.worker.supervisor import Outcome

# Written by release 1.0. Never change it: every later release must open it.
VERSION_1 = Path(__file__).with_name("version_1_jobs")
SUCCEEDED, FAILED, QUEUED = "1" * 32, "2" * 32, "3" * 32


@pytest.fixture
def jobs(tmp_path):
    """No Redis answers here: the folders alone are the truth."""
    shutil.copytree(VERSION_1, tmp_path / "jobs")
    jobs = Jobs(Settings(data_dir=tmp_path, redis_url=f"unix://{tmp_path}/none"))
    yield jobs
    jobs.scheduler.broker.close()


def code_of(action, *arguments):
    with pytest.raises(ServiceError) as refusal:
        action(*arguments)
    return refusal.value.problem.code


def test_version_1_jobs_open(jobs):
    job, result = jobs.get(SUCCEEDED), jobs.result(SUCCEEDED)
    assert (job.status, job.files[0].name) == ("succeeded", "counts.tsv")
    assert job.options == result.options == Options(bootstrap=2, max_processes=1)
    assert [model.added for model in result.models] == [None, "CG>CA"]
    files = Files(result, jobs.stored_path(SUCCEEDED, "result.json").parent)
    for name in (name for name, download in files.downloads.items() if not download.draws):
        files.write(name, content := io.BytesIO())
        assert content.getvalue()
    assert (jobs.get(FAILED).error.fault, jobs.get(FAILED).error.line) == ("user", 2)
    assert jobs.rerun(FAILED, {"seed": "7"}, "client").options.seed == 7


def test_a_record_opens_with_fields_that_it_lacks_or_that_are_unknown(jobs):
    path = jobs.scheduler.store.folder(QUEUED) / "job.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "options": {}, "later": 1}))
    assert jobs.get(QUEUED).options == Options()


def test_the_sweep_queues_a_restored_job_and_passes_over_a_damaged_one(jobs, caplog):
    store = jobs.scheduler.store
    (store.folder(FAILED) / "job.json").write_text("{")
    store.sweep()
    assert [ticket.job_id for ticket in store.tickets()] == [QUEUED]
    assert f"job={FAILED}" in caplog.text


def test_only_jobs_that_are_done_expire_and_their_reruns_stay(jobs):
    store = jobs.scheduler.store
    rerun = jobs.rerun(SUCCEEDED, {}, "client")
    for job_id in (SUCCEEDED, QUEUED):
        with store.editing(job_id) as record:
            record.expires_at = datetime.now(UTC) - timedelta(seconds=1)
    assert code_of(jobs.get, SUCCEEDED) == "job_expired"
    store.sweep()
    assert {path.name for path in store.jobs.iterdir()} == {FAILED, QUEUED, rerun.id}
    assert code_of(jobs.get, SUCCEEDED) == "job_expired"
    assert store.sources(store.get(rerun.id))[0].path.read_text().startswith("context")


@pytest.mark.parametrize("job_id", ["", "..", f"../jobs/{SUCCEEDED}", "\0", "4" * 32])
def test_an_id_is_never_a_path(jobs, job_id):
    for action in (jobs.get, jobs.cancel, jobs.delete, jobs.result):
        assert code_of(action, job_id) == "job_not_found"


@pytest.mark.parametrize(
    ("changes", "family"),
    [
        ({"pool": "on"}, None),
        ({"pool": "False"}, "L1"),
        ({"pool": ""}, "L1"),
        ({"family": ""}, None),
    ],
)
def test_a_rerun_clears_only_what_a_change_contradicts(changes, family):
    assert changed_options(Options(family="L1"), changes).family == family


def finish(scheduler, attempt, text):
    folder = scheduler.store.work_folder(attempt) / "result"
    folder.mkdir(parents=True)
    (folder / "result.json").write_text(text)
    return scheduler.end_attempt(attempt, Outcome(end="succeeded"))


def test_only_the_latest_attempt_counts(jobs):
    first = jobs.scheduler.begin_attempt(QUEUED)
    assert jobs.scheduler.begin_attempt(QUEUED) is None
    assert jobs.scheduler.end_attempt(first, Outcome(end="crashed"))
    second = jobs.scheduler.begin_attempt(QUEUED)
    assert not finish(jobs.scheduler, first, "stale, while the newer runs")
    assert finish(jobs.scheduler, second, "newer")
    assert not finish(jobs.scheduler, first, "stale, afterwards")
    assert jobs.stored_bytes(QUEUED, "result.json") == b"newer"


def test_a_result_that_comes_after_a_cancel_is_dropped(jobs):
    attempt = jobs.scheduler.begin_attempt(QUEUED)
    jobs.cancel(QUEUED)
    assert not finish(jobs.scheduler, attempt, "late")
    assert code_of(jobs.result, QUEUED) == "no_result"


def test_only_abandoned_uploads_are_removed(jobs):
    uploads = jobs.scheduler.store.uploads
    (uploads / "abandoned" / "input").mkdir(parents=True)
    with jobs.new_upload() as upload:
        jobs.scheduler.store.remove_abandoned_uploads()
        assert {path.stem for path in uploads.iterdir()} == {upload.folder.name}
    assert not list(uploads.iterdir())


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def test_the_sweep_finds_what_restored_jobs_hold(jobs):
    store = jobs.scheduler.store
    client = store.get(SUCCEEDED).client
    store.sweep()
    assert store.stored_bytes(client) == size_of(store.jobs)
    (store.folder(SUCCEEDED) / "downloads").mkdir()
    (store.folder(SUCCEEDED) / "downloads" / "figure").write_bytes(bytes(1000))
    shutil.rmtree(store.folder(FAILED))
    store.sweep()
    assert store.stored_bytes(client) == size_of(store.jobs)
    for job_id in (SUCCEEDED, QUEUED):
        jobs.delete(job_id)
    assert store.stored_bytes(client) == 0


def test_a_rerun_adds_its_result_to_the_stored_bytes_but_not_its_files(jobs):
    store = jobs.scheduler.store
    first, second = (jobs.rerun(SUCCEEDED, {}, "other").id for _ in range(2))
    finish(jobs.scheduler, jobs.scheduler.begin_attempt(first), "x" * 5000)
    records = sum((store.folder(each) / "job.json").stat().st_size for each in (first, second))
    assert store.stored_bytes("other") == size_of(store.folder(first) / "input") + records + 5000
