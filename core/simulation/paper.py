"""What a simulation starts from: the paper's rates, or the user's rates and ancestor."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dinucfit.core.arrays import Codes
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.processes import SINGLES, Parameter, parameter_of
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import rates_by_context, to_codes
from dinucfit.core.sources import NO_LIMITS, Source

# Strand-symmetric, from Arndt and Hwa (2005), Bioinformatics 21:2322-2328.
FIGURE_1 = dict(zip((*SINGLES, "CG>CA"), (0.01, 0.01, 0.01, 0.01, 0.03, 0.05, 0.4), strict=True))
FIGURE_1_GC = 0.3474


@dataclass(frozen=True)
class Column:
    rates: dict[str, float]
    stationary_gc: float
    # −2 log λ against the column before.
    lrt: float | None


def _table(
    added: tuple[str, ...], *columns: tuple[tuple[float, ...], float, float | None]
) -> dict[int, Column]:
    return {
        len(rates): Column(dict(zip(SINGLES + added, rates, strict=False)), gc, lrt)
        for rates, gc, lrt in columns
    }


# By table, then by the number of parameters: 1 is human AluSx, 2 zebrafish DANA, 3 fly DNAREP1_DM.
TABLES = {
    1: _table(
        ("CG>CA", "CG>CC", "TT>TG"),
        ((0.012, 0.010, 0.016, 0.015, 0.036, 0.158), 0.213, None),
        ((0.012, 0.011, 0.016, 0.014, 0.036, 0.059, 0.618), 0.341, 7.7e6),
        ((0.011, 0.011, 0.012, 0.014, 0.036, 0.060, 0.627, 0.029), 0.340, 1.3e5),
        ((0.007, 0.011, 0.012, 0.014, 0.036, 0.060, 0.624, 0.029, 0.013), 0.339, 9.6e4),
    ),
    2: _table(
        ("CG>CA", "CA>CG", "CG>CC"),
        ((0.024, 0.041, 0.037, 0.029, 0.073, 0.151), 0.349, None),
        ((0.025, 0.041, 0.036, 0.029, 0.074, 0.111, 0.274), 0.374, 2.9e5),
        ((0.026, 0.041, 0.036, 0.028, 0.046, 0.105, 0.331, 0.100), 0.335, 1.6e5),
        ((0.026, 0.041, 0.023, 0.028, 0.046, 0.107, 0.328, 0.097, 0.096), 0.337, 1.1e5),
    ),
    3: _table(
        ("TA>TT", "TC>TT", "GT>GC"),
        ((0.038, 0.052, 0.034, 0.074, 0.052, 0.108), 0.330, None),
        ((0.038, 0.045, 0.034, 0.074, 0.052, 0.108, 0.029), 0.330, 853),
        ((0.038, 0.045, 0.034, 0.074, 0.052, 0.098, 0.028, 0.036), 0.328, 592),
        ((0.038, 0.045, 0.034, 0.074, 0.047, 0.098, 0.028, 0.035, 0.021), 0.326, 40),
    ),
}


def parse_rates(texts: Sequence[str], symmetric: bool) -> dict[str, float]:
    """Return the rates by process id, from lists such as `C>T=0.05,CG>CA=0.4,[A>G]A=-0.01`."""
    rates: dict[Parameter, float] = {}
    for item in filter(str.strip, re.split("[,;]", ",".join(texts))):
        process, _, number = item.partition("=")
        try:
            parameter = parameter_of(process, symmetric)
            rate = float(number)
        except ValueError:
            raise OptionError(
                f"{item!r} is not a process with its rate. Write 'CG>CA=0.4' or "
                "'T[C>T]W=0.1', in quotes.",
                option="rates",
            ) from None
        if not math.isfinite(rate) or (rate < 0 and not parameter.has_neighbor):
            raise OptionError(f"{item!r} needs a rate of 0 or more.", option="rates")
        if rates.setdefault(parameter, rate) != rate:
            raise OptionError(
                f"{parameter.label} has two rates. Give one, or --no-symmetric to set the two "
                "strands apart.",
                option="rates",
            )
    if not rates:
        raise OptionError("Give at least one, such as 'CG>CA=0.4'.", option="rates")
    by_id = {parameter.id: rate for parameter, rate in rates.items()}
    try:
        rates_by_context(by_id, symmetric=symmetric)
    except ValueError as error:
        raise OptionError(str(error), option="rates") from None
    return by_id


def table_rates(table: int, size: int | None) -> dict[str, float]:
    """The column with `size` parameters, or else the last."""
    return TABLES[table][_chosen_size(list(TABLES[table]), size)].rates


def result_rates(source: Source, size: int | None) -> tuple[dict[str, float], bool]:
    """The rates of a model in a result JSON, and whether they are strand-symmetric."""
    try:
        result = Result.model_validate_json(_text(source))
        models = {len(model.rates): model for model in result.models}
        for rate in (rate for model in result.models for rate in model.rates):
            parameter_of(rate.process, result.options.symmetric)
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
        if rate.estimate is None:
            raise InputError(
                f"The result has no value for {rate.label}. Choose another model with "
                "--parameters, or give --rates.",
                code="unknown_rate",
                file=source.name,
            )
        rates[rate.process] = rate.estimate
    try:
        rates_by_context(rates, symmetric=result.options.symmetric)
    except ValueError as error:
        raise InputError(f"{error} Give --rates.", code="unknown_rate", file=source.name) from None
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
