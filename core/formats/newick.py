"""A tree from its own file, a program's report, a NEXUS file's TREES block or a MAF's header.

Every function returns a tree as Newick without lengths, after the mark [&R] or [&U].
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from dinucfit.core.errors import InputError
from dinucfit.core.formats import nexus
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.records.alignment import MAX_ALIGNMENT_BYTES
from dinucfit.core.trees import FEWEST_SPECIES, is_newick, is_rooted, parse_newick

_LONGEST_TREE = 1 << 20
_LONGEST_REPORT = 16 << 20
_MOST_TREES = 100
# The text before a tree may leave so many brackets open.
_MOST_STRAY_BRACKETS = 10
_NEXUS = re.compile(rb"(?im)^[ \t]*#NEXUS\b")
# The files of PHAST, IQ-TREE and PAML that are brought for their tree.
_REPORT = re.compile(
    rb"\s*(?:ALPHABET:[^\n]*\nORDER:|IQ-TREE [^\n]*\s+Input file name:|Supplemental results for )"
)
# Before a tree may stand comments, a title or PHYLIP's line of counts, and a word such as "TREE:".
_PREAMBLE = re.compile(
    r"(?:\s*+(?:#|//).*+)*+(?:\s*+[^\s(\[>][^\n(]{0,200}+\n){0,2}+\s*+(?:\w[\w ]{0,40}+[:=])?"
)
# A tree up to its semicolon, which a comment or a quoted name may hold too.
_STATEMENT = re.compile(r"(?:\[[^\[\]]*+\]|(?<=[(,)\s])'[^'\n]*+'|[^;])++;?")
_ROOT = re.compile(r"(?:'[^'\n]*+'|[^\s;,()\"'])*+[ \t]*+(;?)")
_TREE_COMMAND = re.compile(rb"(?i)\s*u?tree\s(?:'[^']*+'|[^=])*+=")
# A state of a Markov chain, from BEAST or MrBayes.
_SAMPLE = re.compile(rb"(?im)^[ \t]*+tree[ \t]++(?:STATE_|gen\.|rep\.)\d++[^\n]*;")


def holds_only_a_tree(head: bytes) -> bool:
    """Whether the file is brought for its tree, and holds no alignment."""
    if _NEXUS.search(head):
        return bool(_block("trees").search(head)) and not _block("data|characters").search(head)
    text = _after_preamble(head.decode(errors="replace"))
    return bool(_REPORT.match(head)) or (is_newick(text) and "," in text and ")" in text)


def read_tree(member: Member) -> str:
    """Return the tree of the file that the option `tree` names."""
    if _NEXUS.search(member.head):
        found = embedded_tree(member)
    elif member.is_text:
        text = streams.peek(member.chunks, _LONGEST_REPORT)[0].decode(errors="replace")
        if is_newick(plain := _after_preamble(text)):
            return _only_tree(plain, member.name)
        found = embedded_tree(member) or _tree_in_report(text)
    else:
        found = None
    if not found:
        message = "This file holds no tree. Give one in Newick, such as ((a,b),c);"
        raise InputError(message, code="wrong_file", file=member.name, option="tree")
    return found


def embedded_tree(member: Member) -> str | None:
    """Return the tree in a NEXUS file's TREES block, or in the comments that a file starts with."""
    if _NEXUS.search(member.head):
        return _nexus_tree(streams.peek(member.chunks, MAX_ALIGNMENT_BYTES)[0], member.name)
    return header_tree(member.head)


def header_tree(head: bytes) -> str | None:
    """Return the tree in the comments that a file starts with, as MAF headers have it."""
    comments = re.match(rb"(?:[ \t]*+(?:(?:#|track)[^\n]*+)?\n)*+", head)
    assert comments
    text = re.sub(r"(?m)^[ \t]*#+", "", comments[0].decode(errors="replace"))
    for lead, found in _bracketed(text):
        is_guide = bool(re.match(r"\s*(hal|tba|roast)\b", lead))
        if is_guide and "," not in found:
            # TBA and ROAST write blanks for commas.
            found = re.sub(r"(?<=[^\s(])\s+(?=[^\s);])|(?<=[^\s(])(?=\()|(?<=\))(?=\w)", ",", found)
        # Any comment may have brackets.
        is_meant = is_guide or "tree" in lead.lower() or found[-1] == ";" or found.count("(") > 1
        # The tree that guides an aligner has a root, even where that has three branches.
        if is_meant and (tree := _if_a_tree("[&R]" * is_guide + found)):
            return tree
    return None


def _after_preamble(text: str) -> str:
    preamble = _PREAMBLE.match(text)
    return text[preamble.end() :] if preamble else text


