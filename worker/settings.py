"""The service's settings. Each is read from the environment as DINUCFIT_ and its name."""

import ipaddress
import logging
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import redis
from platformdirs import user_data_path
from pydantic import BaseModel, BeforeValidator, ByteSize, Field, TypeAdapter, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from dinucfit.core.sources import ReadLimits

ENV_PREFIX = "DINUCFIT_"
# A number of bytes, or text such as "500MB" or "2GiB".
Size = Annotated[int, BeforeValidator(TypeAdapter(ByteSize).validate_python)]


def size_in_words(size: int) -> str:
    for unit, factor in (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if size >= factor:
            return f"{size / factor:.4g} {unit}"
    return f"{size} bytes"


def duration_in_words(seconds: float) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, factor = next((each for each in units if seconds >= each[1]), ("second", 1))
    number = f"{round(seconds / factor, 1):g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"


class Limits(BaseModel):
    """What the service takes. A field's title is its label on the form."""

    max_upload_bytes: Size = Field(default=2 * 10**9, gt=0, title="Upload size")
    max_text_bytes: Size = Field(default=20 * 10**6, gt=0, title="Pasted text")
    max_files: int = Field(default=500, gt=0, title="Files in a job")
    max_decompressed_bytes: Size = Field(default=20 * 10**9, gt=0, title="Size when decompressed")
    max_archive_members: int = Field(default=1000, gt=0, title="Files in an archive")
    max_families: int = Field(default=20_000, gt=0, title="Families")
    max_bootstrap: int = Field(default=10_000, ge=0, title="Bootstrap replicates")
    max_processes: int = Field(default=20, ge=0, title="Neighbor processes")
    max_job_seconds: float = Field(default=3600, gt=0, title="Run time of a job")
    max_job_memory_bytes: Size = Field(default=4 * 10**9, gt=0, title="Memory of a job")
    max_submissions_per_hour: int = Field(default=1000, gt=0, title="Jobs from you in an hour")
    max_queued_per_client: int = Field(default=500, gt=0, title="Unfinished jobs from you")
    max_stored_bytes_per_client: Size = Field(
        default_factory=lambda limits: max(20 * 10**9, 2 * limits["max_upload_bytes"]),
        gt=0,
        title="Stored data from you",
    )
    max_queued: int = Field(default=2000, gt=0, title="Unfinished jobs from everyone")
    retention_days: float = Field(default=30, gt=0, le=36_500, title="Jobs are kept for")

    @property
    def reading(self) -> ReadLimits:
        return ReadLimits(self.max_decompressed_bytes, self.max_archive_members, self.max_families)

    def in_words(self, name: str) -> str:
        """One limit as people write it, such as "2 GB"."""
        value = getattr(self, name)
        if "_bytes" in name:
            return size_in_words(value)
        if name.endswith(("_seconds", "_days")):
            return duration_in_words(value * (86400 if name.endswith("_days") else 1))
        return f"{value:,}"

    def rows(self) -> list[tuple[str, str]]:
        """The label and the value of every limit."""
        return [
            (str(field.title), self.in_words(name)) for name, field in Limits.model_fields.items()
        ]


def _usable_cores() -> int:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return len(cores) if cores else os.cpu_count() or 1


class Settings(Limits, BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("dinucfit"))
    redis_url: str | None = None
    root_path: str = ""
    trusted_proxies: str = ""
    concurrency: int = Field(default_factory=lambda: min(_usable_cores(), 8), gt=0)
    min_free_bytes: Size = Field(default=100 * 10**6, ge=0)
    lease_seconds: float = Field(default=8, ge=1)
    upload_idle_seconds: float = Field(default=120, gt=0)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            pool = redis.ConnectionPool.from_url(url)
            pool.make_connection()  # Checks the parameters, and does not connect.
        except (TypeError, redis.RedisError) as error:
            raise ValueError(f"redis-py does not take its parameters: {error}") from None
        for name in ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile"):
            path = Path(pool.connection_kwargs.get(name, "/"))
            if not (path.is_absolute() and path.exists()):  # A worker changes its directory.
                raise ValueError(f"{name} must be an absolute path that exists; it is {path}")
        return url

    @field_validator("root_path")
    @classmethod
    def _read_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9._~/-]*", prefix):
            raise ValueError("It must be a path, such as /dinucfit")
        return f"/{prefix.strip('/')}".rstrip("/")

    @field_validator("trusted_proxies")
    @classmethod
    def _check_addresses(cls, proxies: str) -> str:
        # A host name or a slip would silently trust nobody.
        addresses = [each.strip() for each in proxies.split(",") if each.strip()]
        return ",".join(str(ipaddress.ip_network(each)) for each in addresses)

    @field_validator("log_level", mode="before")
    @classmethod
    def _ignore_case(cls, level: Any) -> str:
        return str(level).upper()

    @property
    def limits(self) -> Limits:
        """The settings that are public."""
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})


def configure_logging(settings: Settings, role: str) -> None:
    """One line on standard error for each event. A line about a job holds `job=ID`."""
    logging.basicConfig(
        level=settings.log_level,
        format=f"%(asctime)s %(levelname)s {role}[%(process)d] %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%S%z",
    )
    if settings.log_level == "INFO":
        for name in ("celery", "kombu", "uvicorn", "matplotlib", "fontTools"):
            logging.getLogger(name).setLevel(logging.WARNING)
    # It warns of each malformed upload, which the sender is told about anyway.
    logging.getLogger("python_multipart").setLevel(logging.ERROR)
