"""Which tree the alignments are counted for, if any."""

from contextlib import closing

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.formats.companions import SortedFiles
from dinucfit.core.formats.newick import embedded_tree, read_tree
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.options import Options
from dinucfit.core.sources import ReadLimits
from dinucfit.core.trees import EMBEDDED, INFER, is_rooted


def with_tree(options: Options, files: SortedFiles, limits: ReadLimits) -> Options:
    """Where only a tree can serve the options, and none is given."""
    tree = options.tree
    if not tree and (options.branch_rates == "own" or (options.outgroup and not options.daughter)):
        tree = default_tree(files, limits)
        if tree == INFER and not options.outgroup:
            raise OptionError("It needs a tree or an outgroup. Give one.", option="branch_rates")
    # A tree that was told by its content has not been checked against the other options.
    return Options(**options.model_dump() | {"tree": tree}) if tree else options


def default_tree(files: SortedFiles, limits: ReadLimits) -> str:
    return EMBEDDED if _embedded(files, limits) else INFER


def tree_text(options: Options, files: SortedFiles, limits: ReadLimits) -> str | None:
    """What the readers find in the option: a Newick text, or that the tree is to be inferred."""
    text = options.tree
    if "tree" in files.companions:
        with files.companions["tree"].opened(Meter(limits)) as member:
            text = read_tree(member)
    elif text == EMBEDDED and not (text := _embedded(files, limits)):
        raise OptionError(
            "The alignment has no tree in a MAF header or a NEXUS block. Give one in Newick.",
            option="tree",
        )
    if text and text != INFER and not options.outgroup and not is_rooted(text):
        raise OptionError(
            "The tree has no root. Name the species that split off first. If the three or more "
            "branches at its base do start at the root, write [&R] before it.",
            option="outgroup",
        )
    return text


def _embedded(files: SortedFiles, limits: ReadLimits) -> str | None:
    with closing(members_of(files.alignments[0], Meter(limits))) as members:
        try:
            return embedded_tree(next(members))
        except InputError:  # The alignment's reader reports what is wrong with the file.
            return None
