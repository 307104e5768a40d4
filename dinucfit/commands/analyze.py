"""`dinucfit analyze`, here or on a server, and its first half, `dinucfit count`."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args, get_origin

from dinucfit.commands.output import (
    check_folder,
    check_target,
    check_targets,
    print_warnings,
    progress_line,
    write_text,
)
from dinucfit.core.options import Options, grouped_options, parse_options
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.base import Notice
from dinucfit.inputs import named_files, opened

if TYPE_CHECKING:
    from dinucfit.core.counts import Counts

# What `--out` may write. Which of them it does is known only from the result.
_DOWNLOADS = (
    "all.zip", "report.html", "table.tsv", "table.tex", "sister-table.tsv", "counts.tsv",
    "sbs96.tsv", "result.json", "result.schema.json", "citation.bib", "alignments.align.gz",
    "built-consensus.fa", "slim-matrix.tsv",
)  # fmt: skip
_FIGURES = ("rates", "selection", "spectrum", "residuals", "odds-ratios", "profile", "families")
_OF_GROUPS = ("map", "groups", "covariate", "history")


def add_commands(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "fit the nested models and print their table"
    parser = commands.add_parser("analyze", help=summary, description=summary, allow_abbrev=False)
    parser.usage = "%(prog)s FILE... [options]"
    parser.add_argument("--json", metavar="PATH", help="write the result; - prints only the JSON")
    parser.add_argument("--out", metavar="DIR", type=Path, help="write every table and figure")
    parser.add_argument("--server", metavar="URL", help="count here, and fit on this service")
    add_input_flags(parser)
    parser.set_defaults(run=_analyze)

    summary = "reduce alignments to a small counts file"
    parser = commands.add_parser("count", help=summary, description=summary, allow_abbrev=False)
    parser.usage = "%(prog)s FILE... [options] [-o PATH]"
    parser.add_argument(
        "-o", "--output", default="-", metavar="PATH", help="the counts file; - is standard output"
    )
    add_input_flags(parser)
    parser.set_defaults(run=_count)


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """The files, and a flag for each field of `Options`."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="alignments or counts, pooled; - is standard input"
    )
    for title, question, names in grouped_options():
        group = parser.add_argument_group(f"{title} ({question})")
        for name in names:
            _add_flag(group, name)


def _add_flag(group: argparse._ArgumentGroup, name: str) -> None:
    field = Options.model_fields[name]
    flag, text = "--" + name.replace("_", "-"), field.description or ""
    if field.annotation is bool:
        text += " Default: on." if field.default else ""
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
    elif name == "include":
        group.add_argument(flag, action="append", metavar="PROCESS", help=f"{text} Quote it.")
    else:
        text += "" if field.default is None else f" Default: {field.default}."
        group.add_argument(flag, metavar=_choices(field.annotation), help=text)


def _choices(annotation: object) -> str | None:
    for each in (annotation, *get_args(annotation)):
        if get_origin(each) is Literal:
            return "|".join(map(str, get_args(each)))
    return None


def chosen_options(arguments: argparse.Namespace) -> Options:
    return parse_options({name: getattr(arguments, name) for name in Options.model_fields})


def _count(arguments: argparse.Namespace) -> None:
    from dinucfit.core.countsfile import unkept_options, write_counts

    options = chosen_options(arguments)
    check_target(arguments.output, _inputs(arguments), "output")
    with progress_line() as progress:
        counts = _count_files(arguments.files, options, progress)
    write_text(arguments.output, write_counts(counts, options))
    print_warnings(counts.warnings)
    # Not an error, since scripts give both commands the same flags.
    if unkept := unkept_options(options):
        message = f"The counts do not keep {unkept}. Give that to dinucfit analyze."
        print_warnings([Notice(code="option_of_the_fit", message=message)])


