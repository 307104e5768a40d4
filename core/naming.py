"""The errors that ask the user for a name."""

from collections.abc import Sequence

from dinucfit.core.errors import InputError
from dinucfit.core.options import Options

_NAMES_SHOWN = 5


def listed(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def unknown_name(
    what: str,
    name: str,
    known: Sequence[str],
    *,
    code: str,
    file: str | None = None,
    option: str | None = None,
) -> InputError:
    """Return the error for a name, given in `option`, that is none of the known ones."""
    from difflib import get_close_matches

    by_lower_case = {each.lower(): each for each in reversed(known)}
    nearest = get_close_matches(name.lower(), by_lower_case, _NAMES_SHOWN, cutoff=0.5)
    if nearest and len(known) > 2 * _NAMES_SHOWN:
        hint = f"The nearest names are {listed([by_lower_case[each] for each in nearest])}."
    elif known:
        hint = f"The names are {listed(known, 30)}."
    else:
        hint = "It has no names to choose from, so leave the option out."
    message = f"The input has no {what} named {name!r}. {hint}"
    return InputError(message, code=code, file=file, choices=known, option=option)


def names_needed(
    options: Options, known: Sequence[str], what: str, file: str | None, *, pairwise: bool = False
) -> InputError:
    advice = (
        "Name the sister, which is the daughter's closest relative."
        if options.outgroup
        else "Name the ancestor and the daughter. If the ancestor is not among them, name the "
        "daughter, its sister and an outgroup. To fit all species, give a tree or an outgroup only."
    )
    if pairwise and not options.outgroup:
        advice += " To take the first row of every block as its ancestor, set ancestor to target."
    message = f"The alignment has {len(known):,} {what}: {listed(known, 100)}. {advice}"
    return InputError(message, code="names_needed", file=file, choices=known)
