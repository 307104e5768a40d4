"""Which tree the alignments are counted for, if any."""

from contextlib import closing

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.formats.newick import embedded_tree, read_tree
from dinucfit.core.formats.reading import Reading, record_streams
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.options import Options
from dinucfit.core.planning.files import PlannedFile
from dinucfit.core.records.species import spelled_as_named, suits_species
from dinucfit.core.sources import ReadLimits
from dinucfit.core.trees import EMBEDDED, INFER, is_rooted, parse_newick

_TRIO = 3


def with_default_tree(options: Options, data: list[Reading], limits: ReadLimits) -> Options:
    """Return the options with a tree, where none is given and only a tree can serve them.

    That is the alignment's own tree if that suits its rows, and else one that is inferred.
    """
    is_open = not (options.tree or options.sister)
    if not (is_open and (options.outgroup or options.branch_rates == "own")):
        return options
    species = _first_species(options, data, limits) if options.outgroup else None
    is_trio = options.daughter and options.branch_rates != "own" and len(species or ()) <= _TRIO
    if is_trio:
        return options
    own = tree_in_alignment(data, limits)
    tree = EMBEDDED if own and (not species or suits_species(own, species, options)) else INFER
    if tree == INFER and not options.outgroup:
        raise OptionError("It needs a tree or an outgroup. Give one.", option="branch_rates")
    return Options(**options.model_dump() | {"tree": tree})


def newick_of(
    options: Options, file: PlannedFile | None, data: list[Reading], limits: ReadLimits
) -> str | None:
    """Return what the readers find in the option `tree`: a Newick text, `infer`, or nothing."""
    text = options.tree
    if file:
        with file.opened(Meter(limits)) as member:
            text = read_tree(member)
    elif text == EMBEDDED and not (text := tree_in_alignment(data, limits)):
        raise OptionError(
            "The alignment has no tree in a MAF header or a NEXUS block. Give one in Newick.",
            option="tree",
        )
    if text and text != INFER and not options.outgroup and not is_rooted(text):
        raise OptionError(
            "The tree has no root. Name the species that split off first. If the three or more "
            "branches at its base do start at the root, write [&R] before it.",
            option="outgroup",
            choices=parse_newick(text).tips,
        )
    return spelled_as_named(text, options)


def tree_in_alignment(data: list[Reading], limits: ReadLimits) -> str | None:
    """Return the tree that the first alignment holds, if it has one."""
    with closing(members_of(data[0].source, Meter(limits))) as members:
        try:
            return embedded_tree(next(members))
        except InputError:  # The alignment's reader reports what is wrong with the file.
            return None


def _first_species(options: Options, data: list[Reading], limits: ReadLimits) -> set[str] | None:
    """Return the species of the alignments, read until they are more than a trio.

    Return None where they cannot be read as a tree's, as with too many; counting then says why.
    """
    on_tree = Options(daughter=options.daughter, outgroup=options.outgroup, tree=INFER)
    species: set[str] = set()
    try:
        with closing(record_streams(data, on_tree, Meter(limits))) as streams:
            for batch in (batch for stream in streams for batch in stream.batches):
                species.update(batch.species)
                if len(species) > _TRIO:
                    break
    except InputError:
        return None
    return species
