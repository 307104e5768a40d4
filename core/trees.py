"""Trees of species: Newick, pruning, rooting and neighbor joining."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Floats

FEWEST_SPECIES, MOST_SPECIES = 3, 40
LONGEST_NEWICK = 10_000
# The values of `tree` that ask for neighbor joining, and for the tree in the alignment's file.
INFER, EMBEDDED = "infer", "embedded"
_DEEPEST = 200
_TOKEN = re.compile(r"""\s+|\[[^\]]*\]|('(?:[^']|'')*'|"[^"]*"|[^\s()\[\]',:;"][^()\[\],:;]*|.)""")
_LENGTH = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE](-\d{1,3}|\+?0?\d\d?))?")
# PAML marks a branch as `name #1` or `name $1`, and HyPhy as `name{Foreground}`.
_BRANCH_MARK = re.compile(r"(?<=\s)[#$][\d.]++$|(?<!^)\{[^{}]*+\}$")
# What programs write in place of an inner node's name.
_NO_NAME = re.compile(
    r"""(?: \d[eE][-+]?\d | [-+\d./|_,;%*?\s] | (?i:n/?a|nan) )*+  # support: 95, 80.1/95, -/NA
      | [#$@<>\[{].* | [BLUG]\(.* | .*=.*          # marks of branches, fossil ages, annotations""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Node:
    """A node of a tree, with all that lies below it."""

    label: str = ""
    children: tuple["Node", ...] = ()
    # Of the branch above.
    length: float | None = None

    @cached_property
    def tips(self) -> tuple[str, ...]:
        return tuple(tip for child in self.children for tip in child.tips) or (self.label,)

    @property
    def name(self) -> str:
        return self.label or "+".join(self.tips)

    def below(self) -> Iterator["Node"]:
        """Every node but this one, each before its children. They stand for their branches."""
        for child in self.children:
            yield child
            yield from child.below()

    def newick(self) -> str:
        """Three branches at the root would else be read as an unrooted tree."""
        return "[&R]" * (len(self.children) > 2) + self._text() + ";"

    def marked_newick(self, has_root: bool) -> str:
        """Return the Newick text after the mark that says whether its base is the root."""
        return f"[&{'R' if has_root else 'U'}]{self._text()};"

    def renamed(self, names: Mapping[str, str]) -> "Node":
        """Return the tree with each tip that is a key of `names` renamed."""
        label = self.label if self.children else names.get(self.label, self.label)
        return Node(label, tuple(child.renamed(names) for child in self.children), self.length)

    def _text(self) -> str:
        inner = ",".join(child._text() for child in self.children)
        is_plain = re.fullmatch(r"[\w.#|/+-]*", self.label)
        label = self.label if is_plain else "'" + self.label.replace("'", "''") + "'"
        length = "" if self.length is None else f":{self.length:.6g}"
        return (f"({inner})" if inner else "") + label + length

    def with_lengths(self, lengths: Mapping[tuple[str, ...], float]) -> "Node":
        """`lengths` is by the tips below a branch."""
        children = tuple(child.with_lengths(lengths) for child in self.children)
        return Node(self.label, children, lengths.get(self.tips))

    def pruned(self, kept: Collection[str]) -> "Node":
        """Without lengths, and with the tips in `kept` alone. There must be one."""
        children = [c.pruned(kept) for c in self.children if any(tip in kept for tip in c.tips)]
        return children[0] if len(children) == 1 else Node(self.label, tuple(children))

    def rooted_at(self, outgroup: str) -> "Node":
        """With the root on the branch of that tip. A node whose tips change loses its label."""
        node, rest = self, list[Node]()
        while node.children:
            rest += [child for child in node.children if outgroup not in child.tips]
            rest = rest if len(rest) == 1 else [Node("", tuple(rest))]
            node = next(child for child in node.children if outgroup in child.tips)
        return Node("", (*rest, node))


def is_newick(text: str) -> bool:
    """Whether it is meant as a tree, and not as the name of a file, such as `(1).nwk`."""
    starts = re.match(r"\s*+(\[[^\]]*+\]\s*+)*+\(", text)
    return bool(starts) and not re.search(r"\.(nwk|newick|nh|tree?|txt|gz)$", text)


def is_rooted(text: str) -> bool:
    """By its mark, or else by two branches at the root."""
    mark = re.search(r"(?i)\[&([RU])\]", text)
    return mark[1] in "Rr" if mark else len(parse_newick(text).children) <= 2


def parse_newick(text: str) -> Node:
    """Return the tree of a Newick text, or raise ValueError.

    Comments, support values and the marks that PAML and HyPhy put on branches are dropped.
    """
    tokens = [("", len(text)), *reversed(_tokens(text))]

    def fault(expected: str) -> ValueError:
        token, at = tokens[-1]
        found = f"{text[at : at + 20]!r} at character {at + 1}" if token else "its end"
        return ValueError(f"The Newick tree has {found} where {expected} is expected.")

    def take(mark: str) -> bool:
        return tokens[-1][0] == mark and bool(tokens.pop())

    def word() -> str:
        token = tokens[-1][0]
        if token in "()[],:;" or token in "'\"":
            return ""
        tokens.pop()
        return token[1:-1].replace("''", "'") if token[0] in "'\"" else token

    def node(depth: int) -> Node:
        if depth > _DEEPEST:
            raise ValueError(f"The tree is nested over {_DEEPEST} deep. Prune it to your species.")
        children = []
        if take("("):
            children.append(node(depth + 1))
            while take(","):
                children.append(node(depth + 1))
            if not take(")"):
                raise fault("a comma or a closing bracket")
        label, length = word(), None
        if not children and not label:
            raise fault("a name")
        if take(":"):
            if not _LENGTH.fullmatch(tokens[-1][0]):
                raise fault("a branch length")
            length = float(word())
        return Node(_inner_name(label) if children else label, tuple(children), length)

    tree = node(0)
    take(";")
    if len(tokens) > 1:
        raise fault("the end of the one tree")
    ((tip, times),) = Counter(tip.replace("_", " ") for tip in tree.tips).most_common(1)
    if times > 1:
        raise ValueError(f"The tree has {tip!r} twice. Give each tip a name of its own.")
    labels = Counter(each.label for each in (tree, *tree.below()))
    return _without(tree, {label for label, times in labels.items() if times > 1})


def _tokens(text: str) -> list[tuple[str, int]]:
    """Return the words and the punctuation, each with its place in the text."""
    tokens = [(match[1].strip(), match.start()) for match in _TOKEN.finditer(text) if match[1]]
    bare = [(_BRANCH_MARK.sub("", token).strip(), place) for token, place in tokens]
    # In `sample #1` and `sample #2` the number is part of the name.
    tips = [place + 1 for place, (token, _) in enumerate(tokens[:-1]) if token in "(,"]
    keeps_names = len({bare[tip][0] for tip in tips}) == len({tokens[tip][0] for tip in tips})
    return bare if keeps_names else tokens


def _inner_name(label: str) -> str:
    """Return the name in an inner node's label. IQ-TREE writes Node3/95, and GTDB 95:g__Name."""
    name = re.sub(r"^[\d.]++:|(?:/[\d.]++){1,5}$", "", label)
    return "" if _NO_NAME.fullmatch(name) else name


def _without(node: Node, labels: set[str]) -> Node:
    """A label that several nodes have names no inner one."""
    children = tuple(_without(child, labels) for child in node.children)
    label = "" if children and node.label in labels else node.label
    return replace(node, label=label, children=children)


def neighbor_joining(names: Sequence[str], distances: Floats) -> Node:
    """The unrooted tree of Saitou and Nei (1987): join the pair with the least
    (n − 2) d(i, j) − Σ d(i, ·) − Σ d(j, ·), until three are left."""
    nodes = [Node(name) for name in names]
    while len(nodes) > 3:
        sums = distances.sum(axis=0)
        criterion = (len(nodes) - 2) * distances - sums - sums[:, None]
        np.fill_diagonal(criterion, np.inf)
        i, j = sorted(divmod(int(criterion.argmin()), len(nodes)))
        distances = distances.copy()
        distances[i] = distances[:, i] = (distances[i] + distances[j] - distances[i, j]) / 2
        distances = np.delete(np.delete(distances, j, 0), j, 1)
        nodes[i] = Node("", (nodes[i], nodes.pop(j)))
    return Node("", tuple(nodes))
