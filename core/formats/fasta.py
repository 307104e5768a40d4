"""Aligned FASTA, whose rows may have any length.

The rows of all files are first put aside in a spool. Which are the ancestors of which is then told
from their names, lengths and likeness. Where two pairings are plausible, the user is asked.
"""

import re
import string
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Format, Notes, line_sign
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.records.names import LONGEST_NAME
from dinucfit.core.records.roles import SIDES, describe_roles, named_roles, with_named_pairs
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import (
    ancestor_assumed,
    distance,
    is_library_name,
    named_ancestor,
    names_an_ancestor,
    read_stack,
    row_behind_dots,
    sounds_ancestral,
    swapped,
)

FORMAT = Format("aligned FASTA", line_sign(rb"[ \t]*>"), None)

# Pasted sequence has blanks and position numbers in it.
_NOT_LETTERS = (string.whitespace + string.digits).encode()
# A title, or a comment.
_MARK = re.compile(rb"[>;#]")
_LONGEST_TITLE = 1 << 20
_LARGEST_INDEX = 150 << 20
_SAMPLED_PAIRS = 64
# Random sequences differ at three columns in four.
_UNRELATED = 0.6
_RELATED = 0.5


@dataclass(frozen=True, eq=False)
class FastaFile:
    name: str
    rows: Ints


def spool_fasta(chunks: Iterator[bytes], file: str, spool: Spool) -> FastaFile:
    reader = _Reader(file, spool)
    for chunk in chunks:
        reader.feed(chunk)
    reader.feed(b"\n")
    reader.check_last_record()
    return FastaFile(file, np.arange(reader.first_row, len(spool)))


class _Reader:
    def __init__(self, file: str, spool: Spool) -> None:
        self._file, self._spool = file, spool
        self.first_row = len(spool)
        self._line = 1
        self._title_line = 0
        # The title or comment that is being read, if one is.
        self._marked: bytes | None = None
        self._preamble = b""

    def feed(self, chunk: bytes) -> None:
        has_comments = b";" in chunk or b"#" in chunk
        place = 0
        while place < len(chunk):
            if self._marked is None:
                end = chunk.find(b">", place)
                end = len(chunk) if end < 0 else end
                if has_comments and (mark := _MARK.search(chunk, place, end)):
                    end = mark.start()
                self._add_letters(chunk[place:end])
                self._marked = b"" if end < len(chunk) else None
                place = end
            else:
                end = chunk.find(b"\n", place)
                self._marked += chunk[place : len(chunk) if end < 0 else end]
                if len(self._marked) > _LONGEST_TITLE:
                    raise self._error("This title is over 1 MB long. Put the row on the next line.")
                if end < 0:
                    return
                if self._marked.startswith(b">"):
                    self._start_record(self._marked[1:].strip())
                self._marked, place = None, end

    def _start_record(self, title: bytes) -> None:
        self.check_last_record(another_follows=True)
        if self._spool.index_bytes > _LARGEST_INDEX:
            raise InputError(
                f"The input has too many FASTA records (over {len(self._spool):,}). Join them "
                "into fewer rows with an N between them, or give them as AXT or MAF.",
                code="too_large",
                file=self._file,
            )
        title = title or f"row{len(self._spool) - self.first_row + 1}".encode()
        self._spool.start_row(title, len(title[:LONGEST_NAME].split()[0]), self._line)
        self._title_line = self._line

    def _add_letters(self, text: bytes) -> None:
        letters = text.translate(None, _NOT_LETTERS)
        if not self._title_line:
            self._preamble = (self._preamble + text)[-_LONGEST_TITLE:]
        elif letters.translate(None, LETTERS):
            foreign = letters.translate(None, LETTERS)[:1]
            line = self._line + text.count(b"\n", 0, text.find(foreign))
            if foreign == b"=":
                self._line = line
                raise self._error("An '=' is no base. If it ends a block, set format to xmfa.")
            raise not_dna(letters, self._file, line)
        else:
            self._spool.extend_row(letters)
        self._line += text.count(b"\n")

    def check_last_record(self, another_follows: bool = False) -> None:
        if self._title_line and self._spool.last_row_is_empty:
            self._line = self._title_line
            if another_follows:
                raise self._error("This record has no sequence. Remove its title line.")
            raise self._error("The last record has no sequence: the file seems to be cut off.")
        if not self._title_line:
            if re.search(rb"(?im)^[ \t]*[ACGTUN-]{20,}[ \t]*$", self._preamble):
                raise self._error("There is sequence before the first title. Add a '>name' line.")
            if not another_follows:
                raise self._error("This is not FASTA: no line starts with '>'.")

    def _error(self, message: str) -> InputError:
        return InputError(message, code="malformed", file=self._file, line=self._line)


