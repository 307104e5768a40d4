"""A job as it is stored, and as it is shown."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, computed_field

from dinucfit.core.options import Options
from dinucfit.worker.errors import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
StoredFile = Literal["result.json", "counts.tsv", "replicates.tsv"]


def now() -> datetime:
    return datetime.now(UTC)


class JobFile(BaseModel):
    name: str
    size: int


class JobFacts(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    status: Status = "queued"
    error: Problem | None = None
    """Why the job failed."""
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: datetime
    """When the job and its data are removed."""
    attempts: int = 0
    """How often a worker has started the job."""
    files: list[JobFile]
    options: Options

    @computed_field  # type: ignore[prop-decorator]
    @property
    def done(self) -> bool:
        """The status will not change again."""
        return self.status not in ("queued", "running")


class Record(JobFacts):
    """job.json. A field that is added later needs a default, so that old jobs still open."""

    format_version: Literal[1] = 1
    client: str
    """A digest of the sender's address, for fair turns."""
    crashes: int = 0

    @property
    def expired(self) -> bool:
        return self.done and self.expires_at <= now()

    def is_running(self, attempt: int) -> bool:
        """Only the worker of the latest attempt may act on a job."""
        return self.status == "running" and self.attempts == attempt


class JobProgress(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    stage: str
    """What the job is doing, in words."""
    fraction: float
    """The share of the work that is done, from 0 to 1."""
    updated_at: datetime
    """When the job last made progress."""
    queue_position: int | None = None
    """While the job is queued: 1 when it is the next to run."""


class Job(JobFacts):
    progress: JobProgress
