"""The options of one analysis: how their values are read, and which contradict one another."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import ValidationError, field_validator, model_validator

from dinucfit.core.errors import OptionError
from dinucfit.core.options.declarations import DeclaredOptions
from dinucfit.core.options.use import SECTIONS, Stage, Use
from dinucfit.core.options.values import read_ranges, read_size, write_size
from dinucfit.core.processes import Process
from dinucfit.core.trees import EMBEDDED, INFER, is_newick, parse_newick


class Options(DeclaredOptions):
    """The options of an analysis. With none set, the method is the paper's."""

    @property
    def position_ranges(self) -> list[tuple[int, int]]:
        """The first and the last position of each range, in order. Empty for all positions."""
        return read_ranges(self.positions) if self.positions else []

    @property
    def window_size(self) -> int | None:
        return read_size(self.window) if self.window else None

    @model_validator(mode="before")
    @classmethod
    def _complete_grouping(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        by = values.get("by") or ("window" if values.get("window") is not None else None)
        if by == "window" and values.get("window") is None:
            return {**values, "window": "1Mb"}
        is_pooled = by in ("class", "family") and not values.get("family")
        return {**values, **({"pool": True} if is_pooled else {"by": by} if by else {})}

    @field_validator("window", mode="before")
    @classmethod
    def _read_window(cls, value: object) -> str | None:
        return None if value is None else write_size(read_size(str(value)))

    @property
    def files(self) -> dict[str, str]:
        """The options that name a file, and their values."""
        values = {option: getattr(self, option) for option in FILE_OPTIONS}
        if self.tree in (EMBEDDED, INFER) or is_newick(self.tree or ""):
            del values["tree"]
        return {option: name for option, name in values.items() if name}

    @property
    def changed(self) -> dict[str, Any]:
        """The options that are not at their defaults, and their values."""
        return {name: v for name, v in self if v != Options.model_fields[name].default}

    @property
    def groups_by_regions(self) -> bool:
        """Whether the file of regions makes the groups, and so leaves no site out."""
        return self.by in ("inside", "region")

    @property
    def wants_fivemers(self) -> bool:
        """Whether a motif may reach beyond the triplet, and so needs the counts by 5-mer."""
        is_wide = self.motifs or any(Process.parse(text).reach > 1 for text in self.include)
        return is_wide and not self.infers_ancestor

    @property
    def infers_ancestor(self) -> bool:
        return bool(self.outgroup or self.tree)

    @field_validator("tree")
    @classmethod
    def _read_tree(cls, text: str | None) -> str | None:
        if text and is_newick(text):
            parse_newick(text)
        return text

    @field_validator("positions")
    @classmethod
    def _read_positions(cls, text: str | None) -> str | None:
        if text is None:
            return None
        return ",".join(f"{first}-{last}" for first, last in read_ranges(text))

    @field_validator("include", mode="before")
    @classmethod
    def _read_processes(cls, value: object) -> object:
        texts = [value] if isinstance(value, str) else value
        if not isinstance(texts, list | tuple):
            return value
        joined = re.sub(r"\s*(->|>|→)\s*", ">", ",".join(map(str, texts)))
        processes = [Process.parse(text) for text in re.findall(r"[^,;\s]+", joined)]
        for process in processes:
            if not process.has_neighbor:
                raise ValueError(f"{process.id} is in every model. Name one such as CG>CA.")
        return tuple(dict.fromkeys(process.id for process in processes))

    @field_validator("context", mode="before")
    @classmethod
    def _read_context(cls, value: object) -> object:
        return {"3": 3, "5": 5}.get(value.strip(), value) if isinstance(value, str) else value

    @field_validator("bootstrap")
    @classmethod
    def _refuse_one_replicate(cls, replicates: int) -> int:
        if replicates == 1:
            raise ValueError("One replicate gives no error. Set 0 for none, or more, such as 500.")
        return replicates

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.family and self.pool:
            raise OptionError("It contradicts family. Set only one of the two.", option="pool")
        if self.clock and self.method != "robust":
            raise OptionError("Ages need the robust method. Set method to robust.", option="clock")
        if self.regions and self.regions == self.exclude:
            raise OptionError("It names the file of regions. Set only one.", option="exclude")
        if self.window and self.by != "window":
            raise OptionError(f"It contradicts by={self.by}. Leave one out.", option="window")
        if self.by in ("class", "family") and (self.family or self.infers_ancestor):
            raise OptionError(
                f"{'Classes' if self.by == 'class' else 'Families'} are compared among all "
                "families of a repeat file. Leave out "
                f"{'family' if self.family else 'the outgroup and the tree'}, or group otherwise.",
                option="by",
            )
        if self.sister and not self.outgroup:
            raise OptionError("A sister needs an outgroup. Name one.", option="outgroup")
        if self.sister and not self.daughter:
            raise OptionError("A sister needs a daughter. Name one.", option="daughter")
        if self.sister and self.tree:
            raise OptionError("A tree says who the sister is. Leave it out.", option="sister")
        if self.tree == INFER and not self.outgroup:
            raise OptionError(
                "An inferred tree has no root without one. Name one.", option="outgroup"
            )
        if self.tree and self.by and not self.daughter:
            raise OptionError(
                "Groups on a tree are those of one branch. Name it.", option="daughter"
            )
        given = "a tree" if self.tree else "an outgroup"
        if self.infers_ancestor and self.ancestor:
            raise OptionError(
                f"With {given} the ancestor is inferred. Set only one of the two.",
                option="ancestor",
            )
        for name in self.changed if self.infers_ancestor else ():
            if reason := USES[name].not_with_outgroup.replace("an outgroup", given):
                raise OptionError(f"{reason} Leave it at its default.", option=name)
        named: dict[str, str] = {}
        for role in ("ancestor", "daughter", "sister", "outgroup"):
            name = getattr(self, role)
            if name and named.setdefault(name, role) != role:
                raise OptionError(f"{name!r} is the {named[name]}. Name another.", option=role)
        return self


USES: dict[str, Use] = {
    name: next(each for each in field.metadata if isinstance(each, Use))
    for name, field in Options.model_fields.items()
}
FILE_OPTIONS = tuple(name for name, use in USES.items() if use.names_a_file)


def options_of_stage(*stages: Stage) -> tuple[str, ...]:
    """Return the names of the options of these stages."""
    return tuple(name for name, use in USES.items() if use.stage in stages)


def grouped_options() -> Iterator[tuple[str, str, list[str]]]:
    """Yield each section's title, its question and its options."""
    for title, question in SECTIONS.items():
        yield title, question, [name for name, use in USES.items() if use.section == title]


def parse_options(values: Mapping[str, Any]) -> Options:
    """Options from typed values or from text. A blank value leaves the default."""
    for name in values:
        if name not in Options.model_fields:
            known = ", ".join(Options.model_fields)
            raise OptionError(f"There is no such option. The options are {known}.", option=name)
    trimmed = {name: v.strip() if isinstance(v, str) else v for name, v in values.items()}
    try:
        return Options(**{name: v for name, v in trimmed.items() if v is not None and v != ""})
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] != "value_error":
            message += f"; it is {ascii(first['input'])[:60]}."
        raise OptionError(message, option=str(first["loc"][0])) from None