# Which rows belong together


def group_files(spool: Spool, files: list[FastaFile], options: Options) -> list[list[FastaFile]]:
    """The files that are read together, or each alone."""
    if options.pairing == "files":
        if len(files) != 2 or options.infers_ancestor:
            raise InputError(
                "pairing=files needs two FASTA files, the ancestors and then the daughters, and "
                "no outgroup. Give these, or leave pairing out.",
                code="option_not_applicable",
            )
        return [files]
    if any(len(file.rows) == 1 for file in files):
        return [files]
    is_open = len(files) == 2 and not options.pairing and not options.infers_ancestor
    if is_open and _are_ancestors_and_daughters(spool, *files):
        return [files]
    return [[file] for file in files]


def read_fasta(
    spool: Spool, files: list[FastaFile], options: Options, notes: Notes
) -> Iterator[Batch]:
    """One group of `group_files`."""
    place = " and ".join(file.name for file in files) if len(files) < 3 else files[0].name
    is_single = [len(file.rows) == 1 for file in files]
    are_alike = is_single in ([True, True], [False, False]) and not options.infers_ancestor
    if options.pairing == "files" or (are_alike and not options.pairing):
        return _read_two_files(spool, files, place, options, notes)
    rows = np.concatenate([file.rows for file in files])
    pairing = options.pairing
    if not pairing and len(files) > 1 and not named_roles(options):
        is_clear = len(files) == 2 and len(files[0].rows) == 1
        if not is_clear and named_ancestor(map(spool.names.spell, rows)) is None:
            raise _ambiguous(
                f"Of these {len(files)} FASTA files some hold a single row, and it is not clear "
                "what it is aligned to. Name the ancestor, or set pairing to master (the first "
                "row of the first file is the ancestor) or to pairs.",
                None,
            )
        pairing = "master"
    if (pairing or _tell_pairing(spool, rows, place, options)) == "master":
        _check_lengths(spool, np.full_like(rows, rows[0]), rows, files)
        return read_stack(spool, rows, place, options, notes, is_fasta=True)
    return _read_pairs(spool, rows, files, place, options, notes)


