"""Whether the service can take and run a job."""

import os
from contextlib import suppress

from pydantic import BaseModel, ConfigDict

from dinucfit.worker.board import BrokerDownError
from dinucfit.worker.parts import Parts


class Health(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    code: str = "ok"
    """`ok`, `disk_unusable`, `disk_full`, `broker_down`, `no_worker` or `queue_full`."""
    message: str = "The service can take and run a job."
    broker: bool = False
    """Redis answers."""
    workers: int = 0
    slots: int = 0
    """How many jobs the workers run at once."""
    disk: bool = False
    """The data directory can be written, and has room."""
    free_bytes: int = 0
    queued: int = 0
    running: int = 0


def check_health(parts: Parts) -> Health:
    health, usable = Health(), False
    with suppress(OSError):
        health.queued = len(parts.store.tickets())
        health.free_bytes = parts.store.free_bytes()
        usable = os.access(parts.store.uploads, os.W_OK)
        with suppress(BrokerDownError):
            line = parts.scheduler.line()
            health.broker = True
            health.workers, health.slots = len(line.workers), sum(line.workers.values())
            health.queued, health.running = len(line.waiting), len(line.started)
    health.disk = usable and health.free_bytes > parts.settings.min_free_bytes
    has_room = health.queued + health.running < parts.settings.max_queued
    for fine, code, message in (
        (usable, "disk_unusable", "The server cannot write to its data directory."),
        (health.disk, "disk_full", "The server's disk is full."),
        (health.broker, "broker_down", "The server's broker does not answer. Jobs wait."),
        (health.workers, "no_worker", "The server has no worker. Jobs wait."),
        (has_room, "queue_full", "The server's queue is full."),
    ):
        if not fine:
            health.code, health.message = code, message
            break
    return health
