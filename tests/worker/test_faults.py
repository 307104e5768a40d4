"""Once a job is accepted it ends with one result, whichever process dies."""

import signal
import subprocess
from datetime import UTC, datetime
from functools import cache

import psutil
import pytest

from tests.running_cluster import freeze_job, job_processes, running_cluster
from tests.running_service import is_alive, running_service, until
from tests.service_inputs import LONG, QUICK, counts_file, local_result, numbers

pytestmark = pytest.mark.slow
LEASE = 4
# A lease and its grace have run out by then.
PAST_A_LEASE = 2 * LEASE


@cache
def expected():
    return numbers(local_result(counts_file(), **LONG))


def assert_ends_well(api, job, attempts):
    assert numbers(api.result(job)) == expected()
    assert api.get(job)["attempts"] == attempts
    until(lambda: not (api.folder(job) / "work").exists())


def pass_time(seconds, cluster, job):
    """All the while, the job is answered for and stays with its first worker."""
    start = datetime.now(UTC)

    def over():
        latest = cluster.get(job)
        assert (latest["status"], latest["attempts"]) == ("running", 1)
        return (datetime.now(UTC) - start).total_seconds() > seconds

    until(over, pause=0.3)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    settings = {"lease_seconds": LEASE, "trusted_proxies": "127.0.0.1"}
    with running_cluster(tmp_path_factory.mktemp("faults"), **settings) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    until(lambda: shared.is_healthy() and not list((shared.data_dir / "queue").iterdir()))
    return shared


@pytest.fixture
def running(cluster):
    """A job, and its suspended process."""
    job = cluster.submit(counts_file(), **LONG)
    process = freeze_job(*cluster.workers)
    yield job, process
    cluster.http.delete(job["links"]["self"])
    until(lambda: not is_alive(process))


def test_a_running_job_shows_its_stage_and_when_it_last_moved(cluster, running):
    job, process = running
    process.resume()
    first = cluster.wait(job, lambda job: 0 < job["progress"]["fraction"] < 1)["progress"]
    last = cluster.wait(job)["progress"]
    assert first["stage"] not in ("Starting", last["stage"])
    assert first["queue_position"] is None
    assert job["created_at"] < first["updated_at"] < last["updated_at"]


@pytest.mark.parametrize("method", ["cancel", "delete"])
def test_a_running_job_is_stopped(cluster, running, method):
    job, process = running
    if method == "cancel":
        assert cluster.http.post(f"{job['links']['self']}/cancel").json()["status"] == "cancelled"
    else:
        assert cluster.http.delete(job["links"]["self"]).status_code == 204
    until(lambda: not is_alive(process))
    assert cluster.wait(cluster.submit(counts_file(), **QUICK))["status"] == "succeeded"
    if method == "cancel":
        assert cluster.get(job)["status"] == "cancelled"
    else:
        assert not cluster.folder(job).exists()


@pytest.mark.parametrize("fate", ["cancelled", "deleted", "overtaken"])
def test_an_attempt_that_loses_its_folder_logs_no_fault(cluster, running, fate):
    job, process = running
    worker, supervisor = cluster.workers[0], process.parent()
    logged = len(worker.log)
    supervisor.suspend()  # So the process misses its files before it is told to stop.
    try:
        if fate == "cancelled":
            cluster.http.post(f"{job['links']['self']}/cancel").raise_for_status()
        elif fate == "deleted":
            cluster.http.delete(job["links"]["self"]).raise_for_status()
        else:
            assert_ends_well(cluster, job, attempts=2)
        process.resume()
        until(lambda: not is_alive(process))
    finally:
        supervisor.resume()
    worker.wait_for(f"job={job['id']} attempt 1 is no longer wanted")
    assert "Traceback" not in worker.log[logged:]


def test_a_lost_upload_is_the_servers_fault_and_is_logged(cluster, running):
    job = cluster.submit(counts_file(), **QUICK)
    (cluster.folder(job) / "input" / "0").unlink()
    running[1].resume()
    error = cluster.wait(job)["error"]
    assert (error["code"], error["fault"]) == ("internal_error", "server")
    cluster.workers[0].wait_for(f"job={job['id']} met an error\nTraceback(?s:.*)No such file")


def test_one_clients_long_jobs_do_not_starve_another(cluster, running):
    greedy = [running[0], *(cluster.submit(counts_file(), **QUICK) for _ in range(2))]
    other = cluster.submit(counts_file(), headers={"X-Forwarded-For": "192.0.2.1"}, **QUICK)
    assert other["progress"]["queue_position"] == 1
    assert cluster.wait(other)["status"] == "succeeded"
    assert [cluster.get(job)["status"] for job in greedy] == ["running", "queued", "queued"]


def test_the_workers_idle_children_are_killed(cluster):
    for child in psutil.Process(cluster.workers[0].pid).children():
        child.kill()
    assert cluster.wait(cluster.submit(counts_file(), **QUICK))["status"] == "succeeded"


def test_the_jobs_own_process_is_killed(cluster, running):
    job, process = running
    process.kill()
    assert_ends_well(cluster, job, attempts=2)


def test_the_workers_child_is_killed(cluster, running):
    job, process = running
    process.parent().kill()
    process.resume()
    until(lambda: not is_alive(process))
    assert_ends_well(cluster, job, attempts=2)


