"""The format of a file, from its first text."""

import re

from dinucfit.core.countsfile import looks_like_counts, written_by_dinucfit
from dinucfit.core.errors import InputError
from dinucfit.core.formats import axt, maf, repeatmasker
from dinucfit.core.formats.wrong_files import refuse_wrong_file
from dinucfit.core.io.members import Member
from dinucfit.core.options import Format, Options

# A line that only this format has. Titles and comments may come before it, so the earliest wins.
_SIGNS: dict[Format, bytes] = {
    "stockholm": rb"[ \t]*#[ \t]*(?i:STOCKHOLM)[ \t]+\d|#=G[FSC][ \t]",
    "nexus": rb"[ \t]*(?i:#NEXUS)\b",
    "clustal": rb"[ \t]*(?:CLUSTAL|MUSCLE \(|PROBCONS |MSAPROBS |Kalign \(|Biopython .* multiple)",
    "maf": rb"[ \t]*##maf\b|" + maf.ROW,
    "axt": axt.SUMMARY,
    "crossmatch": rb"cross_match version ",
    "repeatmasker": repeatmasker.HEADER,
    "fasta": rb"[ \t]*>",
}
_PHYLIP = rb"(?:.*\n){0,2}?\s*\d+[ \t]+\d+(?:[ \t]+[A-Za-z])*[ \t]*\n"


def detect_format(member: Member, options: Options) -> Format:
    head = member.head
    # `analyze --server` sends counts together with the options that made them.
    if written_by_dinucfit(head):
        return "counts"
    if not head.strip():
        raise InputError(
            "The file is empty or blank. Check that the program that made it finished.",
            code="empty_file",
            file=member.name,
        )
    if options.format:
        return options.format
    refuse_wrong_file(head, member.name)
    found = {
        name: match.start()
        for name, sign in _SIGNS.items()
        if (match := re.search(rb"\n(?:%b)" % sign, b"\n" + head))
    }
    if found:
        return min(found, key=found.__getitem__)
    if looks_like_counts(head):
        return "counts"
    if re.match(_PHYLIP, head):
        return "phylip"
    advice = (
        "It looks like bare sequence: put a '>name' line before each aligned row."
        if re.fullmatch(rb"(?i)[ACGTUN\d\s-]+", head)
        else "Give RepeatMasker .align, cross_match, aligned FASTA, AXT, MAF, Stockholm, Clustal, "
        "PHYLIP, NEXUS or a counts table. If it is one of these, set the format option."
    )
    raise InputError(f"The format is not known. {advice}", code="unknown_format", file=member.name)
