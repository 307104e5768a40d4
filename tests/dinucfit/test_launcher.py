"""`dinucfit serve` as a whole."""

import json
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

from dinucfit.launcher import broker_command
from tests.running_cluster import freeze_job
from tests.running_service import (
    PROGRAM,
    Process,
    environment,
    free_port,
    is_alive,
    running_service,
    until,
)
from tests.service_inputs import LONG, QUICK, counts_file

pytestmark = pytest.mark.slow


def roster(service):
    return json.loads((service.data_dir / "serve.json").read_text())


def failed_serve(*arguments):
    command = [*PROGRAM, "serve", *map(str, arguments)]
    ended = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1), ended.stderr
    return ended.stderr


def test_it_stops_cleanly_and_the_next_start_finishes_the_job(tmp_path):
    with running_service(tmp_path, port=free_port()) as service:
        assert str(service.data_dir) in service.launcher.log
        drawn = service.wait(service.submit(counts_file(), **QUICK))
        service.http.get(drawn["links"]["rates.svg"]).raise_for_status()
        job = service.submit(counts_file(), **LONG)
        freeze_job(service.process("worker"))
        family, broker_folder = service.launcher.family(), Path(roster(service)["broker_folder"])

        service.launcher.popen.send_signal(signal.SIGINT)
        assert service.launcher.popen.wait(60) == 0
        until(lambda: not any(map(is_alive, family)), seconds=30)
        assert not broker_folder.exists()
        assert not any(word in service.launcher.log for word in ("Traceback", "Warning", "ERROR"))

        service.launcher.start()
        service.wait_until_serving()
        assert service.wait(job)["status"] == "succeeded"
        assert service.record(job).crashes == 0
        service.launcher.popen.terminate()
        assert service.launcher.popen.wait(60) == 0


@pytest.mark.parametrize("orphan", [False, True])
def test_the_same_command_starts_after_kill_9(tmp_path, orphan):
    with running_service(tmp_path, port=free_port(), lease_seconds=4) as service:
        jobs = [service.submit(counts_file(), **options) for options in (LONG, QUICK)]
        process = freeze_job(service.process("worker"))
        family, left = service.launcher.family(), roster(service)
        service.launcher.kill()
        process.resume()
        if orphan:
            # On Linux the broker dies with the launcher, so stand in for one that has not.
            broker = Process(broker_command(Path(left["broker_folder"])), tmp_path / "orphan.log")
            family.append(psutil.Process(broker.pid))
            left["processes"]["broker"] = {"pid": broker.pid, "created": family[-1].create_time()}
            (service.data_dir / "serve.json").write_text(json.dumps(left))
        try:
            service.launcher.start()
            service.wait_until_serving()
            assert [service.wait(job)["status"] for job in jobs] == ["succeeded"] * 2
            assert not any(map(is_alive, family))
            assert not Path(left["broker_folder"]).exists()
        finally:
            if orphan:
                broker.stop()


def test_a_process_that_dies_is_started_again(tmp_path):
    with running_service(tmp_path, lease_seconds=4) as service:
        for role in ("broker", "worker", "web"):
            job, dead = service.submit(counts_file(), **QUICK), service.process(role)
            dead.kill()
            until(
                lambda role=role, dead=dead: roster(service)["processes"][role]["pid"] != dead.pid
            )
            until(service.is_healthy)
            assert service.wait(job)["status"] == "succeeded"


def test_the_working_directory_cannot_shadow_a_package(tmp_path):
    for name in ("app", "core", "worker", "celery", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    with running_service(tmp_path) as service:
        job = service.wait(service.submit(counts_file(), **QUICK))
        assert service.http.get(job["links"]["rates.svg"]).status_code == 200
        assert "Another `dinucfit serve`" in failed_serve("--data-dir", service.data_dir)


def test_what_keeps_it_from_starting_is_said_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in failed_serve("--data-dir", tmp_path, "--port", taken.getsockname()[1])
    (tmp_path / "file").touch()
    assert "--data-dir" in failed_serve("--data-dir", tmp_path / "file")


def test_the_host_of_all_ipv6_addresses_takes_ipv4_too(tmp_path):
    if not socket.has_dualstack_ipv6():
        pytest.skip("This machine has no IPv6")
    settings = {"trusted_proxies": "127.0.0.1", "max_submissions_per_hour": 1}
    with running_service(tmp_path, flags=["--host", "::"], **settings) as service:
        assert service.is_healthy()
        service.http.base_url = service.url.replace("[::1]", "127.0.0.1")
        assert service.is_healthy()
        for visitor in ("192.0.2.1", "192.0.2.2"):  # The proxy is still known by its address.
            service.submit(b"x", headers={"X-Forwarded-For": visitor})
