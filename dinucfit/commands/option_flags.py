"""The files and options of `analyze` and `count`, taken from the one declaration of options."""

import argparse
from typing import Literal, get_args, get_origin

from dinucfit.core.options import Options, parse_options


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="alignments or counts, pooled; - is standard input"
    )
    group = parser.add_argument_group("analysis options")
    for name, field in Options.model_fields.items():
        flag, text = "--" + name.replace("_", "-"), field.description or ""
        if field.annotation is bool:
            text += " Default: on." if field.default else ""
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif name == "include":
            group.add_argument(flag, action="append", metavar="PROCESS", help=f"{text} Quote it.")
        else:
            text += "" if field.default is None else f" Default: {field.default}."
            group.add_argument(flag, metavar=_choices(field.annotation), help=text)


def chosen_options(arguments: argparse.Namespace) -> Options:
    return parse_options({name: getattr(arguments, name) for name in Options.model_fields})


def _choices(annotation: object) -> str | None:
    for each in (annotation, *get_args(annotation)):
        if get_origin(each) is Literal:
            return "|".join(map(str, get_args(each)))
    return None
