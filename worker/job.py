"""A job as it is stored, and as it is shown."""

import operator
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field

from dinucfit.core.options import Options
from dinucfit.worker.errors import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
StoredFile = Literal["result.json", "counts.tsv", "replicates.tsv"]


def now() -> datetime:
    return datetime.now(UTC)


class FileUse(BaseModel):
    """What a file was taken for. That is known once the job has ended, unless it was cancelled."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    role: str | None = Field(default=None, exclude_if=operator.not_)
    """`alignment`, `variants`, `counts`, `annotation`, `copies`, `consensus`, or the option that
    it serves, such as `regions`."""
    format: str | None = Field(default=None, exclude_if=operator.not_)
    set_aside: str | None = Field(default=None, exclude_if=operator.not_)
    """Why it was not used."""


class JobFile(FileUse):
    size: int
    members: list[FileUse] = Field(default=[], exclude_if=operator.not_)
    """Of an archive: the files in it, each with its own role."""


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
    parent: str | None = None
    """The id of the job that this one is a rerun of. That job may be gone."""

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
    unserved: list[str] | None = None
    """The options that its input cannot serve, once a worker has found out."""
    asked_for_pool: bool = False
    """Otherwise `pool` may be on only because the grouping needs it."""
    refused: dict[str, str] = {}
    """Options as they were typed in a form, where the job failed because one was not valid."""

    @property
    def asked(self) -> Options:
        """The options that a rerun starts from: those that the user asked for."""
        if self.options.pool and not self.asked_for_pool:
            without = self.options.model_copy(update={"pool": False})
            if Options(**without.model_dump()).pool:
                return without
        return self.options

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
