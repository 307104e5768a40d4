"""Work that other workers may share, handed over through files in the job's folder.

The job's own worker takes the pieces from the first, and assistants from the last. It waits only
for a piece whose assistant shows signs of life, and otherwise does the piece itself. So the job
needs no assistant, and an assistant's death or error costs only time.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from dinucfit.core.progress import Progress, portion
from dinucfit.worker.disk import write_atomically

# Takes the number of a piece and returns its outcome.
DoPiece = Callable[[int, Progress], bytes]
_POLL_SECONDS = 0.02
_SIGN_SECONDS = 0.2


class Pieces:
    def __init__(self, folder: Path, number: int, do: DoPiece) -> None:
        self._folder = folder
        self._number = number
        self._do = do

    def collect(self, stage: str, progress: Progress, patience: float) -> Iterator[bytes]:
        """Every outcome, in order. `patience` is how long an assistant may be silent."""
        for index in range(self._number):
            share = portion(progress, index / self._number, (index + 1) / self._number)
            share(stage, 0)
            theirs = None if self._claim(index) else self._wait(index, stage, share, patience)
            yield self._do(index, share) if theirs is None else theirs

    def assist(self, keep_on: Callable[[], bool]) -> int:
        """Do free pieces for as long as `keep_on` says. Returns how many."""
        done = 0
        for index in reversed(range(self._number)):
            if self._claim(index):
                try:
                    write_atomically(self._outcome(index), self._do(index, self._signs(index)))
                except BaseException:
                    self._claim_file(index).write_text("given up")
                    raise
                done += 1
                if not keep_on():
                    break
        return done

    def _claim_file(self, index: int) -> Path:
        return self._folder / f"{index}.claim"

    def _outcome(self, index: int) -> Path:
        return self._folder / f"{index}.done"

    def _claim(self, index: int) -> bool:
        try:
            self._claim_file(index).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def _signs(self, index: int) -> Progress:
        signed_at = -math.inf

        def sign(stage: str, fraction: float) -> None:
            nonlocal signed_at
            if time.monotonic() - signed_at > _SIGN_SECONDS:
                signed_at = time.monotonic()
                self._claim_file(index).write_text(f"{fraction} {signed_at}")

        return sign

    def _wait(self, index: int, stage: str, progress: Progress, patience: float) -> bytes | None:
        last_sign, seen_at = "", time.monotonic()
        while last_sign != "given up" and time.monotonic() - seen_at < patience:
            with suppress(FileNotFoundError):
                return self._outcome(index).read_bytes()
            sign = self._claim_file(index).read_text()
            if sign != last_sign:
                last_sign, seen_at = sign, time.monotonic()
                with suppress(ValueError):  # It may be half written.
                    progress(stage, float(sign.partition(" ")[0]))
            time.sleep(_POLL_SECONDS)
        return None
