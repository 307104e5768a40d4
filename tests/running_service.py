"""Real dinucfit processes for tests, on loopback. Keywords are settings, such as max_files=2."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from dinucfit.worker.job import Record

PROGRAM = [sys.executable, "-P", "-m", "dinucfit"]
PATIENCE = 180


def until(condition, seconds=PATIENCE, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still false after {seconds} s"
        time.sleep(pause)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("DINUCFIT_")}
    chosen = {f"DINUCFIT_{name.upper()}": str(value) for name, value in settings.items()}
    return {**inherited, "OPENBLAS_NUM_THREADS": "1", **chosen}


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """A command whose output goes to a log file."""

    def __init__(self, command, log_path, env=None, cwd=None):
        self.command, self.log_path, self.env, self.cwd = command, log_path, env, cwd
        self.start()

    def start(self):
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.popen = subprocess.Popen(
                self.command,
                env=self.env,
                cwd=self.cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.pid = self.popen.pid

    @property
    def log(self):
        """The output since the latest start."""
        return self.log_path.read_bytes()[self._log_start :].decode(errors="replace")

    def wait_for(self, pattern):
        def found():
            assert self.popen.poll() is None, self.log
            return re.search(pattern, self.log)

        return until(found)

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.pid).children(recursive=True)
        return []

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        if self.popen.poll() is None:
            family = self.family()
            self.popen.send_signal(signal.SIGCONT)
            self.popen.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.popen.wait(40)
            self.kill()
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


class Api:
    """A client of the service at `url`."""

    def __init__(self, url, data_dir):
        self.url, self.data_dir = url, Path(data_dir)
        self.http = httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False)

    def post(self, *files, headers=None, **options):
        """Each file is a Path, bytes, or a pair of name and bytes."""
        named = [(f.name, f.read_bytes()) if isinstance(f, Path) else f for f in files]
        parts = [("file", f if isinstance(f, tuple) else ("input.txt", f)) for f in named]
        parts += [(name, (None, str(value))) for name, value in options.items()]
        return self.http.post("/api/v1/jobs", files=parts, headers=headers)

    def submit(self, *files, **options):
        response = self.post(*files, **options)
        assert response.status_code == 202, response.text
        return response.json()

    def get(self, job):
        return self.http.get(f"/api/v1/jobs/{job['id']}").raise_for_status().json()

    def wait(self, job, condition=lambda job: job["done"], seconds=PATIENCE):
        """The job, once it is done or meets the condition."""

        def reached():
            latest = self.get(job)
            assert condition(latest) or not latest["done"], latest
            return condition(latest) and latest

        return until(reached, seconds)

    def result(self, job):
        job = self.wait(job)
        assert job["status"] == "succeeded", job
        return self.http.get(f"/api/v1/jobs/{job['id']}/result").raise_for_status().json()

    def folder(self, job):
        return self.data_dir / "jobs" / job["id"]

    def record(self, job):
        return Record.model_validate_json((self.folder(job) / "job.json").read_bytes())

    def is_healthy(self):
        with suppress(httpx.TransportError):
            return self.http.get("/healthz").status_code == 200
        return False


class Service(Api):
    """`dinucfit serve`."""

    def __init__(self, launcher, data_dir):
        self.launcher = launcher
        super().__init__(self.wait_until_serving(), data_dir)

    def wait_until_serving(self):
        return self.launcher.wait_for(r"serving at (http://\S+)/\s")[1]

    def process(self, role):
        """The process that is now the "web", the "worker" or the "broker"."""
        roster = json.loads((self.data_dir / "serve.json").read_text())
        return psutil.Process(roster["processes"][role]["pid"])

    @contextmanager
    def hold_workers(self):
        """Jobs that are submitted meanwhile stay queued."""
        worker = self.process("worker")
        worker.suspend()
        try:
            yield
        finally:
            worker.resume()


@contextmanager
def running_service(folder, port=0, flags=(), variables=(), **settings):
    settings = {"data_dir": Path(folder) / "data", "concurrency": 1, **settings}
    command = [*PROGRAM, "serve", "--port", str(port), *flags]
    env = environment(**settings) | dict(variables)
    launcher = Process(command, Path(folder) / "serve.log", env, cwd=folder)
    try:
        service = Service(launcher, settings["data_dir"])
        try:
            yield service
        finally:
            service.http.close()
    finally:
        launcher.stop()
        print(launcher.log_path.read_text())  # pytest shows it when a test fails.