def test_the_worker_is_killed(cluster, running):
    job, process = running
    worker = cluster.workers[0]
    family = worker.family()
    worker.kill()
    process.resume()
    until(lambda: not any(map(is_alive, family)))
    until(lambda: cluster.health()["code"] == "no_worker")
    cluster.wait(job, lambda job: "silent" in job["progress"]["stage"])
    assert "none is running" in cluster.submit(counts_file(), **QUICK)["progress"]["stage"]
    worker.start()
    assert_ends_well(cluster, job, attempts=2)


def test_the_web_process_is_killed(cluster, running):
    job, process = running
    queued = cluster.submit(counts_file(), **QUICK)
    cluster.web.kill()
    process.resume()
    until(lambda: cluster.record(queued).done)
    cluster.web.start()
    until(cluster.is_healthy)
    assert_ends_well(cluster, job, attempts=1)
    assert cluster.get(queued)["status"] == "succeeded"


def test_a_job_that_keeps_killing_its_worker_fails_after_three_attempts(cluster, running):
    job, process = running
    for attempt in (1, 2, 3):
        process = process if attempt == 1 else freeze_job(*cluster.workers)
        if attempt == 2:
            process.parent().kill()
        process.kill()
        until(lambda process=process: not is_alive(process))
    job = cluster.wait(job)
    assert (job["status"], job["attempts"]) == ("failed", 3)
    assert (job["error"]["code"], job["error"]["fault"]) == ("worker_lost", "server")


def test_a_stale_worker_cannot_overwrite_a_newer_result(cluster, running):
    job, process = running
    supervisor = process.parent()
    supervisor.suspend()
    process.resume()
    try:
        assert_ends_well(cluster, job, attempts=2)
        stored = cluster.folder(job) / "result" / "result.json"
        before = cluster.get(job), stored.stat().st_ino
    finally:
        supervisor.resume()
    cluster.workers[0].wait_for(f"job={job['id']} attempt 1 is no longer wanted")
    assert (cluster.get(job), stored.stat().st_ino) == before


@pytest.mark.parametrize("fault", ["wiped", "restarted", "frozen"])
def test_redis_fails(cluster, running, fault):
    job, process = running
    queued = [cluster.submit(counts_file(), **QUICK)]
    if fault == "wiped":
        cluster.wipe_redis()
    else:
        cluster.redis.kill() if fault == "restarted" else psutil.Process(
            cluster.redis.pid
        ).suspend()
        try:
            until(lambda: cluster.health()["code"] == "broker_down")
            queued.append(cluster.submit(counts_file(), **QUICK))
            assert "broker" in queued[-1]["progress"]["stage"]
            pass_time(PAST_A_LEASE, cluster, job)
        finally:
            if fault == "restarted":
                cluster.redis.start()
            cluster.redis.popen.send_signal(signal.SIGCONT)
    pass_time(PAST_A_LEASE, cluster, job)
    process.resume()
    assert_ends_well(cluster, job, attempts=1)
    assert [cluster.wait(each)["status"] for each in queued] == ["succeeded"] * len(queued)


def test_a_killed_job_runs_again_within_30_seconds_by_default(tmp_path):
    with running_service(tmp_path) as service:
        job = service.submit(counts_file(), **LONG)
        process = freeze_job(service.process("worker"))
        killed_at = datetime.now(UTC)
        process.parent().kill()
        process.kill()
        assert_ends_well(service, job, attempts=2)
        assert (service.record(job).started_at - killed_at).total_seconds() < 30


def test_a_job_has_a_time_limit(tmp_path):
    with running_service(tmp_path, max_job_seconds=2) as service:
        job = service.submit(counts_file(), **LONG)
        freeze_job(service.process("worker"))
        job = service.wait(job)
        assert (job["error"]["code"], job["attempts"]) == ("time_limit", 1)
        assert "2 seconds" in job["error"]["message"]
        assert not job_processes(service.process("worker"))


def test_a_job_has_a_memory_limit(tmp_path):
    with running_service(tmp_path, max_job_memory_bytes="10MB") as service:
        job = service.wait(service.submit(counts_file(), **LONG))
        assert (job["error"]["code"], job["attempts"]) == ("memory_limit", 1)


def test_a_job_expires(tmp_path):
    with running_service(tmp_path, retention_days=2 / 86400) as service:
        job = service.submit(counts_file(), **QUICK)
        until(lambda: not service.folder(job).exists())
        for link in job["links"].values():
            response = service.http.get(link)
            assert (response.status_code, "expired" in response.text) == (410, True)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("Mounting a small file system needs root on Linux")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_is_the_servers_fault(tmp_path, small_disk):
    with running_service(tmp_path, data_dir=small_disk, min_free_bytes=0) as service:
        too_much = service.post(b"A" * 3_000_000)
        job = service.submit(counts_file(), **LONG)
        process = freeze_job(service.process("worker"))
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(b"x" * 3_000_000)
        for refused in (too_much, service.post(counts_file())):
            assert (refused.status_code, refused.json()["fault"]) == (507, "server")
        assert service.http.get("/healthz").json()["code"] == "disk_full"
        process.resume()
        error = service.wait(job)["error"]
        assert (error["code"], error["fault"]) == ("disk_full", "server")

        (small_disk / "filler").unlink()
        again = service.http.post(f"{job['links']['self']}/rerun", json=QUICK).json()
        assert service.wait(again)["status"] == "succeeded"
