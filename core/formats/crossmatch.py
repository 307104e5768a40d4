"""cross_match's output, which is read like RepeatMasker's."""

from dataclasses import replace

from dinucfit.core.formats import repeatmasker
from dinucfit.core.records.batch import line_sign

FORMAT = replace(
    repeatmasker.FORMAT, title="cross_match", detect=line_sign(b"cross_match version ")
)
