"""The rates and the ancestor of a simulation, from what the user gave."""

import math
import re
from collections.abc import Sequence

from dinucfit.core.arrays import Codes
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.processes import Parameter, parameter_index, parameters
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.paper import TABLES
from dinucfit.core.simulation.sequences import to_codes
from dinucfit.core.sources import NO_LIMITS, Source


def parse_rates(texts: Sequence[str], symmetric: bool) -> dict[str, float]:
    """From lists such as `C>T=0.05,CG>CA=0.4`."""
    rates: dict[Parameter, float] = {}
    for item in filter(str.strip, re.split("[,;]", ",".join(texts))):
        process, _, number = item.partition("=")
        try:
            parameter, rate = (
                parameters(symmetric)[parameter_index(process, symmetric)],
                float(number),
            )
        except ValueError:
            raise OptionError(
                f"{item!r} is not a process with its rate. Write 'CG>CA=0.4', in quotes.",
                option="rates",
            ) from None
        if not 0 <= rate < math.inf:
            raise OptionError(f"{item!r} needs a rate of 0 or more.", option="rates")
        if rates.setdefault(parameter, rate) != rate:
            raise OptionError(
                f"{parameter.label} has two rates. Give one, or --no-symmetric to set the two "
                "strands apart.",
                option="rates",
            )
    if not rates:
        raise OptionError("Give at least one, such as 'CG>CA=0.4'.", option="rates")
    return {parameter.id: rate for parameter, rate in rates.items()}


def table_rates(table: int, size: int | None) -> dict[str, float]:
    """The column with `size` parameters, or else the last."""
    return TABLES[table][_chosen_size(list(TABLES[table]), size)].rates


def result_rates(source: Source, size: int | None) -> tuple[dict[str, float], bool]:
    """The rates of a model in a result JSON, and whether they are strand-symmetric."""
    try:
        result = Result.model_validate_json(_text(source))
        models = {len(model.rates): model for model in result.models}
        for rate in (rate for model in result.models for rate in model.rates):
            parameter_index(rate.process, result.options.symmetric)
    except (ValueError, OptionError):
        models = {}
    if not models:
        raise InputError(
            "This is not a result of dinucfit. Give the JSON of an analysis.",
            code="malformed",
            file=source.name,
        )
    rates = {}
    for rate in models[_chosen_size(list(models), size)].rates:
        if rate.estimate is None or rate.estimate < 0:
            raise InputError(
                f"The result has no value for {rate.label}. Choose another model with "
                "--parameters, or give --rates.",
                code="unknown_rate",
                file=source.name,
            )
        rates[rate.process] = rate.estimate
    return rates, result.options.symmetric


def read_ancestor(source: Source) -> Codes:
    """One sequence, in FASTA or bare. Gaps are dropped, and ambiguous bases become unknown."""
    text, titles = re.subn(rb"(?m)^>.*", b"", _text(source))
    letters = text.translate(None, b" \t\n0123456789-.~")
    if titles > 1 or not letters:
        raise InputError(
            f"The ancestor must be one sequence, but the file has {titles if letters else 0:,}. "
            "Give a FASTA file with one record.",
            code="not_one_sequence",
            file=source.name,
        )
    if letters.translate(None, LETTERS):
        raise not_dna(letters, source.name, None)
    return to_codes(letters)


def _text(source: Source) -> bytes:
    members = members_of(source, Meter(NO_LIMITS))
    return b"\n".join(b"".join(member.chunks) for member in members)


def _chosen_size(sizes: list[int], size: int | None) -> int:
    if size is None:
        return sizes[-1]
    if size not in sizes:
        listed = ", ".join(map(str, sizes))
        raise OptionError(f"There are models with {listed} parameters only.", option="parameters")
    return size
