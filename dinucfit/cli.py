"""The command line: exit 0, 1 for bad data, 2 for bad usage."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from dinucfit.core.errors import DinucfitError, OptionError
from dinucfit.core.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        parsed = _parser().parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        parsed.run(parsed)
        sys.stdout.flush()
    except DinucfitError as error:
        return _fail(str(error), 2 if isinstance(error, OptionError) else 1)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 1)
    except MemoryError:
        return _fail("There is not enough memory for this input. Give less of it at a time.", 1)
    except KeyboardInterrupt:
        return 130
    return 0


def run() -> NoReturn:
    """The entry point of the installed command."""
    # Read when numpy loads. Starting a thread for each core costs more than these matrices gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching for plugins, and collecting garbage all through the imports, slow the start.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.set_threshold(150_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    status = main()
    gc.freeze()  # Spares the last collection, when all is about to go anyway.
    sys.exit(status)


def _parser() -> argparse.ArgumentParser:
    from dinucfit.commands import analyze, service, simulate

    parser = argparse.ArgumentParser(
        prog="dinucfit", description="Measure neighbor-dependent nucleotide substitution."
    )
    parser.add_argument("--version", action="version", version=f"dinucfit {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (analyze, simulate, service):
        module.add_commands(commands)
    return parser


def _fail(message: str, status: int) -> int:
    print(f"dinucfit: {message}", file=sys.stderr)
    return status
