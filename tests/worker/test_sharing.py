"""One job, spread over workers that see the data directory at different paths."""

import gzip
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
    folder = tmp_path_factory.mktemp("sharing")
    with running_cluster(folder, lease_seconds=4) as cluster:
        (folder / "mounted").symlink_to(cluster.data_dir)
        cluster.add_worker(data_dir=folder / "mounted")
        yield cluster


@pytest.fixture
def cluster(shared):
    until(lambda: (shared.health()["workers"], shared.health()["running"]) == (2, 0))
    return shared


def logs(cluster):
    return "".join(worker.log for worker in cluster.workers)


def test_files_are_counted_by_several_workers(cluster, files):
    job = cluster.submit(*files, **QUICK)
    assert numbers(cluster.result(job)) == numbers(local_result(*files, **QUICK))
    until(lambda: f"job={job['id']} assisted" in logs(cluster), seconds=30)


def test_families_are_fitted_by_several_workers(cluster):
    counts, options = family_counts_file(260), {"all_families": True, **QUICK}
    job = cluster.submit(counts, **options)
    result = cluster.result(job)
    assert len(result["family_fits"]) == 260
    assert numbers(result) == numbers(local_result(counts, **options))
    until(lambda: f"job={job['id']} assisted" in logs(cluster), seconds=30)


def test_a_killed_assistant_costs_only_time(cluster, files):
    job = cluster.submit(*files, **QUICK)
    until(lambda: list(cluster.folder(job).glob("work/1/*.0/5.claim")), pause=0.005)
    processes = [process for worker in cluster.workers for process in job_processes(worker)]
    assert len(processes) == 2
    with suppress(psutil.NoSuchProcess):
        max(processes, key=lambda process: (process.create_time(), process.pid)).kill()
    assert numbers(cluster.result(job)) == numbers(local_result(*files, **QUICK))
    assert cluster.get(job)["attempts"] == 1


def test_an_error_in_an_assistants_file_reaches_the_user(cluster, files):
    error = cluster.wait(cluster.submit(*files[:2], ("cut.axt.gz", files[2][:-5000])))["error"]
    assert (error["file"], error["fault"]) == ("cut.axt.gz", "user")


def test_jobs_that_fill_every_slot_do_not_wait_for_each_other(cluster, files):
    jobs = [cluster.submit(*files[:3], **QUICK) for _ in range(4)]
    assert len({str(cluster.result(job)) for job in jobs}) == 1


def test_a_worker_with_another_data_directory_is_not_counted(cluster, tmp_path):
    stray = cluster.add_worker(data_dir=tmp_path)
    stray.wait_for("ready")
    for _ in range(6):
        assert cluster.wait(cluster.submit(axt_record(), **QUICK))["status"] == "succeeded"
    assert cluster.health()["workers"] == 2
