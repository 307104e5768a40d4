# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""MAF: blocks of an `a` line and an `s` line for each row."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cython
import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints, views
from dinucfit.core.formats.newick import header_tree
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.ancestors import AncestralRows
from dinucfit.core.records.batch import MOST_ROW_NAMES, Batch, Format, Notes, line_sign
from dinucfit.core.records.genomes import Genomes, may_be_a_species, names_a_species
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import (
    LONGEST_CONSENSUS,
    SIDES,
    answers_to,
    describe_roles,
    named_roles,
    roles_of,
)
from dinucfit.core.records.species import Species, ancestors_left_out, given_tree, uses_coordinates
from dinucfit.core.records.words import OddRecords, Words, blocks_of
from dinucfit.core.result.base import Notice

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Table: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)

_SIGN = rb"[ \t]*(?:##maf\b|s[ \t]+\S+[ \t]+\d+[ \t]+\d+[ \t]+[-+?][ \t]+\d+[ \t])"
_SOURCE, _START, _SIZE, _STRAND, _SOURCE_SIZE, _TEXT = range(1, 7)
_FIRST_IS_USED = "; of several rows of one species, a block's first is used"


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    """Yield the blocks as records, with a row for each role or for each species of the tree."""
    roles = (_Tips if options.tree else _Roles)(member, options, notes)
    displaced = OddRecords()
    fewest_rows = None
    for words in blocks_of(member.chunks, re.compile(rb"\n[ \t]*a[\s#]"), member.name):
        openers, bounds, rows, lengths = _blocks(words)
        if not len(openers):
            continue
        heights = np.diff(bounds)
        if len(earlier := heights[: len(heights) - words.is_last]):
            fewest_rows = min(earlier.min(), fewest_rows or earlier.min())
        if words.is_last:
            _check_ending(words, heights[len(heights) - 1], fewest_rows or 0, notes)
        notes.has_scores = notes.has_scores and b"score=" in words.text
        kept, chosen = roles.choose(words, rows, bounds, lengths)
        # A crowded file is refused, and is read on only to list its species.
        if kept.any() and isinstance(roles, _Tips):
            filled = np.where(chosen < 0, chosen.max(axis=0), chosen)
            scores = _scores(words, openers[kept], filled[0]) if options.best_hits else None
            batch = _batch(words, filled, lengths[kept], scores, displaced)
            batch.high[chosen < 0], batch.reverse[chosen < 0] = -1, False
            yield replace(batch, species=tuple(roles.species.names))
        elif kept.any() and not notes.crowded:
            scores = _scores(words, openers[kept], chosen[0]) if options.best_hits else None
            batch = _batch(words, chosen, lengths[kept], scores, displaced)
            yield replace(batch, has_guide=len(chosen) > len(roles_of(options)))
    notes.warnings += displaced.warn("coordinates_disagree")
    roles.describe()


FORMAT = Format("MAF", line_sign(_SIGN), read, "genome", located=True)


def _species_of(genomes: Genomes, labels: list[str], label_of_row: Ints, bounds: Ints) -> list[str]:
    """Return the species in each name of a row. The blocks show where its name ends."""
    longest = [genomes.longest(label) for label in labels]
    if genomes.in_doubt(longest):
        for block in np.split(label_of_row, bounds[1:]):
            genomes.note_block(longest[label] for label in block)
    return [genomes.of(name) for name in longest]


def _find_blocks(
    text: Text, first: Numbers, starts: Numbers, ends: Numbers, found: Table
) -> tuple[int, int, int]:
    """Fills the four arrays of `_blocks`. Returns the blocks, the rows, and a faulty line or -1."""
    line: Index
    word: Index
    start: Index
    size: Index
    blocks: Index = 0
    rows: Index = 0
    wrong: Index = -1
    initial: cython.uchar
    with cython.nogil:
        for line in range(first.shape[0] - 1):
            word = first[line]
            start, size = starts[word], ends[word] - starts[word]
            initial = text[start]
            # Ensembl writes `a# id: 1`, and the score on a line of its own.
            if initial == ord("a") and (size == 1 or text[start + 1] == ord("#")):
                found[0, blocks], found[1, blocks], found[3, blocks] = word, rows, 0
                blocks += 1
            elif initial == ord("s") and size == 1:
                if not blocks or first[line + 1] - word != 7:
                    wrong = line
                    break
                size = ends[word + 6] - starts[word + 6]
                if found[3, blocks - 1] not in (0, size):
                    wrong = line
                    break
                found[2, rows], found[3, blocks - 1] = word, size
                rows += 1
            # Other lines that start with one letter (i, e, q, LAST's p) annotate the rows.
            elif blocks and not (
                initial == ord("#")
                or (size == 1 and ord("a") <= initial <= ord("z"))
                or (size >= 5 and initial == ord("t") and text[start + 4] == ord("k"))
                or (size >= 6 and initial == ord("s") and text[start + 5] == ord("="))
            ):
                wrong = line
                break
        found[1, blocks] = rows
    return blocks, rows, wrong