def _count_files(names: list[str], options: Options, progress: Progress) -> Counts:
    from dinucfit.core.counting import count

    files = [sys.stdin.buffer if name == "-" else name for name in names]
    with opened(files, options) as (sources, named):
        counts = count(sources, named, progress=progress)
    return replace(counts, options=counts.options or named)


def _inputs(arguments: argparse.Namespace) -> list[str]:
    return [*arguments.files, *named_files(chosen_options(arguments)).values()]


def _analyze(arguments: argparse.Namespace) -> None:
    from dinucfit.core.countsfile import write_counts
    from dinucfit.core.report.text import format_result
    from dinucfit.core.report.tsv import long_tables

    options = chosen_options(arguments)
    _check_outputs(arguments, possible_downloads(options))

    with progress_line() as progress:
        counts = _count_files(arguments.files, options, portion(progress, 0, 0.5))
        options = counts.options or options
        fitting = portion(progress, 0.5, 1)
        counts_text = write_counts(counts, options) if arguments.server or arguments.out else ""
        if arguments.server:
            from dinucfit.client import analyze_on_server

            wanted = ("replicates.tsv", "copies.tsv", "masters.fa") if arguments.out else ()
            result, files = analyze_on_server(
                arguments.server, counts_text, options, fitting, wanted
            )
            tables: dict[str, Iterable[bytes]] = {name: [data] for name, data in files.items()}
            # The server saw only the counts.
            tables |= counts.made
            result.input.files = counts.input.files
        else:
            from dinucfit.core.pipeline import analyze_counts

            analysis = analyze_counts(counts, options, fitting)
            result = analysis.result
            tables = long_tables(analysis) if arguments.out else {}

    if arguments.out:
        from dinucfit.app.downloads import downloads_for, write_downloads

        # Again by the real names, so that one missing from the list above costs time and not data.
        _check_outputs(arguments, [download.name for download in downloads_for(result)])
    if arguments.json:
        write_text(arguments.json, result.model_dump_json(indent=1) + "\n")
    if arguments.out:
        write_downloads(arguments.out, result, {**tables, "counts.tsv": [counts_text.encode()]})
    if arguments.json != "-":
        write_text("-", format_result(result).rstrip("\n") + "\n")
    print_warnings(result.warnings)


def possible_downloads(options: Options) -> list[str]:
    from dinucfit.core.report.sections.genome_map import TRACKS

    robust = options.method == "robust"
    on_tree = options.infers_ancestor and (not options.sister or options.branch_rates == "own")
    figures = [
        *_FIGURES,
        *["landscape", "landscape-kimura"] * robust,
        *_OF_GROUPS * bool(options.by),
    ]
    figures += ["tree"] * on_tree + ["motifs"] * bool(options.motifs or options.include)
    return [
        *_DOWNLOADS,
        *["copies.tsv", "masters.fa", "landscape.tsv", "landscape-layers.tsv"] * robust,
        *["groups.tsv", *TRACKS.values()] * bool(options.by),
        *["branches.tsv", "tree.nwk"] * on_tree,
        *["families.tsv"] * options.all_families,
        *["replicates.tsv"] * bool(options.bootstrap),
        *(f"{figure}.{kind}" for figure in figures for kind in ("svg", "pdf", "png")),
    ]


def _check_outputs(arguments: argparse.Namespace, downloads: list[str]) -> None:
    json, folder = arguments.json, arguments.out
    targets = [("-", None)] + [(json, "json")] * (json not in (None, "", "-"))
    if folder:
        check_folder(folder, json, "out")
        # `new/..` is a folder that exists, once `new` is made.
        folder = folder if folder.exists() else folder.resolve()
        # Where --json names the folder's own result.json, both write the same.
        same = json and Path(os.path.realpath(json)) == folder.resolve() / "result.json"
        names = [name for name in downloads if not (same and name == "result.json")]
        targets += [(str(folder / name), "out") for name in names if folder.exists()]
    check_targets(targets, _inputs(arguments))
