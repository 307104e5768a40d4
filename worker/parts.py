"""What every process of the service works with."""

from worker.board import Board
from worker.celery_app import create_celery
from worker.scheduler import Scheduler
from worker.settings import Settings
from worker.store import Store


class Parts:
    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise ValueError("The service needs the address of Redis")
        self.settings = settings
        self.store = Store(settings.data_dir)
        # A worker with the wrong data directory must not count as one, nor swallow messages.
        namespace = f"dinucfit-{self.store.identity}"
        self.board = Board(settings.redis_url, namespace, settings.lease_seconds)
        self.celery = create_celery(settings.redis_url, namespace)
        self.scheduler = Scheduler(self.store, self.board, self.celery)

    def close(self) -> None:
        self.celery.close()
        self.board.close()
