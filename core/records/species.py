"""Which tip of the tree each row stands for."""

import re
from collections.abc import Sequence
from functools import lru_cache

from dinucfit.core.errors import InputError
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Notes
from dinucfit.core.records.roles import answers_to
from dinucfit.core.trees import FEWEST_SPECIES, INFER, MOST_SPECIES, Node, parse_newick

_NAMES_SHOWN = 40


@lru_cache(maxsize=4)
def given_tree(text: str | None) -> Node | None:
    """While counting, the option `tree` is a Newick text or asks for an inferred tree."""
    return None if text in (None, INFER) else parse_newick(text or "")


class Species:
    """Numbers the species as they come. The first gives the strand and the coordinates."""

    def __init__(self, options: Options, notes: Notes, file: str) -> None:
        self._notes, self._file, self._tree = notes, file, given_tree(options.tree)
        self._tips = {_plain(tip): tip for tip in self._tree.tips} if self._tree else {}
        roles = {"daughter": options.daughter, "outgroup": options.outgroup}
        guide = roles.get(options.coordinates or "daughter", options.coordinates)
        self._named = list(filter(None, [guide, *roles.values()]))
        self.names = [guide] if guide else []
        self._uses_coordinates = uses_coordinates(options)
        for name in self._named if self._tree else ():
            if name not in (tips := list(self._tips.values())):
                raise unknown_name("tip of the tree", name, tips, code="unknown_name")

    def number(self, species: str, *labels: str) -> int:
        """Of the row with these labels, or -1. Without a tree, `species` is its name."""
        found = next((name for name in self._named if answers_to(name, labels[0])), species)
        if self._tree:
            tips = (self._tips.get(start) for label in labels for start in _starts(label))
            found = next(filter(None, tips), "")
        self._notes.add_rows([found or species])
        if not found:
            return -1
        if found not in self.names:
            self.names.append(found)
            check_limit(self.names, self._file)
        self._notes.found.add(f"tip {found}")
        return self.names.index(found)

    def describe(self) -> None:
        self._notes.reading = "Each species is a tip of the tree"
        if self._uses_coordinates and self.names:
            self._notes.reading += f", and {self.names[0]} gives the coordinates"


def uses_coordinates(options: Options) -> bool:
    return bool(options.regions or options.exclude or options.soft_masked or options.by)


def _plain(name: str) -> str:
    """A blank and an underscore are alike in Newick."""
    return name.replace("_", " ")


def _starts(label: str) -> list[str]:
    """The whole name, and then its parts before a dot or a #, the longest first."""
    ends = [len(label), *reversed([mark.start() for mark in re.finditer("[.#]", label)])]
    return [_plain(label[:end]) for end in ends]


def check_limit(species: Sequence[str], file: str | None = None) -> None:
    if len(species) > MOST_SPECIES:
        raise InputError(
            f"A tree may have {MOST_SPECIES} of the alignment's species, and this has more. Give a "
            "tree of those that you need; the other rows are then left out. Or name a daughter, "
            "its sister and an outgroup.",
            code="too_many_species",
            file=file,
        )


def check_tips(options: Options, notes: Notes, file: str | None) -> list[str]:
    """The rows that are not on the tree. Either side may have more names than the other, but where
    both have, some are probably spelled in two ways."""
    tree, rows = given_tree(options.tree), list(notes.rows)
    matched = [name for name in rows if f"tip {name}" in notes.found]
    others = [name for name in rows if name not in matched]
    if tree and others and (lacking := [tip for tip in tree.tips if tip not in matched]):
        raise InputError(
            f"The names do not match. Only the tree has {listed(lacking, _NAMES_SHOWN)}. Only the "
            f"alignment has {listed(others, _NAMES_SHOWN)}. Spell them alike, or take the first "
            "ones out of the tree.",
            code="names_do_not_match",
            file=file,
            choices=rows,
        )
    for name in filter(None, (options.daughter, options.outgroup, options.coordinates)):
        if name not in (*matched, "daughter", "outgroup"):
            raise unknown_name("row or species", name, rows, code="unknown_name", file=file)
    if len(matched) < FEWEST_SPECIES:
        raise InputError(
            f"A tree needs {FEWEST_SPECIES} species or more, but there are only {listed(matched)}. "
            "Give an alignment and a tree of more species, or name an ancestor instead.",
            code="too_few_rows",
            file=file,
        )
    return others
