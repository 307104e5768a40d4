"""What was analyzed, in words: the title, the line of facts under it, and the unit of the rates."""

from dinucfit.core.report.formatting import counted
from dinucfit.core.result.document import Result
from dinucfit.core.result.input import Family

# Names that say what a sequence is for, and not which it is.
_NAMES_OF_ROLES = ("ancestor", "consensus", "master")


def subject(result: Result) -> str:
    """Return the result's title: the tree, the lineage, the family or the file."""
    if result.tree and not result.options.daughter:
        return f"Tree of {len(result.tree.species)} species"
    if result.infers_ancestor:
        return f"{branch_name(result)} lineage"
    family = result.input.family
    if family and family.lower() not in _NAMES_OF_ROLES:
        return family
    files = result.input.files
    first, *others = [
        file for file in files if file.role in (None, "copies", "annotation")
    ] or files
    return f"{first.name} and {len(others):,} more" if others else first.name


def main_facts(result: Result) -> list[str]:
    """Return how much was analyzed and which sites, in a few short phrases."""
    read = result.input
    facts = [counted(read.sites, "site")]
    if read.variants:
        facts.append(counted(read.variants.changes, "variant"))
    if family := analyzed_family(result):
        if family.copies and read.kind == "repeats":
            facts.append(counted(family.copies, "copy", "copies"))
        if family.repeat_class and family.repeat_class != "Unknown":
            facts.append(family.repeat_class)
    elif read.kind == "repeats" and len(read.families) > 1:
        facts.append(f"{len(read.families):,} families pooled")
    if result.robust:
        facts.append("robust method")
    if result.options.positions:
        facts.append(f"positions {result.options.positions}")
    filters = {"regions": "inside", "exclude": "outside", "soft_masked": "soft-masked:"}
    for option, word in filters.items():
        value = getattr(result.options, option)
        if value and not (option == "regions" and result.options.groups_by_regions):
            facts.append(f"{word} {value}")
    if result.trio:
        facts += [f"sister {result.trio.sister}", f"outgroup {result.trio.outgroup}"]
    elif result.tree:
        facts.append(f"{'inferred' if result.tree.inferred else 'given'} tree")
    elif result.options.ancestor:
        facts.append(f"ancestor {result.options.ancestor}")
    return facts


def extent(result: Result) -> str:
    """Return the fewest facts that a table needs beside the title."""
    return counted(result.input.sites, "site") + (", robust method" if result.robust else "")


def events(result: Result) -> str:
    """Return the word for what the rates count. A VCF's variants have not been fixed."""
    return "variants" if result.input.variants else "substitutions"


def rate_unit(result: Result) -> str:
    return f"{events(result)} per site"


def analyzed_family(result: Result) -> Family | None:
    read = result.input
    return next((family for family in read.families if family.name == read.family), None)


def was_aligned(result: Result) -> bool:
    """Return whether dinucfit aligned the copies itself, in this analysis."""
    return any(file.role in ("copies", "annotation") for file in result.input.files)


def branch_name(result: Result) -> str | None:
    """Return the branch that `models` is of. On a tree without a daughter that is the mean one."""
    if result.tree:
        return result.options.daughter or "mean"
    return result.trio.daughter if result.trio else None


def on_branch(result: Result) -> str:
    return f" on the {name} branch" if (name := branch_name(result)) else ""
