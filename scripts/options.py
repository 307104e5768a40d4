"""Copy the declared options to where they cannot be looked up as the program runs.

These are the typed keywords that editors show, and the tables of the manual.
"""

import re
from pathlib import Path
from types import UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from dinucfit.core.options import USES, Options, grouped_options

ROOT = Path(__file__).resolve().parent.parent
KEYWORDS, MANUAL = ROOT / "dinucfit" / "keywords.py", ROOT / "docs" / "usage.md"
_KEYWORDS_HEAD = '''\
"""The options as keywords, for editors and type checkers. scripts/options.py writes this file."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict


class Keywords(TypedDict, total=False):
'''
# These take more than the type that they are stored as.
_WIDER_TYPES = {
    "window": "str | int | None",
    "include": "str | Sequence[str]",
    "format": "str | None",
}
_MOST_CHOICES_SHOWN = 8


def keywords() -> str:
    """Return the text of the module of keywords."""
    lines = []
    for name, field in Options.model_fields.items():
        kind = "str | PathLike[str] | None" if USES[name].names_a_file else _type(field.annotation)
        lines.append(f"    {name}: {_WIDER_TYPES.get(name, kind)}\n")
    return _KEYWORDS_HEAD + "".join(lines)


def _type(annotation: object) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, parts))}]".replace("'", '"')
    if origin is Annotated:
        return _type(parts[0])
    if origin in (Union, UnionType):
        return " | ".join(map(_type, parts))
    return getattr(annotation, "__name__", "").replace("NoneType", "None")


def manual() -> str:
    """Return the manual's page with a fresh table under the heading of each section."""
    text = MANUAL.read_text()
    for title, question, names in grouped_options():
        table = "".join(["| Option | Default | Meaning |\n|---|---|---|\n", *map(_row, names)])
        heading = re.escape(f"### {title}: {question}\n")
        found = re.search(rf"{heading}(?:[^|#\n].*\n|\n)*((?:\|.*\n)+)", text)
        assert found, f"{MANUAL.name} needs a table under the heading {title}: {question}"
        text = text[: found.start(1)] + table + text[found.end(1) :]
    return text


def _row(name: str) -> str:
    field = Options.model_fields[name]
    meaning, _, default = (field.description or "").partition(" Default: ")
    if field.default not in (None, ()):
        default = f"`{str(field.default).lower().removesuffix('.0')}`"
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind)]
    if 0 < len(choices) <= _MOST_CHOICES_SHOWN:
        meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    return f"| `{name}` | {default.removesuffix('.')} | {meaning} |\n"


if __name__ == "__main__":
    KEYWORDS.write_text(keywords())
    MANUAL.write_text(manual())
