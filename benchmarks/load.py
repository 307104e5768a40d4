"""Load a real service on loopback while killing its workers, and print what came of it.

python benchmarks/load.py [--jobs 500] [--clients 20] [--kill-every 20] [--upload-mb 1000]
python benchmarks/load.py --views
"""

import argparse
import itertools
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import numpy as np

import dinucfit
from dinucfit.app.resources import STATIC
from dinucfit.launcher import broker_command, broker_socket, listen, new_broker_folder

PROGRAM = [sys.executable, "-P", "-m", "dinucfit"]
JOBS = "/api/v1/jobs"
EXAMPLES = STATIC / "examples"
COUNTS_FILES = 16
POLL_SECONDS = 0.5
VIEWS, WINDOWS = 8, 10_000
# A job that has not ended by then counts as lost.
GIVE_UP_SECONDS = 3600


@dataclass(frozen=True)
class Case:
    path: Path
    options: dict[str, str]
    expected: dict[str, Any]


def command_line(*arguments: object) -> bytes:
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def make_case(folder: Path, seed: int) -> Case:
    counts = folder / f"{seed}.tsv"
    command_line("simulate", "--length", 10**6, "--seed", seed, "--format", "counts", "-o", counts)
    return case_of(counts)


def other_kinds(folder: Path) -> list[Case]:
    """Ages, a map, a tree, and copies to align."""
    species, copies, tree = (
        folder / "species.fa",
        folder / "copies.fa",
        "((a:1,b:1):1,(c:1,d:1):1);",
    )
    command_line("simulate", "--length", 50_000, "--tree", tree, "--scale", 0.2, "-o", species)
    command_line("simulate", "--length", 300, "--copies", 100, "-o", copies)
    return [
        case_of(EXAMPLES / "simulated_family.align.gz", method="robust"),
        case_of(EXAMPLES / "AluSx_windows.counts.tsv"),
        case_of(species, tree=tree),
        case_of(copies, pairing="unaligned"),
    ]


def case_of(path: Path, **options: str) -> Case:
    flags = [f"--{name}={value}" for name, value in options.items()]
    return Case(path, options, json.loads(command_line("analyze", path, *flags, "--json", "-")))


class Service:
    """A broker, a web process and workers that each run one job at a time."""

    def __init__(self, folder: Path, workers: int, stack: ExitStack) -> None:
        self._stack = stack
        self._log = stack.enter_context((folder / "service.log").open("ab"))
        broker = new_broker_folder()
        stack.callback(broker.rmdir)
        self._environment = {
            **{name: value for name, value in os.environ.items() if "DINUCFIT" not in name},
            "DINUCFIT_DATA_DIR": stack.enter_context(tempfile.TemporaryDirectory(dir=folder)),
            "DINUCFIT_REDIS_URL": f"unix://{broker_socket(broker)}",
            "DINUCFIT_CONCURRENCY": "1",
            "DINUCFIT_TRUSTED_PROXIES": "127.0.0.1",
        }
        with listen("127.0.0.1", 0) as probe:
            port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        self._start(broker_command(broker))
        self._web = self._start([*PROGRAM, "web", "--port", str(port)])
        self._workers = [self._start([*PROGRAM, "worker"]) for _ in range(workers)]
        self.kills = 0
        with self.client() as http:
            for _ in range(600):
                with suppress(httpx.TransportError):
                    if http.get("/healthz").json()["workers"] == workers:
                        return
                time.sleep(0.1)
        raise SystemExit((folder / "service.log").read_text())

    def _start(self, command: list[str]) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            command, env=self._environment, stdout=self._log, stderr=self._log
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)
        return process

    def client(self, number: int = 0) -> httpx.Client:
        """The header makes it a client of its own."""
        headers = {"X-Forwarded-For": f"127.1.{number // 256}.{number % 256}"}
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    def web_memory(self) -> str:
        """Return the most memory that the web process has held so far. It needs Linux."""
        status = Path(f"/proc/{self._web.pid}/status").read_text()
        kilobytes = int(re.findall(r"VmHWM:\s*([0-9]+)", status)[0])
        return f"{kilobytes * 1024 / 1e6:.0f} MB"

    def kill_and_replace_worker(self) -> None:
        self._workers.pop(0).kill()
        self._workers.append(self._start([*PROGRAM, "worker"]))
        self.kills += 1


