"""`dinucfit simulate`: write sequences that were aged under known rates."""

from __future__ import annotations

import argparse
import gzip
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from dinucfit.commands.output import check_target
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.core.sources import File
from dinucfit.core.trees import Node, is_newick, parse_newick
from dinucfit.inputs import opened

_FORMAT_OF_SUFFIX = {
    ".fa": "fasta", ".axt": "axt", ".maf": "maf", ".align": "repeatmasker", ".tsv": "counts",
}  # fmt: skip
_DEFAULT_LENGTH, _DEFAULT_GC = 100_000, 0.5
_DEFAULT_BRANCHES = (1.0, 1.0, 1.5, 2.5)
_TROUBLES = ("age_cv", "bursts", "subfamily", "tail", "truncated")
# Far into saturation. The time taken grows with the rates.
_HIGHEST_RATE = 100


def add_commands(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "age sequences under known rates"
    parser = commands.add_parser("simulate", help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(run=_run)
    _add_flags(parser)


def _add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="-", metavar="PATH", help="- is standard output; .gz compresses")
    add("--format", choices=_FORMAT_OF_SUFFIX.values(), help="default: by the suffix, else fasta")
    add("--seed", type=_whole(0, 2**32 - 1), default=Options.model_fields["seed"].default)

    rates = parser.add_argument_group("rates (default: those of the paper's Figure 1)")
    add = rates.add_mutually_exclusive_group().add_argument
    add(
        "--rates",
        action="append",
        help="as 'C>T=0.05,CG>CA=0.4,T[C>T]W=0.1', in quotes; the others are 0",
    )
    add("--table", type=int, choices=(1, 2, 3), help="of the paper: human, zebrafish, fly")
    add("--result", metavar="FILE", help="the JSON of an analysis")
    add = rates.add_argument
    add("--parameters", type=int, metavar="N", help="the column with so many; default: the last")
    add(
        "--symmetric",
        action=argparse.BooleanOptionalAction,
        help="whether each of --rates also holds on the other strand; default: on",
    )
    add("--scale", type=_number(0, 1e6), default=1.0, help="multiplies every rate")

    add = parser.add_argument_group("sequences").add_argument
    add("--ancestor", metavar="FILE", help="FASTA with one sequence; default: a random one")
    add("--length", type=_whole(3, 10**9), help=f"of a random ancestor; default {_DEFAULT_LENGTH}")
    add("--gc", type=_number(0, 1), help=f"of a random ancestor; default {_DEFAULT_GC}")
    add("--copies", type=_whole(1, 10**9), default=1, help="independent daughters; default 1")
    add("--trio", action="store_true", help="write a daughter, a sister and an outgroup instead")
    add("--tree", metavar="NEWICK", help="write its tips instead; lengths multiply the rates")
    add(
        "--branches",
        nargs=4,
        type=_number(0, 1e6),
        metavar=("DAUGHTER", "SISTER", "STEM", "OUTGROUP"),
        help="of the trio, as multiples of the rates; default "
        + " ".join(f"{length:g}" for length in _DEFAULT_BRANCHES),
    )

    add = parser.add_argument_group("troubles of real repeats, for --copies").add_argument
    share = _number(0, 1)
    add("--age-cv", type=_number(0, 2), metavar="CV", help="of gamma-distributed ages with mean 1")
    add("--bursts", type=_number(0, 100), nargs="+", metavar="AGE", help="equally common ages")
    add("--subfamily", type=share, metavar="SHARE", help="of copies whose founder has 6 changes")
    add("--tail", type=_whole(0, 1000), metavar="N", help="poly-A; (CA)n in 30%% of the copies")
    add("--truncated", type=share, metavar="SHARE", help="of copies that lack a 5' part")


class _KeywordParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        flag, _, reason = message.removeprefix("argument --").partition(": ")
        raise OptionError(f"{reason}.", option=flag.replace("-", "_"))


def as_arguments(keywords: Mapping[str, Any]) -> argparse.Namespace:
    """Python's keywords, checked as the flags are."""
    parser, words = _KeywordParser(), []
    _add_flags(parser)
    for name, value in keywords.items():
        flag = "--" + name.replace("_", "-")
        if name == "symmetric" and value is not None:
            words.append(flag if value else "--no-symmetric")
        elif name == "trio":
            words += [flag] * bool(value)
        elif name in ("branches", "bursts") and value is not None:
            words += [flag, *map(str, value)]
        elif value is not None:
            words.append(f"{flag}={value}")
    files = {name: keywords[name] for name in ("ancestor", "result")}
    return argparse.Namespace(**vars(parser.parse_args(words)) | files)


def _run(arguments: argparse.Namespace) -> None:
    suffix = Path(arguments.output.lower().removesuffix(".gz")).suffix
    file_format = arguments.format or _FORMAT_OF_SUFFIX.get(suffix, "fasta")
    given = [name for name in (arguments.ancestor, arguments.result) if name]
    check_target(arguments.output, given, "output")
    _write(arguments.output, simulated(arguments, file_format))


def simulated(arguments: argparse.Namespace, file_format: str) -> Iterable[bytes]:
    import numpy as np

    from dinucfit.core.simulation.aging import Troubles, random_sequence, scaled
    from dinucfit.core.simulation.paper import read_ancestor
    from dinucfit.core.simulation.writing import Plan, simulate

    _refuse_contradictions(arguments, file_format)
    rates, symmetric = _rates(arguments)
    branches = tuple(arguments.branches or _DEFAULT_BRANCHES) if arguments.trio else None
    arguments.bursts = arguments.bursts and tuple(arguments.bursts)
    troubles = Troubles(**{name: value for name in _TROUBLES if (value := vars(arguments)[name])})
    tree = _tree(arguments.tree) if arguments.tree else None
    plan = Plan(
        scaled(rates, arguments.scale), symmetric, arguments.copies, branches, troubles, tree
    )
    lengths = [node.length or 0 for node in tree.below()] if tree else branches or troubles.bursts
    if (highest := max(plan.rates.values()) * max(lengths)) > _HIGHEST_RATE:
        raise OptionError(
            f"A rate comes to {highest:g} substitutions per site. Keep it at most {_HIGHEST_RATE}.",
            option="rates",
        )

    rng = np.random.default_rng(arguments.seed)
    if arguments.ancestor:
        with opened([_file(arguments.ancestor)], Options()) as ([source], _):
            ancestor = read_ancestor(source)
    else:
        gc = _DEFAULT_GC if arguments.gc is None else arguments.gc
        ancestor = random_sequence(arguments.length or _DEFAULT_LENGTH, rng, gc)
    return simulate(ancestor, plan, file_format, rng)


def _refuse_contradictions(arguments: argparse.Namespace, file_format: str) -> None:
    has_columns = arguments.table or arguments.result
    for option, wrong, reason in (
        ("parameters", not has_columns, "It chooses a column of --table or --result."),
        ("symmetric", not arguments.rates, "It goes with --rates; other rates have their own."),
        ("length", arguments.ancestor, "It is for a random ancestor, not for --ancestor."),
        ("gc", arguments.ancestor, "It is for a random ancestor, not for --ancestor."),
        ("branches", not arguments.trio, "It goes with --trio."),
        *((name, arguments.copies == 1, "It goes with --copies.") for name in _TROUBLES),
    ):
        if wrong and getattr(arguments, option) is not None:
            raise OptionError(reason, option=option)
    if arguments.tree and (arguments.trio or arguments.copies > 1):
        raise OptionError("It goes with neither --trio nor --copies.", option="tree")
    if arguments.tree and file_format not in ("fasta", "maf"):
        raise OptionError("With a tree, choose fasta or maf.", option="format")
    if arguments.trio and arguments.copies > 1:
        raise OptionError("A trio has one sequence of each species.", option="copies")
    if arguments.trio and file_format in ("axt", "repeatmasker"):
        raise OptionError("It holds only pairs. Choose fasta, maf or counts.", option="format")


def _rates(arguments: argparse.Namespace) -> tuple[dict[str, float], bool]:
    from dinucfit.core.simulation.paper import FIGURE_1, parse_rates, result_rates, table_rates

    if arguments.rates:
        symmetric = arguments.symmetric is not False
        return parse_rates(arguments.rates, symmetric), symmetric
    if arguments.result:
        with opened([_file(arguments.result)], Options()) as ([source], _):
            return result_rates(source, arguments.parameters)
    return table_rates(arguments.table, arguments.parameters) if arguments.table else FIGURE_1, True


def _tree(given: str) -> Node:
    """From a Newick text or a file."""
    try:
        tree = parse_newick(given if is_newick(given) else Path(given).read_text(encoding="utf-8"))
    except (ValueError, OSError) as error:
        raise OptionError(str(error), option="tree") from None
    if not tree.children or any(node.length is None or node.length < 0 for node in tree.below()):
        raise OptionError("Give every branch a length, as in ((a:1,b:1):1,c:2);", option="tree")
    return tree


def _file(name: str) -> File:
    return sys.stdin.buffer if name == "-" else name


def _write(target: str, chunks: Iterable[bytes]) -> None:
    if target == "-":
        sys.stdout.buffer.writelines(chunks)
        return
    with Path(target).open("wb") as file:
        if not target.lower().endswith(".gz"):
            file.writelines(chunks)
            return
        # Without a name or a time in its header, the same seed gives the same bytes.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
            compressed.writelines(chunks)


def _number(low: float, high: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {low} to {high:,.0f}")
        return value

    return read


def _whole(low: int, high: int) -> Callable[[str], int]:
    """Also reads 1e7."""

    def read(text: str) -> int:
        value = _number(low, high)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
        return int(value)

    return read
