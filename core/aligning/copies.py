"""The copies to align, from FASTA or cut from a genome, and the account of those that cannot be."""

import re
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dinucfit.core.aligning.fragments import Copy
from dinucfit.core.aligning.inputs import Unaligned
from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import read_features
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.result.base import Notice

# As bedtools, samtools and Dfam name what they cut out.
_PLACE = re.compile(r"(?:.*::)?(.+):(\d{1,11})-(\d{1,11})(?:(\(-\)|/rc|_-)|\([+.]?\)|_\+)?")
_MOST_FEATURES = 20_000_000
_LONGEST_COPY = 10 * LONGEST_CONSENSUS
_GAPS_TO_N = bytes.maketrans(b"-.~", b"NNN")

# The labels of the consensus sequences that a copy may stem from. Empty for all of them.
Labels = tuple[str, ...]


@dataclass
class Account:
    """By the field of `Dropped`, the copies and their bases."""

    copies: Counter[str] = field(default_factory=Counter)
    bases: Counter[str] = field(default_factory=Counter)
    warnings: list[Notice] = field(default_factory=list)
    # What shows that the genome is not the table's: the table's side, and the genome's.
    misfit: tuple[str, str] | None = None

    def add(self, reason: str, bases: int) -> None:
        self.copies[reason] += 1
        self.bases[reason] += bases


def copies_in_fasta(unaligned: Unaligned) -> Iterator[tuple[Labels, Copy]]:
    """A name such as `chr1:100-400(-)` places a copy in the genome, if its length agrees."""
    number, seen = 0, set()
    for file, (fasta, rows) in enumerate(unaligned.copies):
        for row in rows:
            name, letters, start = fasta.spool.names.spell(row), fasta.letters(row), 0
            number += 1
            place = _PLACE.fullmatch(name)
            low, high = sorted((int(place[2]), int(place[3]))) if place else (0, -1)
            # Its start may count from 0 or from 1.
            if place and high - len(letters) in (low, max(low - 1, 0)):
                name, start = place[1].replace(":", "."), high - len(letters)
                letters = other_strand(letters) if place[4] or low < int(place[2]) else letters
            elif name in seen:
                name = f"{name[:400]}_{number}"
            else:
                seen.add(name)
            yield (), Copy(file, number, name, start, 0, letters)


def copies_in_genome(
    unaligned: Unaligned, meter: Meter, account: Account
) -> Iterator[tuple[Labels, Copy]]:
    """Family by family. The table's strand is not needed, since both are tried."""
    genome, file = unaligned.genome, unaligned.tables[0].name
    assert genome
    labels_of = _labels_by_name(unaligned.library)
    sequences: dict[str, tuple[int, int]] = {}
    families: dict[Labels, int] = {}
    absent: Counter[str] = Counter()
    rows, number, before = array("q"), 0, []
    for table in unaligned.tables:
        before.append(number)
        with table.opened(meter) as member:
            for line, name, start, end, family, is_simple, length in read_features(
                member, table.format
            ):
                if name not in sequences:
                    sequences[name] = len(sequences), genome.number_of(name)
                place, own = sequences[name]
                if own >= 0 and end > genome.lengths[own]:
                    theirs, ours = f"A repeat ends at {name}:{end:,}", _length(unaligned, own)
                    raise genome.misfit(theirs, ours, table.name, line)
                if own >= 0 and length not in (None, genome.lengths[own]) and not account.misfit:
                    account.misfit = f"{name} has {length:,} bases", _length(unaligned, own)
                labels = labels_of.get(family) or labels_of.get(family.lower())
                if (number := number + 1) > _MOST_FEATURES:
                    message = f"It has over {_MOST_FEATURES:,} repeats. Give a part at a time."
                    raise InputError(message, code="too_large", file=table.name)
                if is_simple:
                    account.add("simple_repeat", end - start)
                elif family and not labels:
                    account.add("no_consensus", end - start)
                    absent[family] += 1
                else:
                    kind = families.setdefault(labels or (), len(families))
                    rows.extend((kind, number, place, start, end))
    names, numbers = list(sequences), [own for _, own in sequences.values()]
    if not names:
        raise InputError("The table lists no repeats.", code="empty_file", file=file)
    # A single sequence on each side is the same one, whatever its names.
    numbers = [0] if len(names) == len(genome.sequences) == 1 else numbers
    if max(numbers) < 0:
        raise genome.no_match(names, file)
    account.warnings += _lacking(unaligned, absent, bool(rows))

    features, kinds = np.frombuffer(rows, np.int64).reshape(-1, 5), list(families)
    for row in np.argsort(features[:, 0], kind="stable"):
        kind, number, place, start, end = features[row].tolist()
        name, own = names[place], numbers[place]
        if own < 0:
            account.add("no_sequence", end - start)
        elif end > genome.lengths[own]:
            raise genome.misfit(f"A repeat ends at {name}:{end:,}", _length(unaligned, own), file)
        elif end - start > _LONGEST_COPY:
            account.add("unaligned", end - start)
        else:
            meter.add(file, decompressed=end - start)
            letters = genome.read(own, start, end).translate(_GAPS_TO_N)
            origin, rest = bisect_left(before, number) - 1, genome.lengths[own] - end
            yield kinds[kind], Copy(origin, number, name, start, rest, letters)
    if lost := account.copies["no_sequence"]:
        unknown = [name for name, own in zip(names, numbers, strict=True) if own < 0]
        message = f"{genome.no_match(unknown, file)} The {lost:,} repeats on them were left out."
        account.warnings.append(Notice(code="sequences_missing", message=message))


def _length(unaligned: Unaligned, sequence: int) -> str:
    assert unaligned.genome
    return (
        f"{unaligned.genome.sequences[sequence]} has {unaligned.genome.lengths[sequence]:,} bases"
    )


def _labels_by_name(library: dict[str, bytes]) -> dict[str, Labels]:
    """RepeatMasker's libraries hold a LINE in parts, which its tables call by one name."""
    whole: dict[str, Labels] = {}
    parts: dict[str, Labels] = {}
    for label in library:
        name = label.partition("#")[0]
        whole[name] = (label,)
        key = re.sub("_(3end|5end|orf2)$", "", name.lower())
        parts[key] = (*parts.get(key, ()), label)
    return parts | {name.lower(): own for name, own in whole.items()} | whole


def _lacking(unaligned: Unaligned, absent: Counter[str], has_others: bool) -> list[Notice]:
    """Of the families that the library lacks."""
    library, table = unaligned.companions["library"].name, unaligned.tables[0].name
    names = listed([family for family, _ in absent.most_common()])
    if absent and not has_others:
        known = listed([label.partition("#")[0] for label in unaligned.library])
        raise InputError(
            f"None of its families ({names}) is in {library} ({known}). Give the library that the "
            "table was made with.",
            code="unmatched_names",
            file=table,
        )
    message = (
        f"{library} lacks {len(absent):,} of the families in {table} ({names}), so their "
        f"{absent.total():,} copies were left out. For those, give the library that the table was "
        "made with."
    )
    return [Notice(code="families_missing", message=message)] if absent else []
