"""`dinucfit count`: write a counts file, which every route accepts as input."""

from __future__ import annotations

import argparse

from dinucfit.commands.option_flags import add_input_flags, chosen_options
from dinucfit.commands.output import check_target, print_warnings, progress_line, write_text


def add_commands(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "reduce alignments to a small counts file"
    parser = commands.add_parser("count", help=summary, description=summary, allow_abbrev=False)
    parser.add_argument(
        "-o", "--output", default="-", metavar="PATH", help="the counts file; - is standard output"
    )
    add_input_flags(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from dinucfit.commands.reading import count_files
    from dinucfit.core.countsfile import write_counts

    options = chosen_options(arguments)
    check_target(arguments.output, arguments.files, "output")
    with progress_line() as progress:
        counts = count_files(arguments, options, progress)
    write_text(arguments.output, write_counts(counts, options))
    print_warnings(counts.warnings)
