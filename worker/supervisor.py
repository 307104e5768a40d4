"""Run work in a forked process that can be watched and killed.

Nothing inside a process can interrupt a long numpy call or outlive a crash, so the limits, the
lease and cancelling are all kept from outside. Forking spares each job the imports.
"""

import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Literal, NoReturn

import psutil
from pydantic import BaseModel

from dinucfit.worker.errors import Problem, problem_of
from dinucfit.worker.job import JobProgress, now
from dinucfit.worker.settings import Limits

_TICK_SECONDS = 0.2
_REPORT_SECONDS = 0.1
_ADVICE = "Try fewer replicates or less data, or run `dinucfit analyze` on your own machine."


class Outcome(BaseModel):
    end: Literal["succeeded", "failed", "crashed", "stopped"]
    problem: Problem | None = None
    trace: str | None = None
    """For the log, if the job is still wanted: work also fails when its folder is taken away."""

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        problem, trace = problem_of(error), None
        if problem.fault == "server":
            text = "".join(traceback.format_exception(error)).rstrip()
            trace = text.encode(errors="backslashreplace").decode()  # JSON has no lone surrogates.
        return cls(end="failed", problem=problem, trace=trace)


class _Message(BaseModel):
    progress: JobProgress | None = None
    workers_wanted: int = 0
    outcome: Outcome | None = None


class Reporter:
    """The forked process's line to its supervisor."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._sending = threading.Lock()
        self._stage = ""
        self._fraction = 0.0
        self._sent_at = -math.inf

    def progress(self, stage: str, fraction: float) -> None:
        if stage != self._stage or time.monotonic() - self._sent_at > _REPORT_SECONDS:
            self._stage, self._sent_at = stage, time.monotonic()
            self._fraction = min(1.0, max(self._fraction, fraction))
            progress = JobProgress(stage=stage, fraction=self._fraction, updated_at=now())
            self._send(_Message(progress=progress))

    def request_workers(self, wanted: int) -> None:
        self._send(_Message(workers_wanted=wanted))

    def end(self, outcome: Outcome) -> None:
        self._send(_Message(outcome=outcome))

    def _send(self, message: _Message) -> None:
        with self._sending:
            self._connection.send_bytes(message.model_dump_json().encode())


def supervise(
    work: Callable[[Reporter], None],
    limits: Limits,
    *,
    tick: Callable[[JobProgress], bool],
    request_workers: Callable[[int], None] = lambda wanted: None,
) -> Outcome:
    """`tick` hears the latest progress several times a second, and returns False to stop."""
    ours, theirs = Pipe()
    pid = os.fork()
    if pid == 0:
        ours.close()
        _work_and_exit(work, theirs)
    theirs.close()
    try:
        process = psutil.Process(pid)
        progress = JobProgress(stage="Starting", fraction=0, updated_at=now())
        started = next_tick = time.monotonic()
        while True:
            if ours.poll(max(0, next_tick - time.monotonic())):
                try:
                    message = _Message.model_validate_json(ours.recv_bytes())
                except (EOFError, OSError):
                    return Outcome(end="crashed")
                if message.outcome:
                    return message.outcome
                if message.workers_wanted:
                    request_workers(message.workers_wanted)
                progress = message.progress or progress
            if time.monotonic() >= next_tick:
                if problem := _broken_limit(process, time.monotonic() - started, limits):
                    return Outcome(end="failed", problem=problem)
                if not tick(progress):
                    return Outcome(end="stopped")
                next_tick = time.monotonic() + _TICK_SECONDS
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        ours.close()


def _broken_limit(process: psutil.Process, seconds: float, limits: Limits) -> Problem | None:
    if seconds > limits.max_job_seconds:
        limit = limits.in_words("max_job_seconds")
        message = f"The job ran for longer than this server's limit of {limit}. {_ADVICE}"
        return Problem(code="time_limit", message=message, fault="user")
    with suppress(psutil.Error):
        if process.memory_info().rss > limits.max_job_memory_bytes:
            limit = limits.in_words("max_job_memory_bytes")
            message = f"The job needed more memory than this server's limit of {limit}. {_ADVICE}"
            return Problem(code="memory_limit", message=message, fault="user")
    return None


def _work_and_exit(work: Callable[[Reporter], None], line: Connection) -> NoReturn:
    try:
        threading.Thread(target=_exit_with_supervisor, args=(line,), daemon=True).start()
        reporter = Reporter(line)
        try:
            work(reporter)
        except Exception as error:
            reporter.end(Outcome.of_error(error))
        else:
            reporter.end(Outcome(end="succeeded"))
    finally:
        os._exit(0)


def _exit_with_supervisor(line: Connection) -> None:
    line.poll(None)  # The supervisor never writes, so this returns when it is gone.
    os._exit(1)
