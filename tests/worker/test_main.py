"""A worker's start and stop, with a pool that is forked, as on Linux, or spawned, as on macOS."""

import os
import signal
import sys

import psutil
import pytest

from tests.running_cluster import freeze_job, running_cluster
from tests.running_service import is_alive, until
from tests.service_inputs import LONG, QUICK, counts_file, local_result, numbers

pytestmark = pytest.mark.slow
PROGRAM = """\
import os, signal, billiard
from dinucfit.cli import run
{patch}
if __name__ == "__main__":
    os.setsid()
    billiard.set_start_method("{method}")
    run()
"""
# What numpy's Accelerate may do. A spawned process runs the program's top level too.
CRASH_AFTER_FORK = """\
import dinucfit.core.pipeline as pipeline
real, users = pipeline.analyze_counts, {users}
def analyze_counts(*arguments):
    users.add(os.getpid())
    if len(users) > 1:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
pipeline.analyze_counts = analyze_counts
"""


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    # So long a lease never runs out in a test: a job that goes on was handed back.
    with running_cluster(tmp_path_factory.mktemp("main"), 0, lease_seconds=3600) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    yield shared
    while shared.workers:
        shared.workers.pop().stop()
    for folder in (shared.data_dir / "jobs").iterdir():
        shared.http.delete(f"/api/v1/jobs/{folder.name}")
    shared.wipe_redis()


@pytest.fixture
def start(cluster, tmp_path):
    """Starts a worker in a process group of its own, with a relative path to its data."""

    def start(method, patch=""):
        (tmp_path / "program.py").write_text(PROGRAM.format(method=method, patch=patch))
        program = [sys.executable, tmp_path / "program.py"]
        return cluster.add_worker(program, ["--data-dir", "data"])

    return start


def assert_runs_a_job(cluster):
    job = cluster.wait(cluster.submit(counts_file(), **QUICK), seconds=90)
    assert numbers(cluster.result(job)) == numbers(local_result(counts_file(), **QUICK))
    assert job["attempts"] == 1


def test_a_spawned_pool_runs_jobs_and_computes_nothing_before_it_forks(cluster, start):
    worker = start("spawn", CRASH_AFTER_FORK.format(users="set()"))
    until(cluster.is_healthy)
    assert any("spawn_main" in " ".join(each.cmdline()) for each in worker.family())
    for _ in range(3):
        assert_runs_a_job(cluster)


def test_a_worker_whose_analyses_crash_does_not_start(cluster, start):
    worker = start("spawn", CRASH_AFTER_FORK.format(users="{0}"))
    until(lambda: worker.popen.poll() is not None or cluster.is_healthy())
    assert cluster.health()["code"] == "no_worker"
    assert worker.popen.returncode == 1
    assert "cannot run jobs" in worker.log


def test_a_worker_whose_pool_cannot_start_is_not_healthy(cluster, start):
    worker = start("spawn", "assert __name__ == '__main__', 'no pool'")

    def has_failed_twice():
        assert cluster.health()["code"] == "no_worker"
        return worker.log.count("Error: no pool") > 2 or worker.popen.poll() is not None

    until(has_failed_twice)


@pytest.mark.parametrize(
    ("method", "send", "number"),
    [
        ("fork", os.kill, signal.SIGQUIT),
        ("fork", os.killpg, signal.SIGTERM),
        ("spawn", os.kill, signal.SIGTERM),
        ("spawn", os.killpg, signal.SIGTERM),
    ],
)
def test_a_stopped_worker_hands_its_job_back_without_blame(cluster, start, method, send, number):
    worker = start(method)
    until(cluster.is_healthy)
    job = cluster.submit(counts_file(), **LONG)
    process, family = freeze_job(worker), worker.family()
    send(worker.pid, number)
    if send is os.killpg:
        os.killpg(worker.pid, signal.SIGCONT)  # As systemd does.
    assert worker.popen.wait(60) == 0
    until(lambda: not any(map(is_alive, [process, *family])))
    record = cluster.record(job)
    assert (record.status, record.crashes) == ("queued", 0)
    assert cluster.health()["code"] == "no_worker"
    assert not any(word in worker.log for word in ("Traceback", "ERROR"))
    worker.start()
    assert (cluster.wait(job)["status"], cluster.get(job)["attempts"]) == ("succeeded", 2)


def test_sighup_leaves_a_worker_without_a_terminal_at_work(cluster, start):
    worker = start("fork")
    until(cluster.is_healthy)
    job = cluster.submit(counts_file(), **LONG)
    process, pool = freeze_job(worker), psutil.Process(worker.pid).children()
    os.killpg(worker.pid, signal.SIGHUP)
    process.resume()
    job = cluster.wait(job, seconds=90)
    assert (job["status"], job["attempts"]) == ("succeeded", 1)
    assert_runs_a_job(cluster)
    assert all(map(is_alive, pool))


def test_a_worker_stops_in_order_when_its_terminal_closes(cluster, start):
    worker = start("fork", "import sys; sys.stdout = open(os.openpty()[1], 'w')")
    until(cluster.is_healthy)
    job = cluster.submit(counts_file(), **LONG)
    freeze_job(worker)
    os.killpg(worker.pid, signal.SIGHUP)
    assert worker.popen.wait(60) == 0
    record = cluster.record(job)
    assert (record.status, record.crashes) == ("queued", 0)
