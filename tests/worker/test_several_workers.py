"""One job, spread over workers that see the data directory at different paths."""

import gzip
import re
from contextlib import suppress

import psutil
import pytest

from tests.running_cluster import job_processes, running_cluster
from tests.running_service import until
from tests.service_inputs import QUICK, axt_record, family_counts_file, local_result, numbers

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files():
    return [gzip.compress(axt_record(seed) * 8000, 1) for seed in range(6)]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Three slots are free beside a job, and its own worker has processes for only two."""
    folder = tmp_path_factory.mktemp("sharing")
    with running_cluster(folder, lease_seconds=8, concurrency=2) as cluster:
        (folder / "mounted").symlink_to(cluster.data_dir)
        cluster.add_worker(data_dir=folder / "mounted")
        yield cluster


@pytest.fixture
def cluster(shared):
    until(lambda: (shared.health()["workers"], shared.health()["running"]) == (2, 0))
    return shared


def freeze_at_first_item(cluster, job):
    """Suspends the job's own process. Gives it, the folder of its map, and the other worker."""
    folder = until(lambda: list(cluster.folder(job).glob("work/1/*/0.claim")), pause=0.002)[
        0
    ].parent
    own, other = sorted(cluster.workers, key=lambda each: job["id"] not in started_by(each))
    pid = int(re.search(rf"\[(\d+)\] job={job['id']} attempt 1 started", own.log)[1])
    (process,) = psutil.Process(pid).children()
    process.suspend()
    return process, folder, other


def started_by(worker):
    return re.findall(r"job=(\w+) attempt 1 started", worker.log)


def wait_for_items(job, folder, other):
    """Until the last item is done, and the other worker has done one."""
    last = int((folder / "size").read_text()) - 1
    until((folder / f"{last}.outcome").exists)
    other.wait_for(rf"job={job['id']} item \d+ done")


def test_files_are_counted_by_several_workers(cluster, files):
    job = cluster.submit(*files, **QUICK)
    process, folder, other = freeze_at_first_item(cluster, job)
    wait_for_items(job, folder, other)
    # The job can now have these counts only from the other worker.
    index = re.search(rf"job={job['id']} item (\d+) done", other.log)[1]
    (cluster.folder(job) / "input" / index).write_bytes(b"")
    process.resume()
    assert numbers(cluster.result(job)) == numbers(local_result(*files, **QUICK))


def test_families_are_fitted_by_several_workers(cluster):
    counts, options = family_counts_file(400), {"all_families": True, **QUICK}
    job = cluster.submit(counts, **options)
    process, folder, other = freeze_at_first_item(cluster, job)
    wait_for_items(job, folder, other)
    process.resume()
    result = cluster.result(job)
    assert len(result["family_fits"]) == 400
    assert numbers(result) == numbers(local_result(counts, **options))


def test_the_death_of_a_worker_with_an_item_costs_only_time(cluster, files):
    job = cluster.submit(*files, **QUICK)
    process, folder, _ = freeze_at_first_item(cluster, job)
    until((folder / "5.claim").exists, pause=0.002)
    for each in (each for worker in cluster.workers for each in job_processes(worker)):
        with suppress(psutil.NoSuchProcess):
            if each != process:
                each.kill()
    assert not (folder / "5.outcome").exists()
    process.resume()
    assert numbers(cluster.result(job)) == numbers(local_result(*files, **QUICK))
    assert cluster.get(job)["attempts"] == 1


def test_an_error_in_another_workers_file_reaches_the_user(cluster, files):
    job = cluster.submit(*files[:2], ("cut.axt.gz", files[2][:-5000]))
    process, folder, _ = freeze_at_first_item(cluster, job)
    until((folder / "2.claim").exists)
    process.resume()
    error = cluster.wait(job)["error"]
    assert (error["file"], error["fault"]) == ("cut.axt.gz", "user")


def test_jobs_that_fill_every_slot_do_not_wait_for_each_other(cluster, files):
    jobs = [cluster.submit(*files[:3], **QUICK) for _ in range(6)]
    assert len({str(cluster.result(job)) for job in jobs}) == 1


def test_a_worker_with_another_data_directory_is_not_counted(cluster, tmp_path):
    stray = cluster.add_worker(data_dir=tmp_path)
    stray.wait_for("ready")
    for _ in range(6):
        assert cluster.wait(cluster.submit(axt_record(), **QUICK))["status"] == "succeeded"
    assert cluster.health()["workers"] == 2