@contextmanager
def running(folder: Path, workers: int) -> Iterator[Service]:
    with ExitStack() as stack:
        yield Service(folder, workers, stack)


def submit(http: httpx.Client, case: Case) -> str:
    files = {"file": (case.path.name, case.path.read_bytes())}
    response = http.post(JOBS, files=files, data=case.options)
    return response.raise_for_status().headers["location"]


@dataclass
class Observations:
    """Lists, because several threads append to them."""

    polls: list[tuple[float, float]] = field(default_factory=list)
    same: list[bool] = field(default_factory=list)
    attempts: list[int] = field(default_factory=list)


def act_as_client(http: httpx.Client, cases: list[Case], seen: Observations) -> None:
    """Submit everything at once, then poll each job in turn."""
    deadline = time.monotonic() + GIVE_UP_SECONDS
    for case, link in [(case, submit(http, case)) for case in cases]:
        while (start := time.monotonic()) < deadline:
            job = http.get(link).raise_for_status().json()
            seen.polls.append((start, time.monotonic() - start))
            if job["status"] == "succeeded":
                seen.same.append(http.get(f"{link}/result").json() == case.expected)
                seen.attempts.append(job["attempts"])
            if job["done"]:
                break
            time.sleep(POLL_SECONDS)


def upload(service: Service, megabytes: int) -> tuple[float, float]:
    """When a large upload began and ended. Its job is deleted."""
    head = b'--b\r\nContent-Disposition: form-data; name="file"; filename="big.fa"\r\n\r\n>a\n'
    megabyte = (b"ACGT" * 24 + b"ACG\n") * 10_000
    body = itertools.chain([head], itertools.repeat(megabyte, megabytes), [b"\r\n--b--\r\n"])
    with service.client(65_000) as http:
        start = time.monotonic()
        headers = {"Content-Type": "multipart/form-data; boundary=b"}
        response = http.post(JOBS, content=body, headers=headers).raise_for_status()
        end = time.monotonic()
        http.delete(response.headers["location"]).raise_for_status()
    return start, end


def p99(seconds: list[float]) -> str:
    return (
        f"{1000 * np.percentile(seconds, 99):.0f} ms ({len(seconds):,} polls)" if seconds else "-"
    )


def load(service: Service, cases: list[Case], plan: argparse.Namespace) -> dict[str, str]:
    seen, over = Observations(), threading.Event()
    work = list(itertools.islice(itertools.cycle(cases), plan.jobs))

    def kill_workers() -> None:
        while not over.wait(plan.kill_every):
            service.kill_and_replace_worker()

    with ExitStack() as stack:
        clients = [stack.enter_context(service.client(n)) for n in range(plan.clients)]
        pool = stack.enter_context(ThreadPoolExecutor(plan.clients + 1))
        stack.callback(over.set)
        start = time.monotonic()
        pool.submit(kill_workers)
        running_clients = [
            pool.submit(act_as_client, http, work[n :: plan.clients], seen)
            for n, http in enumerate(clients)
        ]
        time.sleep(10)  # By then the queue is at its longest.
        began, ended = upload(service, plan.upload_mb)
        for client in running_clients:
            client.result()
        seconds = time.monotonic() - start
    return {
        "Workers killed": str(service.kills),
        "Jobs that ran more than once": str(sum(number > 1 for number in seen.attempts)),
        "Jobs lost or failed": str(plan.jobs - len(seen.same)),
        "Results that differ from the command line's": str(seen.same.count(False)),
        "Jobs a minute": f"{60 * len(seen.same) / seconds:.0f}",
        "Status polls, p99": p99([took for _, took in seen.polls]),
        f"Time to upload {plan.upload_mb:,} MB": f"{ended - began:.1f} s",
        "Status polls during it, p99": p99([t for at, t in seen.polls if began <= at <= ended]),
    }


