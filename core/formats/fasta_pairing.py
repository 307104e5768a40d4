"""Which FASTA rows are the ancestors of which: told from the content, and never guessed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Notes
from dinucfit.core.records.letters import NOT_A_BASE, encode
from dinucfit.core.records.roles import describe_roles, named_roles, with_named_pairs
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import read_stack, sounds_ancestral, swapped

_SAMPLED_PAIRS = 64
_SAMPLED_COLUMNS = 20_000
# Random sequences differ at three columns in four.
_UNRELATED = 0.6
_RELATED = 0.5


@dataclass(frozen=True, eq=False)
class FastaFile:
    name: str
    rows: Ints


def group_files(spool: Spool, files: list[FastaFile], options: Options) -> list[list[FastaFile]]:
    """The files that are read together, or each alone."""
    if options.pairing == "files":
        if len(files) != 2 or options.outgroup:
            raise InputError(
                "pairing=files needs two FASTA files, the ancestors and then the daughters, and "
                "no outgroup. Give these, or leave pairing out.",
                code="option_not_applicable",
            )
        return [files]
    if any(len(file.rows) == 1 for file in files):
        return [files]
    is_open = len(files) == 2 and not options.pairing and not options.outgroup
    if is_open and _are_ancestors_and_daughters(spool, *files):
        return [files]
    return [[file] for file in files]


def read_fasta(
    spool: Spool, files: list[FastaFile], options: Options, notes: Notes
) -> Iterator[Batch]:
    """One group of `group_files`."""
    place = " and ".join(file.name for file in files) if len(files) < 3 else files[0].name
    is_single = [len(file.rows) == 1 for file in files]
    are_alike = is_single in ([True, True], [False, False]) and not options.outgroup
    if options.pairing == "files" or (are_alike and not options.pairing):
        return _read_two_files(spool, files, place, options, notes)
    rows = np.concatenate([file.rows for file in files])
    pairing = options.pairing
    if options.outgroup and pairing == "pairs":
        raise InputError(
            "An outgroup needs three rows side by side, not successive pairs. Leave pairing out.",
            code="option_not_applicable",
            file=place,
        )
    if not pairing and len(files) > 1 and not named_roles(options):
        if len(files) > 2 or len(files[0].rows) > 1:
            raise _ambiguous(
                f"Of these {len(files)} FASTA files some hold a single row, and it is not clear "
                "what it is aligned to. Name the ancestor, or set pairing to master (the first "
                "row of the first file is the ancestor) or to pairs.",
                None,
            )
        pairing = "master"
    if (pairing or _tell_pairing(spool, rows, place, options)) == "master":
        _check_lengths(spool, np.full_like(rows, rows[0]), rows, files)
        return read_stack(spool, rows, place, options, notes)
    if len(rows) % 2:
        raise InputError(
            f"Successive pairs need an even number of rows, but there are {len(rows):,}. Check "
            "that the file is whole.",
            code="unaligned",
            file=place,
        )
    _check_lengths(spool, rows[::2], rows[1::2], files)
    notes.reading = (
        f"Successive pairs ({len(rows) // 2:,}): the first row of each is the ancestor and the "
        "second the daughter"
    )
    if not named_roles(options):
        first, second = map(spool.names.spell, rows[:2])
        _warn_if_swapped(first, second, place, "query", notes)
    return with_named_pairs(spool.batches(rows.reshape(-1, 2).T), options, notes)


def _tell_pairing(spool: Spool, rows: Ints, place: str, options: Options) -> str:
    lengths = spool.lengths[rows]
    is_cut_off = lengths[-1] != lengths[0] and (lengths[:-1] == lengths[0]).all()
    if options.outgroup or len(rows) <= 2 or is_cut_off:
        return "master"
    if (lengths != lengths[0]).any():
        pairs_fit = lengths[:-1:2] == lengths[1::2]
        return "pairs" if pairs_fit[0] and pairs_fit.mean() > 0.5 else "master"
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
    """For an even number of rows of one length. None when both readings are plausible."""
    keys = (spool.names if named_roles(options) else spool.titles)[rows].keys
    if len(rows) > 2 and (keys[::2] == keys[0]).all() and (keys[1::2] != keys[0]).all():
        return "pairs"
    ancestral = spool.names[rows[: 2 * _SAMPLED_PAIRS]].where(sounds_ancestral)
    if len(rows) == 2 or named_roles(options) or (ancestral[0] and not ancestral[1:].any()):
        return "master"
    if (ancestral[::2] != ancestral[1::2]).all():
        return "pairs"
    firsts, seconds = rows[2::2], rows[3::2]
    to_firsts, to_seconds = (_distance(spool, rows[:1], each) for each in (firsts, seconds))
    across = min(to_firsts, to_seconds)
    within = max(_distance(spool, rows[:1], rows[1:2]), _distance(spool, firsts, seconds))
    # One ancestor before each daughter; but a single such row could be a copy without changes.
    if (to_firsts == 0 < to_seconds and len(firsts) > 1) or (across > _UNRELATED > within):
        return "pairs"
    return None if within < 0.8 * across or to_firsts < 0.5 * to_seconds else "master"


def _distance(spool: Spool, some: Ints, others: Ints) -> float:
    """The share of differing bases, in a sample. NaN when no bases face each other."""
    pairs = np.array(np.broadcast_arrays(some, others)).T
    compared = different = 0
    for pair in pairs[:: len(pairs) // _SAMPLED_PAIRS + 1].tolist():
        length = int(spool.lengths[pair].min())
        # From the middle, since chromosomes start with N.
        start, size = max(0, length - _SAMPLED_COLUMNS) // 2, min(length, _SAMPLED_COLUMNS)
        one, other = (encode(np.frombuffer(spool.read(row, start, size), np.uint8)) for row in pair)
        bases = (one | other) < NOT_A_BASE
        compared += int(bases.sum())
        different += int((bases & (one != other)).sum())
    return different / compared if compared else np.nan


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
    across = _distance(spool, first.rows, partners)
    within = _distance(spool, first.rows[:-1:2], first.rows[1::2])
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
    if not named_roles(options):
        _warn_if_swapped(ancestors.name, daughters.name, place, daughters.name, notes)
    return spool.batches(np.array([rows, partners]))


def _goes_by(spool: Spool, name: str, file: FastaFile) -> bool:
    only_row = spool.names.spell(file.rows[0]) if len(file.rows) == 1 else None
    return name in (file.name, file.name.rpartition("/")[2], only_row)


def _warn_if_swapped(ancestor: str, daughter: str, place: str, remedy: str, notes: Notes) -> None:
    if sounds_ancestral(daughter) and not sounds_ancestral(ancestor):
        evidence = f"{daughter!r} was taken as a daughter"
        notes.warnings.append(swapped(place, evidence, {"ancestor": remedy}))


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
            f"aligned{' or the file is cut off' * bool(is_cut)}. Align them first, with MAFFT or "
            "lastz, or with RepeatMasker -a for repeats.",
            code="unaligned",
            file=file.name,
            line=spool.line(other),
        )


def _ambiguous(message: str, file: str | None) -> InputError:
    return InputError(message, code="ambiguous_pairing", file=file)
