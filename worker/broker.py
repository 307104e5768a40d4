"""Redis: Celery's messages, and what the processes tell each other. All may be lost at any time.

A message holds only a job's id, and no result passes through Celery.
"""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, urlsplit

import redis
from celery import Celery
from kombu.exceptions import KombuError
from kombu.transport import redis as kombu_redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from dinucfit.worker.job import JobProgress

# The tasks: run a job, and do items of a job that another worker runs.
RUN = "dinucfit.run"
RUN_ITEMS = "dinucfit.assist"
_TIMEOUT_SECONDS = 1.0
# After a failure Redis is left alone for this long, so that a frozen one stalls few callers.
_REST_SECONDS = 1.0
_HOUR = 3600


class BrokerDownError(Exception):
    """Redis does not answer."""


class _Channel(kombu_redis.Channel):
    from_transport_options = (*kombu_redis.Channel.from_transport_options, "url")
    url: str

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        given: dict[str, Any] = parse_url(self.url)  # type: ignore[no-untyped-call]
        self.connection_class = given.pop("connection_class", redis.Connection)
        parameters: dict[str, Any] = super()._connparams(asynchronous)  # type: ignore[misc]
        for name in ("host", "port", "socket_keepalive", "socket_keepalive_options"):
            del parameters[name]  # A Unix socket takes none of these.
        return parameters | given


class Transport(kombu_redis.Transport):
    """Leaves the URL to redis-py. kombu refuses much of it, and does not verify certificates."""

    Channel = _Channel


def _create_celery(url: str, queue: str) -> Celery:
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # They are meant for another app, and would override what follows.
    address = urlsplit(url)
    shown = address.netloc.rpartition("@")[2] or quote(address.path, safe="")
    celery = Celery("dinucfit", set_as_current=False, fixups=[])
    celery.conf.update(
        broker_url=f"redis://{shown}",  # Only for Celery's log.
        broker_transport=f"{__name__}:Transport",
        task_default_queue=queue,
        task_serializer="json",
        accept_content=["json"],
        task_ignore_result=True,
        # A lost message is sent again when its lease ends, so Celery need not retry or redeliver.
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            "url": url,
            "socket_timeout": 3 * _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
            "max_retries": 0,
        },
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
    )
    return celery


class Broker:
    """A job has a *lease* from when it is sent to Celery for as long as its worker renews it.

    Every time here is by Redis's clock, so the machines' clocks need not agree.
    """

    def __init__(self, url: str, namespace: str, lease_seconds: float) -> None:
        self.celery = _create_celery(url, namespace)
        self._namespace = namespace
        self._redis: Any = redis.Redis.from_url(
            url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
            decode_responses=True,
        )
        self._lease_ms = int(lease_seconds * 1000)
        self._rest_until = 0.0

    def _key(self, *words: str) -> str:
        return ":".join((self._namespace, *words))

    @contextmanager
    def _asking(self) -> Iterator[Any]:
        if time.monotonic() < self._rest_until:
            raise BrokerDownError("Redis did not answer a moment ago")
        try:
            yield self._redis
        except (redis.RedisError, OSError) as error:
            self._rest_until = time.monotonic() + _REST_SECONDS
            raise BrokerDownError(str(error)) from error

    def close(self) -> None:
        self.celery.close()
        self._redis.close()

    def send(self, task: str, job_id: str) -> None:
        try:
            self.celery.send_task(task, args=(job_id,))
        except (KombuError, redis.RedisError, OSError) as error:
            raise BrokerDownError(str(error)) from error

    def take_lease(self, job_id: str, client: str) -> bool:
        """Lease a job that has no lease, and note that its client has had a turn."""
        with self._asking() as server:
            if not server.set(self._key("lease", job_id), "", px=self._lease_ms, nx=True):
                return False
            moment = _clock(server)
            steps = server.pipeline().zadd(self._key("served"), {client: moment})
            steps.zremrangebyscore(self._key("served"), 0, moment - 24 * _HOUR).execute()
            return True

    def renew_lease(self, job_id: str, progress: JobProgress) -> None:
        with self._asking() as server:
            server.set(self._key("lease", job_id), progress.model_dump_json(), px=self._lease_ms)

    def end_lease(self, job_id: str) -> None:
        with self._asking() as server:
            server.delete(self._key("lease", job_id))

    def progress(self, job_id: str) -> JobProgress | None:
        with self._asking() as server:
            text = server.get(self._key("lease", job_id))
        return JobProgress.model_validate_json(text) if text else None

    def leased(self, job_ids: Sequence[str]) -> set[str]:
        with self._asking() as server:
            leases = (
                server.mget([self._key("lease", job_id) for job_id in job_ids]) if job_ids else []
            )
        return {each for each, lease in zip(job_ids, leases, strict=True) if lease is not None}

    def seconds_since_turn(self, clients: Sequence[str]) -> dict[str, float]:
        with self._asking() as server:
            moments = server.zmscore(self._key("served"), clients) if clients else []
            present = _clock(server)
        return {c: present - (moment or 0) for c, moment in zip(clients, moments, strict=True)}

    def announce_worker(self, name: str, slots: int) -> None:
        with self._asking() as server:
            steps = server.pipeline().set(self._key("worker", name), slots, px=self._lease_ms)
            steps.sadd(self._key("workers"), name).execute()

    def withdraw_worker(self, name: str) -> None:
        with self._asking() as server:
            server.delete(self._key("worker", name))

    def workers(self) -> dict[str, int]:
        """The living workers, with the number of jobs that each runs at once."""
        with self._asking() as server:
            names = list(server.smembers(self._key("workers")))
            slots = server.mget([self._key("worker", name) for name in names]) if names else []
            living = {name: int(n) for name, n in zip(names, slots, strict=True) if n}
            if dead := set(names) - set(living):
                server.srem(self._key("workers"), *dead)
        return living

    def submissions(self, client: str, add: int = 0) -> tuple[int, int]:
        """A client's submissions in its present hour, and the seconds left of that hour."""
        key = self._key("submissions", client)
        with self._asking() as server:
            steps = server.pipeline().set(key, 0, ex=_HOUR, nx=True).incrby(key, add).ttl(key)
            _, number, seconds_left = steps.execute()
        return number, max(seconds_left, 1)

    def is_due(self, name: str, seconds: float) -> bool:
        """True for one caller in each span of `seconds`."""
        with self._asking() as server:
            return bool(server.set(self._key("chore", name), "", px=int(seconds * 1000), nx=True))

    def increment(self, name: str, amount: float = 1) -> None:
        with self._asking() as server:
            server.hincrbyfloat(self._key("tallies"), name, amount)

    def counters(self) -> dict[str, float]:
        with self._asking() as server:
            return {
                name: float(total) for name, total in server.hgetall(self._key("tallies")).items()
            }


def _clock(server: Any) -> float:
    seconds, microseconds = server.time()
    return float(seconds + microseconds / 1e6)
