"""A tree from its own file, from a NEXUS file's TREES block, or from a MAF's header."""

import re

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.records.alignment import MAX_ALIGNMENT_BYTES
from dinucfit.core.trees import Node, is_newick, is_rooted, parse_newick

_LONGEST_TREE = 1 << 20
_NEXUS = re.compile(rb"(?i)\s*#NEXUS")
_TREES = re.compile(rb"(?i)\bbegin\s+trees\s*;")
_NAME = r"('(?:[^']|'')*+'|[^\s,;']++)"


def holds_only_a_tree(head: bytes) -> bool:
    if _NEXUS.match(head):
        return bool(_TREES.search(head)) and not re.search(rb"(?i)\bmatrix\b", head)
    text = head.decode(errors="replace")
    return is_newick(text) and "," in text and ")" in text


def read_tree(member: Member) -> str:
    """Of the file that the option `tree` names."""
    if found := embedded_tree(member):
        return found
    if _NEXUS.match(member.head) or not holds_only_a_tree(member.head):
        message = "This file holds no tree. Give one in Newick, such as ((a,b),c);"
        raise InputError(message, code="wrong_file", file=member.name)
    text, _ = streams.peek(member.chunks, _LONGEST_TREE + 1)
    return _checked(text.decode(errors="replace"), {}, member.name)


def embedded_tree(member: Member) -> str | None:
    """Of several in a NEXUS file, the first."""
    if not _NEXUS.match(member.head):
        comments = re.match(rb"(?:[ \t]*+(?:(?:#|track)[^\n]*+)?\n)*", member.head)
        line = re.search(
            rb"(?m)^#[^\n(]*+(\([^\n,]*+,[^\n\"]*\)[^\s;\"]*+;?)", comments[0] if comments else b""
        )
        try:
            return line and _checked(line[1].decode(errors="replace"), {}, member.name)
        except InputError:  # Any comment may have brackets.
            return None
    data, _ = streams.peek(member.chunks, MAX_ALIGNMENT_BYTES)
    if not (block := _TREES.search(data)):
        return None
    text = data[block.end() : block.end() + _LONGEST_TREE].decode(errors="replace")
    tree = re.search(r"(?i)\bu?tree\s[^=;]{0,2000}(?:\[[^\]]*+\][^=;(]*+)?=\s*+(?=[\[(])", text)
    table = re.search(r"(?i)\btranslate\s([^;]*+);", text)
    pairs = re.findall(rf"{_NAME}\s++{_NAME}", table[1]) if table else []
    names = {key: name[1:-1].replace("''", "'") if name[0] == "'" else name for key, name in pairs}
    return tree and _checked(text[tree.end() :].partition(";")[0], names, member.name)


def _checked(text: str, names: dict[str, str], file: str) -> str:
    def renamed(node: Node) -> Node:
        label = node.label if node.children else names.get(node.label, node.label)
        return Node(label, tuple(map(renamed, node.children)))

    try:
        if len(text) > _LONGEST_TREE:
            raise ValueError("The tree has over 1 MB. Give one tree, pruned to your species.")
        plain = renamed(parse_newick(text)).newick().removeprefix("[&R]")
        parse_newick(plain)
    except ValueError as error:
        raise InputError(str(error), code="malformed", file=file) from None
    return ("[&R]" if is_rooted(text) else "[&U]") + plain