def _blocks(words: Words) -> tuple[Ints, Ints, Ints, Ints]:
    """The first word of each `a` line, the bounds of the blocks' rows, the first word of each
    row, and the columns of each block."""
    found = np.empty((4, words.lines + 1), np.int64)
    blocks, rows, line = _find_blocks(
        *views(words.text, words.first, words.starts, words.ends, found)
    )
    if line < 0:
        return found[0, :blocks], found[1, : blocks + 1], found[2, :rows], found[3, :blocks]
    if words.word(words.first[line]) != b"s":
        message = f"Expected a line that starts with a, s, i, e or q: {words.quote(line)}."
    elif not blocks:
        message = "This row has no 'a' line before it."
    elif words.count(line) != _TEXT + 1:
        message = (
            "An 's' line has seven fields (s, source, start, size, strand, source size and the "
            f"row), but this one has {words.count(line)}."
        )
    else:
        own, above = words.lengths(words.first[line] + _TEXT), found[3, blocks - 1]
        message = f"This row has {own:,} columns, but the one above has {above:,}."
    raise words.fault(line, message)


def _check_ending(words: Words, rows: int, fewest_before: int, notes: Notes) -> None:
    last = words.lines - 1
    if rows == 0:
        raise words.fault(last, "The last block has no rows.")
    is_closed = words.next_line_number - words.line_number(words.first[last]) > 2
    if rows < fewest_before and not is_closed and words.start_of(last, 1) != b"#":
        message = (
            f"{words.file} may be cut off: its last block has fewer rows than any other, and no "
            "blank line closes it. Check that the file is whole."
        )
        notes.warnings.append(Notice(code="maybe_truncated", message=message))


def _choose_rows(
    is_pairwise: cython.bint,
    bounds: Numbers,
    genomes: Numbers,
    answers: Table,
    order: Numbers,
    places: Numbers,
    chosen: Table,
    duplicates: Numbers,
) -> bool:
    """Give each role a row in each block, or -1. Returns whether a genome is left without a role.

    A named role, whose place is not -2, takes the first row that answers to the name, or else the
    row at its place (target or query). Any other role takes the first row of a genome that has no
    role yet or, in a self-alignment, the next row. `duplicates` gets a further row of a role's
    genome, where the block has one.
    """
    block: Index
    step: Index
    role: Index
    row: Index
    other: Index
    spare: Index
    is_used: cython.bint
    is_taken: cython.bint
    is_crowded: cython.bint = False
    with cython.nogil:
        for block in range(duplicates.shape[0]):
            # The step after the last role looks at the rows that are left.
            for step in range(order.shape[0] + 1):
                role, spare = order[step] if step < order.shape[0] else -1, -1
                for row in range(bounds[block], bounds[block + 1]):
                    is_used = is_taken = False
                    for other in range(step):
                        if chosen[order[other], block] >= 0:
                            is_used |= chosen[order[other], block] == row
                            is_taken |= genomes[chosen[order[other], block]] == genomes[row]
                            is_taken |= answers[order[other], row] > 0
                    if is_used:
                        continue
                    if role < 0:
                        is_crowded |= not is_taken
                        if is_taken:
                            duplicates[block] = row
                    elif answers[role, row] > 0 if places[role] != -2 else not is_taken:
                        chosen[role, block] = row
                        break
                    elif spare < 0 or row - bounds[block] == places[role]:
                        spare = row
                if role >= 0 and is_pairwise and chosen[role, block] < 0:
                    chosen[role, block] = spare
    return is_crowded


