"""What a job keeps of its plan: the role of each file, and the options that its input cannot serve.

The worker finds these out before any long work, so a job that then fails has them too, and the web
process never has to open an upload.
"""

from contextlib import closing, suppress
from pathlib import Path

from pydantic import BaseModel

from dinucfit.core.countsfile.writing import DETAIL
from dinucfit.core.errors import DinucfitError
from dinucfit.core.formats.reading import record_streams
from dinucfit.core.io.members import Meter
from dinucfit.core.options import Options
from dinucfit.core.planning import Plan, PlannedFile
from dinucfit.core.records.batch import DAUGHTER
from dinucfit.core.sources import ReadLimits
from dinucfit.worker.job import FileUse, JobFile, Record

_NAME = "plan.json"
_FEWEST_TO_TELL = 20
# The lines of a counts file that the robust method can work from.
_ROBUST_LINES = tuple(f"\n{DETAIL}{kind} ".encode() for kind in ("copies", "block"))


class _Findings(BaseModel):
    files: list[JobFile]
    unserved: list[str] | None


def write_plan(plan: Plan, record: Record, limits: ReadLimits, work: Path) -> None:
    """Leave the plan's findings in the folder of an attempt."""
    uses: dict[int, list[FileUse]] = {}
    for file in plan.files:
        use = FileUse(name=file.name, role=file.role, format=file.format, set_aside=file.set_aside)
        uses.setdefault(file.number, []).append(use)
    files = [_with_uses(file, uses.get(number, [])) for number, file in enumerate(record.files)]
    unserved = None
    if plan.inputs:
        served = plan.applicable
        if "counts" in plan.inputs and not all(_serves_robust(f, limits) for f in plan.data):
            served -= {"method", "clock"}
        if plan.inputs == {"repeats"} and not plan.problem and _are_cut_out(plan, limits):
            served -= {"window"}
        unserved = [name for name in Options.model_fields if name not in served]
    (work / _NAME).write_text(_Findings(files=files, unserved=unserved).model_dump_json(), "utf-8")


def take_plan(record: Record, work: Path) -> None:
    """Put an attempt's findings into the record, if it came as far as a plan."""
    with suppress(OSError, ValueError):
        findings = _Findings.model_validate_json((work / _NAME).read_bytes())
        record.files, record.unserved = findings.files, findings.unserved


def _with_uses(file: JobFile, uses: list[FileUse]) -> JobFile:
    if [use.name for use in uses] == [file.name]:
        return JobFile(**dict(uses[0]), size=file.size)
    return JobFile(name=file.name, size=file.size, members=uses)


def _are_cut_out(plan: Plan, limits: ReadLimits) -> bool:
    """Return whether the first copies lie each on a sequence of its own, and so on no genome."""
    streams = record_streams(plan.readings, plan.options, Meter(limits))
    with suppress(DinucfitError), closing(streams):
        for batch in (batch for stream in streams for batch in stream.batches):
            sequences, _ = batch.names[DAUGHTER].distinct
            return len(batch) >= _FEWEST_TO_TELL and 2 * len(sequences) > len(batch)
    return False


def _serves_robust(counts: PlannedFile, limits: ReadLimits) -> bool:
    """Return whether a counts file holds copies or blocks. A damaged one does not."""
    with suppress(DinucfitError), counts.opened(Meter(limits)) as member:
        before = b""
        for chunk in member.chunks:
            text, before = before + chunk, chunk[-100:]
            if any(line in text for line in _ROBUST_LINES):
                return True
    return False