def _read_pairs(
    spool: Spool, rows: Ints, files: list[FastaFile], place: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    if len(rows) % 2:
        raise InputError(
            f"Successive pairs need an even number of rows, but there are {len(rows):,}. Check "
            "that the file is whole. For unaligned copies, set pairing to unaligned.",
            code="unaligned",
            file=place,
        )
    _check_lengths(spool, rows[::2], rows[1::2], files)
    notes.reading = (
        f"Successive pairs ({len(rows) // 2:,}): the first row of each is the ancestor and the "
        "second the daughter"
    )
    if not named_roles(options) and _come_second(spool, rows[::2], rows[1::2]):
        rows = rows.reshape(-1, 2)[:, ::-1].ravel()
        notes.reading = f"Successive pairs ({len(rows) // 2:,}): the second row is the ancestor"
    first, second = map(spool.names.spell, rows[:2])
    if not named_roles(options) and sounds_ancestral(second) and not sounds_ancestral(first):
        evidence = f"{second!r} was taken as a daughter"
        notes.warnings.append(swapped(place, evidence, {"ancestor": "query"}))
    elif not options.ancestor and not _are_named_as_ancestors(spool, rows[::2], rows[1::2]):
        taken, longest = "the first row of each pair", int(spool.lengths[rows].max())
        notes.warnings.append(ancestor_assumed(place, taken, "target", longest))
    return with_named_pairs(spool.batches(rows.reshape(-1, 2).T), options, notes)


def _tell_pairing(spool: Spool, rows: Ints, place: str, options: Options) -> str:
    lengths = spool.lengths[rows]
    is_cut_off = lengths[-1] != lengths[0] and (lengths[:-1] == lengths[0]).all()
    if options.infers_ancestor or len(rows) <= 2 or is_cut_off:
        return "master"
    if (lengths != lengths[0]).any():
        pairs_fit = lengths[:-1:2] == lengths[1::2]
        return "pairs" if pairs_fit[0] and pairs_fit.mean() > 0.5 else "master"
    if b"." in spool.read(rows[2], 0, 1000) and row_behind_dots(spool, rows) is not None:
        return "master"
    # An odd number may be pairs that were cut off, which the caller then refuses.
    pairing = _pairing_by_content(spool, rows[: len(rows) // 2 * 2], options)
    if pairing or len(rows) % 2:
        return pairing or "master"
    raise _ambiguous(
        f"The {len(rows):,} rows have one length, and may be a master with its copies or "
        "successive ancestor and daughter pairs. Set pairing to master or to pairs, or name the "
        "ancestor.",
        place,
    )


def _pairing_by_content(spool: Spool, rows: Ints, options: Options) -> str | None:
    """For an even number of rows of one length. None when both pairings are plausible."""
    keys = (spool.names if named_roles(options) else spool.titles)[rows].keys
    if len(rows) > 2 and (keys[::2] == keys[0]).all() and (keys[1::2] != keys[0]).all():
        return "pairs"
    # `target` and `query` stand for the sides of a pair, unless a row is called so.
    sides = set(named_roles(options).values()) & {name for side in SIDES for name in side}
    if sides and not spool.names[rows].where(sides.__contains__).any():
        return "pairs"
    ancestral = spool.names[rows[: 2 * _SAMPLED_PAIRS]].where(sounds_ancestral)
    if len(rows) == 2 or named_roles(options) or (ancestral[0] and not ancestral[1:].any()):
        return "master"
    if (ancestral[::2] != ancestral[1::2]).all():
        return "pairs"
    if named_ancestor(map(spool.names.spell, rows)) is not None:
        return "master"
    firsts, seconds = rows[2::2], rows[3::2]
    to_firsts, to_seconds = (distance(spool, rows[:1], each) for each in (firsts, seconds))
    across = min(to_firsts, to_seconds)
    within = max(distance(spool, rows[:1], rows[1:2]), distance(spool, firsts, seconds))
    # One ancestor before each daughter; but a single such row could be a copy without changes.
    if (to_firsts == 0 < to_seconds and len(firsts) > 1) or (across > _UNRELATED > within):
        return "pairs"
    return None if within < 0.8 * across or to_firsts < 0.5 * to_seconds else "master"


def _are_ancestors_and_daughters(spool: Spool, first: FastaFile, second: FastaFile) -> bool:
    """Or else two alignments that are to be pooled."""
    lengths = [spool.lengths[file.rows] for file in (first, second)]
    share_names = np.isin(spool.names[first.rows].keys, spool.names[second.rows].keys).any()
    if not all(map(_stands_alone, lengths)):
        return bool(share_names or np.array_equal(lengths[0], lengths[1]))
    roles = spool.names[first.rows[:2]].where(sounds_ancestral)
    if not share_names or roles[0] != roles[1]:
        return False
    partners = _partners(spool, first.rows, second.rows)
    if partners is None or (spool.lengths[first.rows] != spool.lengths[partners]).any():
        return False
    across = distance(spool, first.rows, partners)
    within = distance(spool, first.rows[:-1:2], first.rows[1::2])
    if across < _RELATED and within > _UNRELATED:
        return True
    if across == 0 or (across > _UNRELATED and within < _RELATED):
        return False
    if sounds_ancestral(first.name) != sounds_ancestral(second.name):
        return True
    raise _ambiguous(
        f"{first.name} and {second.name} have rows of the same names and lengths. Set pairing to "
        "files if they are the ancestors and the daughters, or to master or pairs if each is an "
        "alignment of its own.",
        None,
    )


def _stands_alone(lengths: Ints) -> bool:
    in_pairs = len(lengths) % 2 == 0 and (lengths[::2] == lengths[1::2]).all()
    return bool(in_pairs or (lengths == lengths[0]).all())


def _partners(spool: Spool, rows: Ints, others: Ints) -> Ints | None:
    """For each row the other of its name. Names that repeat must come in the same order."""
    keys, other_keys = spool.names[rows].keys, spool.names[others].keys
    if np.array_equal(keys, other_keys) or len(rows) == len(others) == 1:
        return others
    order, other_order = np.argsort(keys), np.argsort(other_keys)
    if not np.array_equal(keys[order], other_keys[other_order]) or len(set(keys)) < len(keys):
        return None
    partners = np.empty_like(rows)
    partners[order] = others[other_order]
    return partners


def _read_two_files(
    spool: Spool, files: list[FastaFile], place: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    for role, name in named_roles(options).items():
        if not _goes_by(spool, name, files[role == "daughter"]):
            files = files[::-1]
    for role, name in named_roles(options).items():
        if not _goes_by(spool, name, files[role == "daughter"]):
            raise InputError(
                f"With a file of ancestors and a file of daughters, {role} must be the name of "
                f"one of the files, not {name!r}. To choose a row, set family.",
                code="unknown_name",
                choices=[file.name for file in files],
            )
        notes.found.add(role)
    if not named_roles(options) and _come_second(spool, files[0].rows, files[1].rows):
        files = files[::-1]
    ancestors, daughters = files
    rows = ancestors.rows
    partners = _partners(spool, rows, daughters.rows)
    if len(rows) == 1:
        rows, partners = np.full_like(daughters.rows, rows[0]), daughters.rows
    if partners is None:
        some, others = (set(spool.names[file.rows].distinct[0]) for file in files)
        fault = f"Only one has {listed(sorted(some ^ others))}" if some != others else ""
        raise InputError(
            "Ancestors and daughters are matched by name, so both files need the same names, "
            f"once each. {fault or 'Some names repeat, in different orders'}.",
            code="unmatched_names",
            file=place,
        )
    _check_lengths(spool, rows, partners, files)
    notes.reading = describe_roles({"ancestor": ancestors.name, "daughter": daughters.name})
    notes.reading += ", with rows matched by name" * (len(ancestors.rows) > 1)
    if not options.ancestor and not sounds_ancestral(ancestors.name):
        if not options.daughter and sounds_ancestral(daughters.name):
            evidence = f"{daughters.name!r} was taken as a daughter"
            notes.warnings.append(swapped(place, evidence, {"ancestor": daughters.name}))
        elif not _are_named_as_ancestors(spool, rows, partners):
            name, longest = ancestors.name, int(spool.lengths[rows].max())
            notes.warnings.append(ancestor_assumed(place, name, name, longest))
    return spool.batches(np.array([rows, partners]))


def _goes_by(spool: Spool, name: str, file: FastaFile) -> bool:
    only_row = spool.names.spell(file.rows[0]) if len(file.rows) == 1 else None
    return name in (file.name, file.name.rpartition("/")[2], only_row)


def _come_second(spool: Spool, firsts: Ints, seconds: Ints) -> bool:
    """Whether the names plainly show that the ancestors are the second rows."""
    some, others = (spool.names[each[:_SAMPLED_PAIRS]] for each in (firsts, seconds))
    is_taken = some.where(sounds_ancestral) | some.where(is_library_name)
    return bool(others.where(names_an_ancestor).all() and not is_taken.any())


def _are_named_as_ancestors(spool: Spool, rows: Ints, partners: Ints) -> bool:
    """By their words, or because they recur with daughters of other names, as a consensus does."""
    names, others = (spool.names[each[:_SAMPLED_PAIRS]].distinct[0] for each in (rows, partners))
    is_named = all(sounds_ancestral(name) or is_library_name(name) for name in names)
    return is_named or 2 * len(names) <= len(others)


def _check_lengths(spool: Spool, some: Ints, others: Ints, files: list[FastaFile]) -> None:
    unequal = np.flatnonzero(spool.lengths[some] != spool.lengths[others])
    if len(unequal):
        one, other = some[unequal[0]], others[unequal[0]]
        file = next(file for file in files if other in file.rows)
        is_cut = len(unequal) == 1 and other == file.rows[-1]
        is_cut &= spool.lengths[other] < spool.lengths[one]
        raise InputError(
            f"The row {spool.names.spell(other)!r} has {spool.lengths[other]:,} columns, but "
            f"{spool.names.spell(one)!r} has {spool.lengths[one]:,}, so the sequences are not "
            f"aligned{' or the file is cut off' * bool(is_cut)}. If they are unaligned copies of a "
            "repeat, set pairing to unaligned, and dinucfit aligns them. If this is a genome, add "
            "the table of its repeats and their library. Align long sequences with lastz or "
            "minimap2.",
            code="unaligned",
            file=file.name,
            line=spool.line(other),
        )


def _ambiguous(message: str, file: str | None) -> InputError:
    return InputError(message, code="ambiguous_pairing", file=file, option="pairing")
