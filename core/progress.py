"""How long work reports on itself."""

from collections.abc import Callable

# Takes the stage in words and the share of the work that is done. It may raise to stop the work.
Progress = Callable[[str, float], None]


def silent(stage: str, fraction: float) -> None:
    """The progress report that goes nowhere."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """The report of a step that takes the whole from `start` to `end`."""
    return lambda stage, fraction: progress(stage, start + (end - start) * fraction)
