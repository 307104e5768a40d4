"""Which tip of the tree each row stands for."""

from collections.abc import Collection, Sequence
from functools import lru_cache

from dinucfit.core.errors import InputError
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.ancestors import AncestralRows, NodeNames
from dinucfit.core.records.batch import Notes
from dinucfit.core.records.roles import answers_to
from dinucfit.core.trees import FEWEST_SPECIES, INFER, MOST_SPECIES, Node, is_rooted, parse_newick

_NAMES_SHOWN = 40
_NAMING_OPTIONS = ("daughter", "outgroup", "coordinates")
# In `Notes.found`: the tree is the one that the aligner wrote into the file.
_OWN_TREE = "own tree"


@lru_cache(maxsize=4)
def given_tree(text: str | None) -> Node | None:
    """While counting, the option `tree` is a Newick text or asks for an inferred tree."""
    return None if text in (None, INFER) else parse_newick(text or "")


def spelled_as_named(text: str | None, options: Options) -> str | None:
    """Return the tree with the tips that options name spelled as there.

    The user knows a row as `a@b`, say, and IQ-TREE has made `a_b` of it.
    """
    if not text or not (tree := given_tree(text)):
        return text
    tips, named = NodeNames(tree.tips), [getattr(options, each) for each in _NAMING_OPTIONS]
    spellings = {
        tip: name for name in filter(None, named) if (tip := tips.like(name)) and tip not in named
    }
    return tree.renamed(spellings).marked_newick(is_rooted(text)) if spellings else text


def suits_species(text: str, species: Collection[str], options: Options) -> bool:
    """Whether a file's own tree serves where the user has given none.

    It must have the named species, and either all the species or no other tips. Else it is the
    tree of another alignment or of one block, or it spells the names otherwise.
    """
    tips = parse_newick(text).tips
    on_tree, aligned = NodeNames(tips), NodeNames(species)
    # A tip may be longer than what passes for the species in a row's name, or shorter.
    matched = {name: tip for tip in tips if (name := aligned.of_row(tip))}
    matched |= {name: found for name in species if (found := on_tree.of_row(name))}
    is_whole = matched.keys() == set(species) or set(matched.values()) == set(tips)
    return is_whole and all(map(on_tree.like, filter(None, (options.daughter, options.outgroup))))


class Species:
    """Numbers the species as they come. The first gives the strand and the coordinates.

    `own_tree` is the tree in the file's header, and `rows` are the names of all rows, where these
    are known beforehand. Both help to tell the ancestral rows, which get no number.
    """

    def __init__(
        self,
        options: Options,
        notes: Notes,
        file: str,
        own_tree: str | None = None,
        rows: Sequence[str] = (),
    ) -> None:
        self._notes, self._file, self._tree = notes, file, given_tree(options.tree)
        self._tips = NodeNames(self._tree.tips if self._tree else ())
        self._ancestral = AncestralRows(options, [self._tree, given_tree(own_tree)], rows)
        roles = {"daughter": options.daughter, "outgroup": options.outgroup}
        guide = roles.get(options.coordinates or "daughter", options.coordinates)
        self._named = list(filter(None, [guide, *roles.values()]))
        self.names = [guide] if guide else []
        self._uses_coordinates = uses_coordinates(options)
        if own_tree and spelled_as_named(own_tree, options) == options.tree:
            notes.found.add(_OWN_TREE)
        for option, name in (*roles.items(), ("coordinates", guide)):
            if name and self._tree and name not in (tips := self._tree.tips):
                what = "tip of the tree"
                raise unknown_name(what, name, tips, code="unknown_name", option=option)
        if guide and not self._tree and self._ancestral.has(guide):
            raise InputError(
                f"{guide} is an inferred ancestor, so it is no tip of the tree and cannot give the "
                "coordinates. Name a species.",
                code="unknown_name",
                file=file,
                option="coordinates",
            )

    def number(self, species: str, *labels: str) -> int:
        """Return the number of the row with these labels, or -1 if it is no tip.

        Without a tree, `species` is the name of its tip.
        """
        if self._tree:
            found = self._tips.of_row(*labels)
        else:
            found = next((name for name in self._named if answers_to(name, labels[0])), None)
        if not found and self._ancestral.has(species, *labels):
            self._notes.add_ancestral_rows([species])
            return -1
        self._notes.add_rows([found or species])
        if not found and self._tree:
            return -1
        found = found or species
        if found not in self.names:
            self.names.append(found)
            check_limit(self.names, self._file)
        self._notes.found.add(f"tip {found}")
        return self.names.index(found)

    def describe(self) -> None:
        """Say in the notes how the rows were read."""
        reading = "Each species is a tip of the tree"
        if self._uses_coordinates and self.names:
            reading += f", and {self.names[0]} gives the coordinates"
        self._notes.reading = reading + ancestors_left_out(self._notes)


def ancestors_left_out(notes: Notes) -> str:
    """Return the clause that a file's reading gets for its ancestral rows, if it has any."""
    rows = list(notes.ancestral_rows)
    return f"; ancestral rows were left out: {listed(rows)}" if rows else ""


def uses_coordinates(options: Options) -> bool:
    """Return whether an option needs the sites' places, which one species then gives."""
    chooses_sites = options.regions or options.exclude or options.soft_masked or options.best_hits
    return bool(chooses_sites or options.by)


def check_limit(species: Sequence[str], file: str | None = None) -> None:
    if len(species) > MOST_SPECIES:
        raise InputError(
            f"A tree may have {MOST_SPECIES} of the alignment's species, and this has more. Give a "
            "tree of those that you need; the other rows are then left out. Or name a daughter, "
            "its sister and an outgroup.",
            code="too_many_species",
            file=file,
            option="tree",
        )


def check_tips(options: Options, notes: Notes, file: str | None) -> list[str]:
    """Check the tree against the rows that were read, and return the species that it lacks.

    Either side may have more names than the other. Where both have, some are probably spelled in
    two ways, unless one aligner wrote both the tree and the rows.
    """
    tree, rows = given_tree(options.tree), list(notes.rows)
    matched = [name for name in rows if f"tip {name}" in notes.found]
    others = [name for name in rows if name not in matched]
    lacking = [tip for tip in tree.tips if tip not in matched] if tree else []
    is_trusted = _OWN_TREE in notes.found and len(matched) >= FEWEST_SPECIES
    if others and lacking and not is_trusted:
        raise InputError(
            f"The names do not match. Only the tree has {listed(lacking, _NAMES_SHOWN)}. Only the "
            f"alignment has {listed(others, _NAMES_SHOWN)}. Spell them alike, or take the first "
            "ones out of the tree.",
            code="names_do_not_match",
            file=file,
            choices=rows,
            option="tree",
        )
    for option in _NAMING_OPTIONS:
        if (name := getattr(options, option)) and name not in (*matched, "daughter", "outgroup"):
            what = "row or species"
            raise unknown_name(what, name, rows, code="unknown_name", file=file, option=option)
    if len(matched) < FEWEST_SPECIES:
        message = (
            f"A tree needs {FEWEST_SPECIES} species or more, but there are only {listed(matched)}. "
            "Give an alignment and a tree of more species, or name an ancestor instead."
        )
        if ancestral := list(notes.ancestral_rows):
            message += (
                f" These rows were taken for ancestors: {listed(ancestral)}. If they are species, "
                "give a tree that has them as tips."
            )
        raise InputError(message, code="too_few_rows", file=file)
    return others
