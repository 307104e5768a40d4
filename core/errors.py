"""The errors that a user can cause and mend. Any other exception is the program's fault.

DinucfitError
├── OptionError     an option's value, or a combination of options, makes no sense
└── InputError      the data cannot be read or cannot support the analysis
"""

from collections.abc import Sequence


class DinucfitError(Exception):
    """`code` is stable, for scripts. The text gives the cause and the remedy, for people."""

    def __init__(self, message: str, *, code: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[object, ...]:
        """Lets the error cross to another process, whatever its constructor takes."""
        return _rebuild, (type(self), *self.args), self.__dict__


class OptionError(DinucfitError):
    """`choices` lists the values to pick from, when picking one is the remedy."""

    def __init__(
        self, message: str, *, option: str | None = None, choices: Sequence[str] = ()
    ) -> None:
        super().__init__(f"Option {option}: {message}" if option else message, code="bad_option")
        self.option = option
        self.choices = tuple(choices)


class InputError(DinucfitError):
    """Where something is missing or unclear, `option` is the one whose value or file answers it,
    and `choices` lists the rows, families or files to pick from."""

    def __init__(
        self,
        message: str,
        *,
        code: str,
        file: str | None = None,
        line: int | None = None,
        choices: Sequence[str] = (),
        option: str | None = None,
    ) -> None:
        place = f"{file}, line {line}" if file and line else file
        super().__init__(f"{place}: {message}" if place else message, code=code)
        self.file = file
        self.line = line
        self.choices = tuple(choices)
        self.option = option


def _rebuild(kind: type[DinucfitError], message: str) -> DinucfitError:
    return kind.__new__(kind, message)
