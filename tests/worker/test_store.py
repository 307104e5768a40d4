import io
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from dinucfit.app.downloads import Files
from dinucfit.core.options import Options
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.jobs import Jobs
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
    assert store.usage.stored_bytes(client) == size_of(store.jobs)
    (store.folder(SUCCEEDED) / "downloads").mkdir()
    (store.folder(SUCCEEDED) / "downloads" / "figure").write_bytes(bytes(1000))
    shutil.rmtree(store.folder(FAILED))
    store.sweep()
    assert store.usage.stored_bytes(client) == size_of(store.jobs)
    for job_id in (SUCCEEDED, QUEUED):
        jobs.delete(job_id)
    assert store.usage.stored_bytes(client) == 0


def test_a_rerun_adds_its_result_to_the_stored_bytes_but_not_its_files(jobs):
    store = jobs.scheduler.store
    first, second = (jobs.rerun(SUCCEEDED, {}, "other").id for _ in range(2))
    finish(jobs.scheduler, jobs.scheduler.begin_attempt(first), "x" * 5000)
    records = sum((store.folder(each) / "job.json").stat().st_size for each in (first, second))
    assert (
        store.usage.stored_bytes("other") == size_of(store.folder(first) / "input") + records + 5000
    )


def mended(jobs, job_id, files, removed=(), client="other", **changes):
    with jobs.new_upload() as upload:
        for name, content in files.items():
            upload.new_file(name).write_bytes(content)
        return jobs.rerun(job_id, changes, client, upload, removed)


def test_each_file_counts_once_however_reruns_combine_them(jobs):
    store = jobs.scheduler.store
    first = mended(jobs, SUCCEEDED, {"a.bed": bytes(1000)})
    second = mended(jobs, first.id, {"b.fa": bytes(20_000)})
    third = mended(jobs, second.id, {"a.bed": bytes(300_000)}, ["counts.tsv"])

    def uploads_held(*ids):
        records = sum((store.folder(each.id) / "job.json").stat().st_size for each in ids)
        return store.usage.stored_bytes("other") - records

    assert uploads_held(first, second, third) == first.files[0].size + 321_000
    store.sweep()
    assert uploads_held(first, second, third) == first.files[0].size + 321_000
    jobs.delete(first.id)
    jobs.delete(second.id)
    assert uploads_held(third) == 320_000


def test_the_files_that_a_rerun_keeps_count_toward_the_limits(jobs):
    size = jobs.get(SUCCEEDED).files[0].size
    jobs.limits.max_files, jobs.limits.max_upload_bytes = 2, size + 100
    full = mended(jobs, SUCCEEDED, {"a": bytes(100)})
    assert code_of(mended, jobs, full.id, {"b": b""}) == "too_many_files"
    assert code_of(mended, jobs, full.id, {"a": bytes(101)}) == "upload_too_large"
    assert mended(jobs, full.id, {"b": bytes(size)}, ["counts.tsv"])
    jobs.limits.max_stored_bytes_per_client = jobs.scheduler.store.usage.stored_bytes("other") + 50
    assert code_of(mended, jobs, full.id, {"a": bytes(51)}) == "quota_exceeded"
    assert not list(jobs.scheduler.store.uploads.iterdir())


def test_a_deletion_can_take_every_job_that_holds_one_of_its_files(jobs):
    store = jobs.scheduler.store
    store.sweep()
    child = mended(jobs, SUCCEEDED, {"a": b"1"})
    grandchild = mended(jobs, child.id, {}, client="third")
    apart = mended(jobs, child.id, {}, ["counts.tsv"])
    # A note that outlived its files must not condemn another job.
    inode = (store.folder(SUCCEEDED) / "input/0").stat().st_ino
    (store.usage.folder / store.get(SUCCEEDED).client / f"{FAILED}.{inode}.1.1").touch()
    assert set(jobs.delete(SUCCEEDED, related=True)) == {SUCCEEDED, child.id, grandchild.id}
    assert {path.name for path in store.jobs.iterdir()} == {FAILED, QUEUED, apart.id}
    assert jobs.related(store.get(apart.id)) == []


def test_a_rerun_starts_from_what_the_user_asked_for(jobs):
    def pool_after(*steps):
        job = jobs.get(SUCCEEDED)
        for changes in steps:
            job = jobs.rerun(job.id, changes, "client")
        return job.options.pool

    assert pool_after({"by": "class"}, {"seed": "1"})
    assert not pool_after({"by": "class"}, {"seed": "1"}, {"by": ""})
    assert pool_after({"pool": "true"}, {"by": "class"}, {"seed": "1"}, {"by": ""})
