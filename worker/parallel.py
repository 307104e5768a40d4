"""`core.parallel.Map` over the service's workers, through files in the job's work folder.

The job's own worker takes the items from the first, and idle workers take them from the last. It
waits for an item only while the worker that took it shows signs of life, and otherwise does the
item itself. So a job needs no other worker, and another's death or error costs only time.

Each call of the map has a folder, FINGERPRINT.NUMBER, with these files:

    N.item     the work and item N, pickled
    N.claim    made by whoever takes the item; another worker keeps its progress in it
    N.outcome  what another worker made of the item, pickled
    size       the number of items, written last

Only workers write there, and no upload can: nothing else is ever unpickled.
"""

import hashlib
import itertools
import json
import logging
import math
import pickle
import shutil
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from dinucfit.core.parallel import Item, Outcome
from dinucfit.core.progress import Progress, portion, silent

log = logging.getLogger(__name__)
_POLL_SECONDS = 0.02
_REPORT_SECONDS = 0.2
_GIVEN_UP = "given up"


@cache
def code_fingerprint() -> str:
    """Equal on workers that compute alike. Two commits may share a version number."""
    digest = hashlib.sha256(f"{sys.version_info[:2]} {np.__version__}".encode())
    for path in sorted(Path(str(files("dinucfit.core"))).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class WorkerMap:
    """`root` is the data directory, and `patience` the seconds that a worker may be silent."""

    def __init__(
        self, root: Path, folder: Path, request_workers: Callable[[int], None], patience: float
    ) -> None:
        self._root = root
        self._folders = (folder / f"{code_fingerprint()}.{n}" for n in itertools.count())
        self._request_workers = request_workers
        self._patience = patience

    def __call__(
        self,
        work: Callable[[Item, Progress], Outcome],
        items: Sequence[Item],
        progress: Progress = silent,
    ) -> Generator[Outcome, None, None]:
        shared = _SharedItems(self._root, next(self._folders))
        try:
            if is_shared := len(items) > 1 and shared.offer(work, items):
                self._request_workers(len(items) - 1)
            for index, item in enumerate(items):
                report = portion(progress, index / len(items), (index + 1) / len(items))
                is_taken = is_shared and not shared.claim(index)
                theirs = shared.wait_for(index, report, self._patience) if is_taken else []
                yield theirs[0] if theirs else work(item, report)
        finally:  # This also stops the other workers, at their next report.
            shutil.rmtree(shared.folder, ignore_errors=True)


def run_items(root: Path, folder: Path) -> Iterator[int]:
    """Do the free items of a job's maps, and give the number of each when it is done."""
    for size in sorted(folder.glob(f"{code_fingerprint()}.*/size")):
        shared = _SharedItems(root, size.parent)
        try:
            for index in reversed(range(int(size.read_text()))):
                if shared.claim(index):
                    shared.do(index)
                    yield index
        except FileNotFoundError:
            if size.exists():  # Otherwise the map has ended, and wants no more.
                raise


class _SharedItems:
    """The files of one call of the map."""

    def __init__(self, root: Path, folder: Path) -> None:
        self._root = root
        self.folder = folder

    def offer(self, work: object, items: Sequence[object]) -> bool:
        try:
            self.folder.mkdir()
            for index, item in enumerate(items):
                self._dump(f"{index}.item", (work, item))
            (self.folder / "draft").write_text(str(len(items)))
            (self.folder / "draft").rename(self.folder / "size")
        except (OSError, pickle.PicklingError, AttributeError, TypeError) as error:
            log.warning("Work in %s cannot be shared: %s", self.folder, error)
            return False
        return True

    def claim(self, index: int) -> bool:
        try:
            (self.folder / f"{index}.claim").touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def do(self, index: int) -> None:
        claim, reported_at = self.folder / f"{index}.claim", -math.inf

        def report(stage: str, fraction: float) -> None:
            nonlocal reported_at
            if time.monotonic() - reported_at > _REPORT_SECONDS:
                reported_at = time.monotonic()
                claim.write_text(json.dumps([stage, float(fraction), reported_at]))

        try:
            work, item = self._load(f"{index}.item")
            self._dump(f"{index}.draft", work(item, report))
            (self.folder / f"{index}.draft").rename(self.folder / f"{index}.outcome")
        except BaseException:
            claim.write_text(_GIVEN_UP)
            raise

    def wait_for(self, index: int, progress: Progress, patience: float) -> list[Any]:
        """Another worker's outcome, or an empty list when none will come."""
        last_report, seen_at = "", time.monotonic()
        while last_report != _GIVEN_UP and time.monotonic() - seen_at < patience:
            try:
                return [self._load(f"{index}.outcome")]
            except FileNotFoundError:
                report = (self.folder / f"{index}.claim").read_text()
            except Exception as error:  # A damaged pickle may raise anything.
                log.warning("An outcome in %s cannot be read: %r", self.folder, error)
                break
            if report != last_report:
                last_report, seen_at = report, time.monotonic()
                with suppress(json.JSONDecodeError):  # It may be half written.
                    progress(*json.loads(report)[:2])
            time.sleep(_POLL_SECONDS)
        return []

    # Machines may mount the data directory at different paths, so paths in it travel relative.

    def _dump(self, name: str, value: object) -> None:
        root = self._root

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: object) -> str | None:
                if isinstance(value, Path) and value.is_relative_to(root):
                    return str(value.relative_to(root))
                return None

        with (self.folder / name).open("wb") as file:
            Pickler(file, pickle.HIGHEST_PROTOCOL).dump(value)

    def _load(self, name: str) -> Any:
        root = self._root

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, relative: str) -> Path:
                return root / relative

        with (self.folder / name).open("rb") as file:
            return Unpickler(file).load()
