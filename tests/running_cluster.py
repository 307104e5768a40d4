"""Redis, the web process and workers, each on its own, with nothing to restart one that dies."""

import shutil
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
import redis

from tests.running_service import PROGRAM, Api, Process, environment, free_port, is_alive, until


def require(program):
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


def job_processes(worker):
    """The forks that do the work: the children of the children of a worker's main process."""
    with suppress(psutil.NoSuchProcess):
        pool = psutil.Process(worker.pid).children()
        return [job for child in pool for job in child.children() if is_alive(job)]
    return []


def freeze_job(*workers):
    """Catch the next job's process and suspend it, so that it is running for as long as we like."""
    process = until(lambda: [p for w in workers for p in job_processes(w)], pause=0.005)[0]
    process.suspend()
    return process


class Cluster(Api):
    def __init__(self, folder, stack, settings):
        self._folder, self._stack = folder, stack
        redis_port, port = free_port(), free_port()
        super().__init__(f"http://127.0.0.1:{port}", settings.get("data_dir", folder / "data"))
        stack.callback(self.http.close)
        self._settings = {
            "data_dir": self.data_dir,
            "redis_url": f"redis://127.0.0.1:{redis_port}/0",
            "concurrency": 1,
            **settings,
        }
        flags = ["--bind", "127.0.0.1", "--port", str(redis_port), "--save", ""]
        self.redis = self._start("redis", [require("redis-server"), *flags])
        self.redis.wait_for("Ready to accept")
        self.web = self._start("web", [*PROGRAM, "web", "--port", str(port)])
        self.workers = []

    def _start(self, name, command, **settings):
        env = environment(**{**self._settings, **settings})
        process = Process(command, self._folder / f"{name}.log", env, cwd=self._folder)
        self._stack.callback(lambda: print(f"--- {name}\n{process.log_path.read_text()}"))
        self._stack.callback(process.stop)
        return process

    def add_worker(self, program=PROGRAM, flags=(), **settings):
        command = [*program, "worker", *flags]
        worker = self._start(f"worker{len(self.workers)}", command, **settings)
        self.workers.append(worker)
        return worker

    def wipe_redis(self):
        with redis.Redis.from_url(self._settings["redis_url"]) as server:
            server.flushall()

    def health(self):
        return self.http.get("/healthz").json()


@contextmanager
def running_cluster(folder, workers=1, **settings):
    with ExitStack() as stack:
        cluster = Cluster(folder, stack, settings)
        for _ in range(workers):
            cluster.add_worker()
        cluster.web.wait_for("listening")
        until(lambda: cluster.health()["workers"] == workers)
        yield cluster
