"""The Celery app. A message holds only a job's id, and no result passes through Celery."""

from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from dinucfit.worker.board import TIMEOUT_SECONDS, BrokerDownError

RUN = "dinucfit.run"
ASSIST = "dinucfit.assist"


def _broker_url(redis_url: str) -> str:
    """Celery spells the address of a Unix socket in its own way."""
    parts = urlsplit(redis_url)
    if parts.scheme != "unix":
        return redis_url
    database = parse_qs(parts.query).get("db", ["0"])[0]
    return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"


def create_celery(redis_url: str, queue: str) -> Celery:
    celery = Celery("dinucfit", broker=_broker_url(redis_url), set_as_current=False, fixups=[])
    celery.conf.update(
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
            "socket_timeout": 3 * TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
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


def send(celery: Celery, task: str, job_id: str) -> None:
    try:
        celery.send_task(task, args=(job_id,))
    except (KombuError, RedisError, OSError) as error:
        raise BrokerDownError(str(error)) from error
