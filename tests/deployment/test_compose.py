"""The Docker files, as far as they can be checked without a Docker engine."""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.running_cluster import freeze_job, require
from tests.running_service import Api, Process, environment, free_port, until
from tests.service_inputs import LONG, QUICK, counts_file, local_result, numbers

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
    ],
)
def test_the_linters_pass(command):
    if not (TOOLS / command[0]).exists():
        pytest.skip(f"{command[0]} is not installed")
    subprocess.run([TOOLS / command[0], *command[1:]], cwd=ROOT, check=True)


def test_every_service_is_watched_and_only_the_web_is_published():
    assert all({"healthcheck", "restart"} <= each.keys() for each in SERVICES.values())
    assert [name for name, each in SERVICES.items() if "ports" in each] == ["web"]
    assert "container_name" not in SERVICES["worker"]  # It would forbid --scale.
    assert SERVICES["web"]["volumes"] == SERVICES["worker"]["volumes"] == ["data:/data"]
    assert re.search(r"^USER [1-9]", (ROOT / "Dockerfile").read_text(), re.M)


@pytest.mark.slow
def test_the_commands_and_health_checks_work_as_processes(tmp_path):
    require("redis-server")
    # Only what a container's own network and volume would provide is replaced.
    local = {
        "//redis:": "//127.0.0.1:",
        "0.0.0.0": "127.0.0.1",
        "6379": str(free_port()),
        "8000": str(free_port()),
        "/data": str(tmp_path / "data"),
    }

    def here(text):
        return re.sub("|".join(map(re.escape, local)), lambda match: local[match[0]], text)

    def variables(name):
        own = {key: here(value) for key, value in SERVICES[name].get("environment", {}).items()}
        base = environment()
        return {**base, **own, "PATH": f"{TOOLS}:{base['PATH']}"}

    def is_healthy(name):
        kind, *check = map(here, SERVICES[name]["healthcheck"]["test"])
        assert kind == "CMD"
        return not subprocess.run(check, env=variables(name), capture_output=True).returncode

    with ExitStack() as stack:

        def start(name, *extra, number=1):
            command = [*map(here, SERVICES[name]["command"]), *extra]
            process = Process(command, tmp_path / f"{name}{number}.log", variables(name), tmp_path)
            stack.callback(process.stop)
            return process

        start("redis", "--bind", "127.0.0.1")
        until(lambda: is_healthy("redis"))
        start("web").wait_for("listening")
        assert not is_healthy("web")
        assert not is_healthy("worker")
        workers = [start("worker", number=number) for number in (1, 2)]
        api = Api(f"http://127.0.0.1:{local['8000']}", local["/data"])
        stack.callback(api.http.close)
        until(lambda: api.http.get("/healthz").json()["workers"] == 2)
        assert is_healthy("web")
        assert is_healthy("worker")

        jobs = [api.submit(counts_file(seed), **QUICK) for seed in range(8)]
        for seed, job in enumerate(jobs):
            assert numbers(api.result(job)) == numbers(local_result(counts_file(seed), **QUICK))
        assert all("succeeded" in worker.log for worker in workers)

        job = api.submit(counts_file(), **LONG)
        process = freeze_job(*workers)
        next(each for each in workers if process in each.family()).kill()
        process.kill()
        job = api.wait(job)
        assert (job["status"], job["attempts"]) == ("succeeded", 2)
