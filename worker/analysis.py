"""The analysis of one job. This runs in a supervised process of its own."""

import logging
import tempfile
from collections.abc import Callable

from dinucfit.core.counting import count
from dinucfit.core.countsfile import write_counts
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.progress import portion
from dinucfit.core.report.tsv import replicates_tsv
from dinucfit.worker.disk import sync
from dinucfit.worker.job import Record, StoredFile
from dinucfit.worker.parallel import WorkerMap, assist
from dinucfit.worker.parts import Parts
from dinucfit.worker.supervisor import Reporter

log = logging.getLogger(__name__)
_BYTES_AS_SLOW_AS_A_FIT = 30e6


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
    patience = parts.settings.lease_seconds
    spread = WorkerMap(parts.store.root, work, reporter.call_assistants, patience)
    counts = count(sources, record.options, parts.settings.reading, reading, spread)
    analysis = analyze_counts(counts, record.options, fitting, spread)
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
    """Do free items of a job that another worker runs."""
    work = parts.store.work_folder(record)
    tempfile.tempdir = str(work)
    for index in assist(parts.store.root, work):
        log.info("job=%s assisted with item %d", record.id, index)
        if not keep_on():
            break