class _Roles:
    """Chooses the rows of each block, and notes which genomes the file has."""

    def __init__(self, member: Member, options: Options, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self._ancestral = AncestralRows(options, [given_tree(header_tree(member.head))])
        self._roles, self._named = roles_of(options), named_roles(options)
        self._genomes = Genomes(self._named.values())
        by_place = {name: place for place, side in enumerate(SIDES) for name in side}
        self._is_pairwise = not options.outgroup and set(self._named.values()) <= set(by_place)
        names = [self._named.get(role) for role in self._roles]
        self._places = np.array([by_place.get(name, -1) if name else -2 for name in names])
        self._order = np.argsort(self._places == -2, kind="stable")
        self._guide = None if options.coordinates in self._roles else options.coordinates
        # Ordered sets of the longest names, since where a genome's name ends is known last.
        self._seen: dict[str, None] = {}
        self._filled: dict[str, set[str]] = {}
        self._duplicated: set[str] = set()

    def choose(self, words: Words, rows: Ints, bounds: Ints, lengths: Ints) -> tuple[Bools, Ints]:
        """Which blocks are counted, and the first word of their rows by role."""
        if self._options.outgroup and not self._options.sister:
            rows, bounds = self._without_ancestors(words, rows, bounds)
        notes, sources = self._notes, words.names(rows + _SOURCE)
        labels, label_of_row = sources.distinct
        longest = [self._genomes.longest(label) for label in labels]
        if len(self._seen) < MOST_ROW_NAMES:
            self._seen.update(dict.fromkeys(longest))
        species = _species_of(self._genomes, labels, label_of_row, bounds)
        genomes = np.unique(species, return_inverse=True)[1]

        answers = np.zeros((len(self._roles), len(rows)), np.int64)
        for index, role in enumerate(self._roles):
            if name := self._named.get(role):
                answers[index] = np.array([answers_to(name, each) for each in labels])[label_of_row]
                if self._is_pairwise or answers[index].any():
                    notes.found.add(role)
        chosen, duplicates = np.full((len(answers), len(lengths)), -1), np.full(len(lengths), -1)
        is_crowded = _choose_rows(
            self._is_pairwise,
            *views(bounds, genomes[label_of_row], answers, self._order, self._places),
            *views(chosen, duplicates),
        )
        notes.crowded |= is_crowded and (self._is_pairwise or len(self._named) < len(self._roles))

        kept: Bools = chosen.min(axis=0) >= 0
        notes.leave_out("gap", lengths[~kept])
        if not (self._is_pairwise and self._named):
            self._note_unnamed(words, rows, sources, chosen[:, kept])
        if self._guide:
            chosen = np.vstack([chosen, self._guide_rows(sources, bounds, chosen)])
            notes.leave_out("filter", lengths[kept & (chosen[len(answers)] < 0)])
            kept &= chosen[len(answers)] >= 0
        repeated = kept & (duplicates >= 0)
        if self._options.single_copy:
            notes.leave_out("filter", lengths[repeated])
            kept &= ~repeated
        else:
            notes.duplicate_columns += int(lengths[repeated].sum())
            self._duplicated.update(longest[i] for i in set(label_of_row[duplicates[repeated]]))
        return kept, rows[chosen[:, kept]]

    def _without_ancestors(self, words: Words, rows: Ints, bounds: Ints) -> tuple[Ints, Ints]:
        """Return the rows and the blocks' bounds without the ancestral rows: none is a sister."""
        sources, genomes = words.names(rows + _SOURCE), self._genomes
        is_ancestral = sources.where(self._ancestral.has)
        if self._guide:
            is_ancestral &= ~sources.where(partial(answers_to, self._guide))
        labels = sources[is_ancestral].distinct[0]
        self._notes.add_ancestral_rows(genomes.of(genomes.longest(label)) for label in labels)
        kept = np.flatnonzero(~is_ancestral)
        return rows[kept], np.searchsorted(kept, bounds)

    def _guide_rows(self, sources: Names, bounds: Ints, chosen: Ints) -> Ints:
        """In each block the row of the species that gives coordinates, or -1. Of several it is the
        one with a role, or else the first."""
        answers = sources.where(partial(answers_to, self._guide or ""))
        if answers.any():
            self._notes.found.add("coordinates")
        rows = np.append(np.flatnonzero(answers), len(answers))
        first = rows[np.searchsorted(rows, bounds[: len(bounds) - 1])]
        guides = np.where(first < bounds[1:], first, -1)
        for own in chosen:
            guides = np.where(np.append(answers, False)[own], own, guides)
        return guides

    def _note_unnamed(self, words: Words, rows: Ints, sources: Names, chosen: Ints) -> None:
        """Bare names in a pair may vary, as those of repeats and chromosomes do; but not when both
        sound like species, and the first row's sequence is too long for a consensus."""
        labels, label_of_row = sources.distinct
        is_species = sources.where(names_a_species)[chosen] | bool(self._options.outgroup)
        bare = np.flatnonzero(sources.where(may_be_a_species)[chosen].all(axis=0))
        sizes = words.numbers(rows[chosen[0, bare]] + _SOURCE_SIZE)
        is_species[:, bare[sizes > LONGEST_CONSENSUS]] = True
        for role, own, telling in zip(self._roles, chosen, is_species, strict=True):
            if role not in self._named:
                used = np.flatnonzero(np.bincount(label_of_row[own[telling]]))
                filled = self._filled.setdefault(role, set())
                filled.update(self._genomes.longest(labels[label]) for label in used)

    def describe(self) -> None:
        notes, named, genome = self._notes, self._named, self._genomes.of
        notes.add_rows(map(genome, self._seen))
        notes.duplicate_species = set(map(genome, self._duplicated))
        for role, longest in self._filled.items():
            notes.fill(role, map(genome, longest))
        names = {}
        defaults = ("The first row of each block", "the second row", "")
        for role, default in zip(self._roles, defaults, strict=False):
            inferred = min(notes.filled.get(role) or [""])
            names[role] = named.get(role) or inferred or ("the other row" if named else default)
        notes.reading = describe_roles(names) + ancestors_left_out(notes)
        if notes.duplicate_columns:
            notes.reading += _FIRST_IS_USED


class _Tips:
    """Like `_Roles`, with a row or -1 for each species of a tree that has come so far."""

    def __init__(self, member: Member, options: Options, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self._genomes = Genomes(filter(None, (options.daughter, options.outgroup)))
        self.species = Species(options, notes, member.name, header_tree(member.head))

    def choose(self, words: Words, rows: Ints, bounds: Ints, lengths: Ints) -> tuple[Bools, Ints]:
        notes = self._notes
        labels, label_of_row = words.names(rows + _SOURCE).distinct
        names = _species_of(self._genomes, labels, label_of_row, bounds)
        numbers = np.array(list(map(self.species.number, names, labels)), np.int64)
        own = np.flatnonzero(numbers[label_of_row] >= 0)
        cells = (
            numbers[label_of_row[own]] * len(lengths) + np.searchsorted(bounds, own, "right") - 1
        )
        cells, firsts, times = np.unique(cells, return_index=True, return_counts=True)
        chosen = np.full((max(len(self.species.names), 1), len(lengths)), -1)
        chosen.flat[cells] = rows[own[firsts]]

        kept: Bools = (chosen >= 0).sum(axis=0) > 1
        notes.leave_out("gap", lengths[~kept])
        species, blocks = np.divmod(cells[times > 1], len(lengths))
        repeated = np.isin(np.arange(len(lengths)), blocks)
        unwanted = (chosen[0] < 0) & uses_coordinates(self._options)
        unwanted |= repeated & self._options.single_copy
        notes.leave_out("filter", lengths[kept & unwanted])
        kept &= ~unwanted
        notes.duplicate_columns += int(lengths[kept & repeated].sum())
        notes.duplicate_species.update(self.species.names[k] for k in set(species[kept[blocks]]))
        return kept, chosen[:, kept]

    def describe(self) -> None:
        self.species.describe()
        if self._notes.duplicate_columns:
            self._notes.reading = f"{self._notes.reading}{_FIRST_IS_USED}"


def _batch(
    words: Words, rows: Ints, lengths: Ints, scores: Floats | None, displaced: OddRecords
) -> Batch:
    bases = words.check_rows(rows + _TEXT)
    start, size = words.numbers(np.array([rows + _START, rows + _SIZE]))
    # Cactus has written wrong sizes into published alignments, so these are not refused.
    displaced.add(words, rows[0, (bases != size).any(axis=0)])
    strands = words.marks(rows + _STRAND)
    reverse = strands == ord("-")
    for row in np.sort(rows[~reverse & (strands != ord("+")) & (strands != ord("?"))])[:1]:
        raise words.error(row, "The strand of a row must be + or -.")
    start[reverse] = words.numbers(rows[reverse] + _SOURCE_SIZE) - (start + size)[reverse]
    names, places = tuple(map(words.names, rows + _SOURCE)), words.starts[rows + _TEXT]
    return Batch(
        words.text, places, lengths, names, start + 1, start + size, reverse, scores=scores
    )


def _scores(words: Words, openers: Ints, first_rows: Ints) -> Floats:
    scores = []
    for opener, row in zip(openers.tolist(), first_rows.tolist(), strict=True):
        fields = (word for word in range(opener, row) if words.word(word).startswith(b"score="))
        if (word := next(fields, None)) is None:
            message = "This block has no score, so best_hits cannot rank it. Turn best_hits off."
            raise words.error(opener, message, "option_not_applicable")
        scores.append(words.score(word, b"score="))
    return np.array(scores)
