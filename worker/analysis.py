"""The analysis of one job. This runs in a supervised process of its own."""

import itertools
import logging
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, TypeAdapter

from dinucfit.core.arrays import Ints
from dinucfit.core.counting import count
from dinucfit.core.countsfile import write_counts
from dinucfit.core.inference.families import fit_families
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.progress import Progress, portion
from dinucfit.core.report.replicates import replicates_tsv
from dinucfit.core.result.input import Family
from dinucfit.core.result.models import FamilyFit
from dinucfit.core.sources import Source
from dinucfit.worker.disk import sync, write_atomically
from dinucfit.worker.job import Record, StoredFile
from dinucfit.worker.parts import Parts
from dinucfit.worker.pieces import Pieces
from dinucfit.worker.supervisor import Reporter

log = logging.getLogger(__name__)
_FAMILIES_PER_PIECE = 50
_BYTES_AS_SLOW_AS_A_FIT = 30e6
_TABLES = "family-tables.npy"
_FITS = TypeAdapter(list[FamilyFit])


class _Plan(BaseModel):
    """One of the two lists has an entry for each piece of a shared step."""

    options: Options
    files: list[list[int]] = []
    """The files to count together, by their place in the job: machines' paths may differ."""
    families: list[list[Family]] = []


def _pieces(parts: Parts, record: Record, folder: Path, plan: _Plan) -> Pieces:
    sources, options = parts.store.sources(record), plan.options

    def count_files(index: int, progress: Progress) -> bytes:
        part = [sources[place] for place in plan.files[index]]
        return count_part(part, options, parts.settings.reading, progress)

    def fit(index: int, progress: Progress) -> bytes:
        families = plan.families[index]
        start = sum(map(len, plan.families[:index]))
        tables = np.load(folder.parent / _TABLES, allow_pickle=False)[start:][: len(families)]
        return _FITS.dump_json(fit_families(tables, families, options))

    return Pieces(folder, len(plan.files or plan.families), count_files if plan.files else fit)


def analyze_job(parts: Parts, record: Record, reporter: Reporter) -> None:
    """Leave the result's files in the attempt's own folder."""
    work, sources = parts.store.work_folder(record), parts.store.sources(record)
    for folder in (work.parent, work, work / "result"):  # Never the folder of a deleted job.
        folder.mkdir(exist_ok=True)
    tempfile.tempdir = str(work)  # What counting spills goes with the job, even after a kill.
    size = sum(file.size for file in record.files)
    reading_share = min(0.9, size / (size + _BYTES_AS_SLOW_AS_A_FIT))
    reading = portion(reporter.progress, 0, reading_share)
    fitting = portion(reporter.progress, reading_share, 1)
    steps = (work / f"step{number}" for number in itertools.count())

    def share(plan: _Plan, stage: str, progress: Progress) -> Iterable[bytes]:
        folder = next(steps)
        folder.mkdir()
        if assistants := len(plan.files or plan.families) - 1:
            write_atomically(folder / "plan.json", plan.model_dump_json().encode())
            reporter.call_assistants(assistants)
        pieces = _pieces(parts, record, folder, plan)
        return pieces.collect(stage, progress, parts.settings.lease_seconds)

    def count_parts(groups: list[list[Source]], options: Options) -> Iterable[bytes]:
        places = [[sources.index(source) for source in group] for group in groups]
        return share(_Plan(options=options, files=places), "Counting", reading)

    def fit_all(tables: Ints, families: Sequence[Family], options: Options) -> list[FamilyFit]:
        np.save(work / _TABLES, tables, allow_pickle=False)
        starts = range(0, len(families), _FAMILIES_PER_PIECE)
        slices = [list(families[start : start + _FAMILIES_PER_PIECE]) for start in starts]
        plan = _Plan(options=options, families=slices)
        outcomes = share(plan, "Fitting all families", portion(fitting, 0.5, 1))
        return [fit for outcome in outcomes for fit in _FITS.validate_json(outcome)]

    counts = count(sources, record.options, parts.settings.reading, reading)
    analysis = analyze_counts(counts, record.options, fitting)
    reporter.progress("Saving the result", 1)
    texts: dict[StoredFile, str] = {
        "result.json": analysis.result.model_dump_json(),
        "counts.tsv": write_counts(analysis.counts, record.options),
        "replicates.tsv": replicates_tsv(analysis.result, analysis.replicates),
    }
    for name, text in texts.items():
        (work / "result" / name).write_bytes(text.encode())
        sync(work / "result" / name)
    sync(work / "result")


def assist_job(parts: Parts, record: Record, keep_on: Callable[[], bool], _: Reporter) -> None:
    """Do free pieces of a job that another worker runs."""
    work = parts.store.work_folder(record)
    tempfile.tempdir = str(work)
    for path in sorted(work.glob("*/plan.json")):
        plan = _Plan.model_validate_json(path.read_bytes())
        if done := _pieces(parts, record, path.parent, plan).assist(keep_on):
            log.info("job=%s assisted with %d pieces", record.id, done)
