"""What every process of the service works with."""

from dinucfit.worker.board import Board
from dinucfit.worker.celery_app import create_celery
from dinucfit.worker.scheduler import Scheduler
from dinucfit.worker.settings import Settings
from dinucfit.worker.store import Store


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