def overhead(service: Service, cases: list[Case]) -> str:
    """Submit to result on an idle service, beside the same analysis in this process."""
    local, served = [], []
    dinucfit.analyze(cases[0].path)
    with service.client() as http:
        for case in cases:
            start = time.monotonic()
            dinucfit.analyze(case.path)
            middle = time.monotonic()
            link = submit(http, case)
            while not http.get(link).json()["done"] and time.monotonic() < middle + 60:
                time.sleep(0.02)
            http.get(f"{link}/result").raise_for_status()
            local.append(middle - start)
            served.append(time.monotonic() - middle)
    return f"{statistics.median(served):.2f} s against {statistics.median(local):.2f} s"


def page_of(link: str) -> str:
    return link.replace(JOBS, "/jobs")


def view(service: Service, number: int, link: str) -> float:
    """Fetch a job's page, its table and its map. Return the seconds until the page was there."""
    with service.client(number) as http:
        start = time.monotonic()
        http.get(page_of(link)).raise_for_status()
        seconds = time.monotonic() - start
        for name in ("table.tsv", "map.svg"):
            http.get(f"{link}/downloads/{name}").raise_for_status()
    return seconds


def views_of_a_large_result(service: Service, folder: Path) -> dict[str, str]:
    """Open a map of many windows several times at once, while another job is polled."""
    genome = folder / "genome.fa"
    command_line("simulate", "--length", 1000 * WINDOWS, "-o", genome)
    options = {"window": "1kb", "min_sites": "500", "bootstrap": "0"}
    with service.client() as http, ThreadPoolExecutor(VIEWS) as pool:
        small = submit(http, Case(EXAMPLES / "AluSx.counts.tsv", {}, {}))
        large = submit(http, Case(genome, options, {}))
        # Asking for the status would read the result, which is left to the views.
        while (answer := http.get(f"{large}/result")).is_error:
            if answer.json()["code"] != "not_finished":
                raise SystemExit(answer.text)
            time.sleep(POLL_SECONDS)

        def poll() -> float:
            time.sleep(0.02)
            start = time.monotonic()
            http.get(small).raise_for_status()
            return time.monotonic() - start

        http.get(page_of(small)).raise_for_status()
        idle, memory = [poll() for _ in range(200)], service.web_memory()
        views = [pool.submit(view, service, number, large) for number in range(VIEWS)]
        busy = []
        while not all(each.done() for each in views):
            busy.append(poll())
    return {
        "Windows": f"{len(answer.json()['groups']):,}",
        "Memory of the web process before": memory,
        f"Its peak during {VIEWS} views at once": service.web_memory(),
        "Time until the last page is there": f"{max(each.result() for each in views):.1f} s",
        "Status polls before, p99": p99(idle),
        "Status polls during the views, p99": p99(busy),
        "The slowest of them": f"{1000 * max(busy):.0f} ms",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--kill-every", type=float, default=20, metavar="SECONDS")
    parser.add_argument("--upload-mb", type=int, default=1000)
    parser.add_argument("--views", action="store_true", help="view a large result instead")
    plan = parser.parse_args()
    if plan.views:
        with tempfile.TemporaryDirectory() as name, running(Path(name), 1) as service:
            rows = views_of_a_large_result(service, Path(name))
        print("| | |\n|---|---|", *(f"| {row} | {rows[row]} |" for row in rows), sep="\n")
        return
    columns = []
    with tempfile.TemporaryDirectory() as name:
        cases = [make_case(Path(name), seed) for seed in range(min(COUNTS_FILES, plan.jobs))]
        mixed = cases + other_kinds(Path(name))
        for workers in (1, 2):
            with running(Path(name), workers) as service:
                idle = overhead(service, cases)
                columns.append(load(service, mixed, plan))
                columns[-1]["Idle: submit to result, against in process"] = idle
    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"{plan.jobs} jobs from {plan.clients} clients on {machine}")
    print("\n| | One worker | Two workers |\n|---|---|---|")
    for row in columns[0]:
        print(f"| {row} | {columns[0][row]} | {columns[1][row]} |")


if __name__ == "__main__":
    main()
