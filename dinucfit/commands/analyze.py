"""`dinucfit analyze`: the whole analysis, here or on a server."""

from __future__ import annotations

import argparse
from pathlib import Path

from dinucfit.commands.option_flags import add_input_flags, chosen_options
from dinucfit.commands.output import check_target, print_warnings, progress_line, write_text
from dinucfit.core.errors import OptionError
from dinucfit.core.progress import portion


def add_commands(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "fit the nested models and print their table"
    parser = commands.add_parser("analyze", help=summary, description=summary, allow_abbrev=False)
    parser.add_argument("--json", metavar="PATH", help="write the result; - prints only the JSON")
    parser.add_argument("--out", metavar="DIR", type=Path, help="write every table and figure")
    parser.add_argument("--server", metavar="URL", help="count here, and fit on this service")
    add_input_flags(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from dinucfit.commands.reading import count_files
    from dinucfit.core.countsfile import write_counts
    from dinucfit.core.report.replicates import replicates_tsv
    from dinucfit.core.report.text import format_result

    options = chosen_options(arguments)
    check_target(arguments.json, arguments.files, "json")
    if arguments.out and arguments.out.exists() and not arguments.out.is_dir():
        raise OptionError(f"{arguments.out} is a file. Name a folder.", option="out")

    with progress_line() as progress:
        counts = count_files(arguments, options, portion(progress, 0, 0.5))
        fitting = portion(progress, 0.5, 1)
        counts_text = write_counts(counts, options) if arguments.server or arguments.out else ""
        if arguments.server:
            from dinucfit.client import analyze_on_server

            result, replicates = analyze_on_server(arguments.server, counts_text, options, fitting)
            # The server saw only the counts.
            result.input.files = counts.input.files
        else:
            from dinucfit.core.pipeline import analyze_counts

            analysis = analyze_counts(counts, options, fitting)
            result = analysis.result
            replicates = replicates_tsv(result, analysis.replicates) if arguments.out else ""

    if arguments.json:
        write_text(arguments.json, result.model_dump_json(indent=1) + "\n")
    if arguments.out:
        from dinucfit.app.downloads import write_downloads

        write_downloads(arguments.out, result, counts_text, replicates)
    if arguments.json != "-":
        write_text("-", format_result(result).rstrip("\n") + "\n")
    print_warnings(result.warnings)