def _only_tree(text: str, file: str) -> str:
    """Return the tree of a Newick file, which may repeat it with other lengths or notes below."""
    trees: list[str] = []
    for statement in _STATEMENT.finditer(text):
        if len(trees) == _MOST_TREES or not is_newick(statement[0]):
            break
        trees.append(_checked(statement[0], {}, file))
    if len(set(map(_topology, trees))) > 1:
        raise InputError(
            "This file holds several trees that differ. Give the one to use, or their consensus.",
            code="malformed",
            file=file,
            option="tree",
        )
    return trees[0] if trees else _checked(text, {}, file)


def _tree_in_report(text: str) -> str | None:
    """Return the first tree with names. PAML prints one with numbers for tips before it."""
    trees = (_if_a_tree(found) for _, found in _bracketed(text) if found.endswith(";"))
    named = (tree for tree in trees if tree and not all(map(str.isdigit, parse_newick(tree).tips)))
    return next(named, None)


def _bracketed(text: str) -> Iterator[tuple[str, str]]:
    """Yield what may be a whole tree, each after the words that lead to it on its line."""
    opened: list[int] = []
    for bracket in re.finditer(r"[()]", text):
        if bracket[0] == "(":
            opened.append(bracket.start())
        elif opened:
            start = opened.pop()
            if len(opened) > _MOST_STRAY_BRACKETS:
                continue
            before = text[max(0, start - 200) : start]
            root = _ROOT.match(text, bracket.end(), bracket.end() + 200)
            assert root
            # A clade of a tree that is cut off must not pass for the tree.
            is_clade = opened and before.rstrip().endswith(("(", ","))
            if not is_clade and (root[1] or not opened):
                mark = re.search(r"(?i)\[&[RU]\]\s*$", before)
                found = (mark[0] if mark else "") + text[start : root.end()].rstrip()
                yield before.rpartition("\n")[2], found


def _block(names: str) -> re.Pattern[bytes]:
    return re.compile(rb"(?i)\bbegin\s+(?:%b)\s*(?:\[[^\[\]]*+\]\s*)?;" % names.encode())


def _nexus_tree(data: bytes, file: str) -> str | None:
    """Return the first tree of the TREES block, or the commonest one of a posterior sample."""
    if not (block := _block("trees").search(data)):
        return None
    # A tip may go by its place among the taxa.
    taxa = re.search(rb"(?i)\btaxlabels\s([^;]*+);", data[: block.end()])
    labels = nexus.names_in(re.sub(rb"\[[^\[\]]*+\]", b" ", taxa[1])) if taxa else []
    names = {str(place): name for place, name in enumerate(labels, 1)}
    names = {} if names.keys() & labels else names
    for _, command, _ in nexus.commands(data, block.end(), file):
        if table := re.match(rb"(?i)\s*translate\s", command):
            words = nexus.names_in(command[table.end() :])
            names = dict(zip(words[::2], words[1::2], strict=False))
        elif _TREE_COMMAND.match(command):
            break
    else:
        return None
    # A chain starts from a random tree, so its first half is left out.
    samples = list(_SAMPLE.finditer(data, block.end()))
    samples = samples[len(samples) // 2 :: len(samples) // (2 * _MOST_TREES) + 1]
    commands = [next(nexus.commands(each[0], 0, file))[1] for each in samples] or [command]
    texts = (_TREE_COMMAND.sub(b"", each, count=1).decode(errors="replace") for each in commands)
    trees = [_checked(text, names, file) for text in texts]
    topologies = list(map(_topology, trees))
    return trees[topologies.index(Counter(topologies).most_common(1)[0][0])]


def _topology(text: str) -> frozenset[frozenset[str]]:
    """Return the clades of a tree. One without a root gets it at the first tip by name."""
    tree = parse_newick(text)
    tree = tree if is_rooted(text) else tree.rooted_at(min(tree.tips))
    return frozenset(frozenset(node.tips) for node in tree.below())


def _if_a_tree(text: str) -> str | None:
    try:
        tree = _checked(text, {}, "")
    except InputError:
        return None
    return tree if len(parse_newick(tree).tips) >= FEWEST_SPECIES else None


def _checked(text: str, names: Mapping[str, str], file: str) -> str:
    """Return the tree with its tips translated by `names`, or raise InputError."""
    try:
        if len(text) > _LONGEST_TREE:
            raise ValueError("The tree has over 1 MB. Give one tree, pruned to your species.")
        tree = parse_newick(text).renamed(names).with_lengths({})
        plain = tree.marked_newick(is_rooted(text))
        parse_newick(plain)  # The translation may give two tips one name.
    except ValueError as error:
        raise InputError(str(error), code="malformed", file=file, option="tree") from None
    return plain
