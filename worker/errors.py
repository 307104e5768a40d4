"""Why a request is refused or a job fails, in one shape."""

import errno
from typing import Literal

from pydantic import BaseModel, ConfigDict

from dinucfit.core.errors import DinucfitError, InputError, OptionError

Fault = Literal["user", "server"]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Problem(BaseModel):
    """The body of every error response, and the `error` of a failed job."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    code: str
    """Stable, for scripts."""
    message: str
    """The cause and the remedy, for people."""
    fault: Fault
    """`user`: change the request or the data. `server`: the same may work later."""
    file: str | None = None
    line: int | None = None
    option: str | None = None
    """The option or form field that mends it."""
    choices: list[str] = []
    """The values to pick from, when picking one is the remedy."""


class ServiceError(Exception):
    """The service refuses a request or ends a job."""

    def __init__(
        self,
        code: str,
        message: str,
        *,
        fault: Fault = "user",
        option: str | None = None,
        retry_after: int | None = None,
    ) -> None:
        super().__init__(message)
        self.problem = Problem(code=code, message=message, fault=fault, option=option)
        self.retry_after = retry_after


def disk_full() -> ServiceError:
    return ServiceError(
        "disk_full",
        "The server's disk is full. This is the server's fault, not your data's. Try again later.",
        fault="server",
    )


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def problem_of(error: BaseException) -> Problem:
    """What the user is told. An exception that nobody planned is the server's fault."""
    if isinstance(error, ServiceError):
        return error.problem
    if isinstance(error, DinucfitError):
        problem = Problem(code=error.code, message=str(error), fault="user")
        if isinstance(error, OptionError | InputError):
            problem.option, problem.choices = error.option, list(error.choices)
        if isinstance(error, InputError):
            problem.file, problem.line = error.file, error.line
        return problem
    if is_disk_full(error):
        return disk_full().problem
    return Problem(
        code="internal_error",
        message="The server met an error of its own; your data are not at fault. Try again, "
        "and if it happens again, tell the people who run this server.",
        fault="server",
    )
