"""Tells the rows that a program has inferred for the inner nodes of a tree from those of species.

An inferred ancestor is made from its descendants. As a tip, or as a sister, it would lend them its
own bases as evidence, and the rates would come out far too low.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from dinucfit.core.options import Options
from dinucfit.core.records.roles import answers_to
from dinucfit.core.trees import Node

_INNER_NODE = re.compile(
    r"""(?: (?i:anc)_?\d* | \w*Anc\d+                  # Cactus: Anc0, birdAnc12
          | \S+refChr\d+ | _MINIGRAPH_                 # its sequences, and its pangenome graph
          | [A-Za-z_-]+\[\d+\]                         # Ensembl's EPO: Hsap-Ptro[2]
          | (?i:(?:\w*_)?(?:ancestor|ancestral)\w*)    # also EPO's ancestral_sequences
          | \#\d+\#                                    # PRANK
          | [Nn]ode[ _]?\#?\d+ | NODE_\d{7} | ROOT     # IQ-TREE, PAML, TreeTime, RAxML
          | (?i:consensus)
        ) (?: $ | [./:\s] )""",
    re.VERBOSE,
)


class NodeNames:
    """Finds the node of a tree that a row stands for."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name.replace("_", " "): name for name in names}
        loose = {name: _without_punctuation(name) for name in self._exact.values()}
        times = Counter(loose.values())
        self._loose = {key: name for name, key in loose.items() if times[key] == 1}

    def like(self, name: str) -> str | None:
        """Return the node of this name. In Newick a blank and an underscore are alike."""
        exact = self._exact.get(name.replace("_", " "))
        return exact or self._loose.get(_without_punctuation(name))

    def of_row(self, *labels: str) -> str | None:
        """Return the node named like a label, or like its longest part before a dot or a #."""
        starts = (start for label in labels for start in _starts(label))
        return next(filter(None, map(self.like, starts)), None) if self._exact else None


class AncestralRows:
    """Tells ancestral rows by the labels of the trees' inner nodes, and by the programs' names.

    A row that the user has named as a daughter, a sister or an outgroup is none. `rows` are the
    names of all rows, where these are known beforehand.
    """

    def __init__(
        self, options: Options, trees: Iterable[Node | None] = (), rows: Sequence[str] = ()
    ) -> None:
        self._named = list(filter(None, (options.daughter, options.sister, options.outgroup)))
        nodes = [node for tree in trees if tree for node in (tree, *tree.below())]
        self._tips = {node.label for node in nodes if not node.children}
        self._nodes = NodeNames(node.label for node in nodes if node.label)
        self._numbered = _fastml_nodes(rows)

    def has(self, *labels: str) -> bool:
        """Whether the row that goes by these labels is an inferred ancestor."""
        if any(answers_to(name, label) for name in self._named for label in labels):
            return False
        if node := self._nodes.of_row(*sorted(labels, key=len, reverse=True)):
            return node not in self._tips
        return any(label in self._numbered or _INNER_NODE.match(label) for label in labels)


def _fastml_nodes(rows: Sequence[str]) -> set[str]:
    """Return FastML's N1, N2 and so on, if there is one for each inner node of a tree of the rest.

    Less would not do: N2 is also a strain of C. elegans, and N1 and T1 are a patient's samples.
    """
    numbered = {name for name in rows if re.fullmatch(r"[A-Z]\d+", name)}
    is_series = numbered == {f"N{number + 1}" for number in range(len(numbered))}
    tips = len(rows) - len(numbered)
    return numbered if is_series and tips - len(numbered) in (1, 2) and tips > 2 else set()


def _without_punctuation(name: str) -> str:
    """Return the name as IQ-TREE and RAxML write it, with one underscore for a run of them."""
    return re.sub(r"[^A-Za-z0-9.-]+", "_", name)


def _starts(label: str) -> Iterator[str]:
    """Yield the whole name, and then its parts before a dot or a #, the longest first."""
    yield label
    for mark in reversed(list(re.finditer("[.#]", label))):
        yield label[: mark.start()]
