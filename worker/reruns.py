"""What a rerun keeps of the job that it comes from: the options and the files."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from dinucfit.core.naming import listed
from dinucfit.core.options import FILE_OPTIONS, USES, Options, parse_options
from dinucfit.core.sources import Source
from dinucfit.worker.errors import ServiceError

# Setting an option clears these, which it would contradict.
_CONTRADICTED = {
    "family": ("pool",),
    "pool": ("family",),
    "outgroup": ("ancestor",),
    "ancestor": ("outgroup", "sister", "tree", "branch_rates"),
    "sister": ("tree", "branch_rates"),
    "tree": ("ancestor", "sister"),
    "window": ("by",),
}
_ACROSS_FAMILIES = ("class", "family")
_ALONG_THE_GENOME = ("window", "sequence", "region")


def changed_options(options: Options, changes: Mapping[str, Any]) -> Options:
    """Return the options with some replaced. A blank value brings back the default.

    An old option goes when a change contradicts it, or takes away what it served. The changes
    themselves all hold, so two of them that contradict each other raise OptionError.
    """
    new = {name: str(value or "").strip() for name, value in changes.items()}
    if not asks_for_pool(changes):
        new.pop("pool", None)
    cleared = {other for name in new if new[name] for other in _CONTRADICTED.get(name, ())}
    if new.get("outgroup") or new.get("tree"):
        cleared |= {name for name, use in USES.items() if use.not_with_outgroup}
    if new.get("family") and options.by in _ACROSS_FAMILIES:
        cleared.add("by")
    if new.get("by") in _ACROSS_FAMILIES:
        cleared.add("family")
    if new.get("by", "window") != "window":
        cleared.add("window")
    if new.get("window") == "" and options.window and "by" not in new:
        cleared.add("by")
    if ends_the_map(options, changes):
        cleared.add("covariate")
    if new.get("method", "robust") != "robust":
        cleared.add("clock")
    # A file that gets a new role leaves its old one.
    named = {new.get(option) for option in FILE_OPTIONS}
    cleared |= {option for option, name in options.files.items() if name in named}
    return parse_options({**options.model_dump(), **dict.fromkeys(cleared), **changes})


def ends_the_map(options: Options, changes: Mapping[str, Any]) -> bool:
    """Return whether the changes take away the groups that a covariate is averaged over."""
    new = {name: str(changes[name] or "").strip() for name in changes.keys() & {"by", "window"}}
    if options.by not in _ALONG_THE_GENOME or new.get("window"):
        return False
    if "by" in new:
        return new["by"] not in _ALONG_THE_GENOME
    return "window" in new and options.by == "window"


def asks_for_pool(values: Mapping[str, Any]) -> bool:
    return parse_options({"pool": values.get("pool")}).pool


def changed_files(
    old: Sequence[Source], added: Sequence[Source], removed: Collection[str]
) -> tuple[list[Source], dict[str, str | None]]:
    """Return the files of a rerun, and for each file that has gone, the name of its successor.

    A new file replaces the old one of its name. So does one new file of the same extension as one
    removed file. It takes the old one's place in the order, which can tell ancestor from daughter.
    """
    names = [file.name for file in old]
    for name in removed:
        if name not in names:
            raise ServiceError(
                "bad_option",
                f"The job has no file named {name[:200]!r} to remove. It has {listed(names, 20)}.",
                option="remove",
            )
    successors = {file.name: file for file in added if file.name in names}
    further = [file for file in added if file.name not in names]
    gone = [name for name in names if name in removed and name not in successors]
    if len(gone) == len(further) == 1 and _extension(gone[0]) == _extension(further[0].name):
        successors[gone.pop()] = further.pop()
    files = [successors.get(file.name, file) for file in old if file.name not in gone]
    renamed = {name: file.name for name, file in successors.items()}
    return files + further, {**dict.fromkeys(gone), **renamed}


def _extension(name: str) -> str:
    return PurePath(name.lower().removesuffix(".gz")).suffix
