"""Which motifs change the rates? Each in words, what it resembles, and which letters matter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import BASES, words
from dinucfit.core.model.motifs import Surroundings, fivemer_rates
from dinucfit.core.processes import IUPAC, Process, parameter_index, parameter_of
from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    LRT_LABEL,
    UNKNOWN,
    exact,
    listed,
    percent,
    significant,
)
from dinucfit.core.report.parts import Plot, Section
from dinucfit.core.report.quoted import (
    doubted_processes,
    is_neighbor,
    model_name,
    quoted_model,
    reportable,
)
from dinucfit.core.report.style import BLUE, GRAY, GREEN, INK, ORANGE, PALE, VERMILION, plain_ticks
from dinucfit.core.report.subject import on_branch
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.result.document import Rate, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WELL_KNOWN = {
    "CpG methylation": ["[C>T]G"],
    "CHG methylation": ["[C>T]HG"],
    "APOBEC editing": ["T[C>T]W", "T[C>G]W"],
    "repeat-induced point mutation (RIP)": ["[C>T]A"],
    "Dam methylation": ["G[A>C]TC", "G[A>G]TC", "G[A>T]TC"],
    "Dcm methylation": ["C[C>T]WG"],
}
# Two motifs resemble each other if this share of the 5-mers that either matches is matched by both.
_LEAST_OVERLAP = 0.6
# A runner-up whose −2 log λ falls short by less is at least a twentieth as likely.
_CLOSE = 6
_MOST_SENTENCES, _MOST_RIVALS = 3, 3
_PLACES = (
    "comes two bases before",
    "comes just before",
    "comes next",
    "follows two bases later",
)
_BASE_COLORS = dict(zip(BASES, (GREEN, BLUE, ORANGE, VERMILION), strict=True))


@dataclass(frozen=True)
class _Motif:
    """A neighbor process of the quoted model."""

    rate: Rate
    # Under strand symmetry, as the strand spells it on which A or C changes.
    process: Process
    # The rate of its sites over what they would have without it. None if that is unknown or 0.
    factor: float | None

    @property
    def name(self) -> str:
        return _arrowed(self.process.motif)

    @property
    def where(self) -> str:
        letters = zip(self.process.flanks, _PLACES, strict=True)
        return listed([f"{_bases(letter)} {place}" for letter, place in letters if letter != "N"])


def _arrowed(text: str) -> str:
    return text.replace(">", "→")


def _bases(letter: str) -> str:
    """Return an IUPAC letter in words."""
    if len(bases := IUPAC[letter]) < 3:
        return " or ".join(bases)
    return f"any base but {next(base for base in BASES if base not in bases)}"


def has_wide_motif(result: Result) -> bool:
    """Return whether a process of the quoted model depends on a base beyond the triplet."""
    return any(Process.parse(rate.process).reach > 1 for rate in quoted_model(result).rates)


def _outer_bases(result: Result) -> Floats:
    """Return [left base, triplet, right base]: the ancestral sites, whose outer bases are taken to
    follow the frequencies of the triplets."""
    sites = np.array([sum(result.counts.get(triplet, ())) for triplet in words(3)], float)
    by_fivemer: Floats = Surroundings(sites).outer_bases() * (sites + 1e-9)[:, None]
    return by_fivemer


def _acts(process: str | Process, symmetric: bool) -> Floats:
    """Return [left base, triplet, right base, new base]: 1 where a process acts."""
    return fivemer_rates(symmetric, parameter_index(process, symmetric)).reshape(4, 64, 4, 4)


def triplet_rates(result: Result) -> Floats:
    """Return the quoted model's total rates as [triplet, new middle base], or NaN if not known.

    A motif that is wider than a triplet is averaged over the ancestor's outer bases.
    """
    sites, totals = _outer_bases(result)[..., None], np.zeros((64, 4))
    for rate in quoted_model(result).rates:
        acts, value = _acts(rate.process, result.options.symmetric), reportable(rate).estimate
        share = (sites * acts).sum(axis=(0, 2)) / (sites * np.ones(4)).sum(axis=(0, 2))
        totals += np.where(share > 0, share.round(12) * (np.nan if value is None else value), 0)
    return totals.clip(0)


def _motifs(result: Result) -> list[_Motif]:
    rates, symmetric = quoted_model(result).rates, result.options.symmetric
    acts = np.array([_acts(rate.process, symmetric) for rate in rates])
    sites = (acts * _outer_bases(result)[..., None]).reshape(len(rates), -1)
    # [one process, another]: the share of the first's sites on which the second acts too.
    overlaps = sites @ acts.reshape(len(rates), -1).T / sites.sum(axis=1, keepdims=True)
    values = np.array([reportable(rate).estimate for rate in rates], float)
    motifs = []
    for rate, value, overlap in zip(rates, values, overlaps, strict=True):
        total = float(overlap[overlap > 0] @ values[overlap > 0])
        factor = max(total, 0) / (total - value) if total - value > 1e-9 * abs(value) else None
        if is_neighbor(rate):
            motifs.append(_Motif(rate, parameter_of(rate.process, symmetric).spelled, factor))
    return motifs


def _resemblance(motif: _Motif) -> str | None:
    """Return the well-known process whose motif is much like this one, if any is."""
    own = _acts(motif.process, True)
    for name, patterns in _WELL_KNOWN.items() if (motif.rate.estimate or 0) > 0 else ():
        for known in (_acts(pattern, True) for pattern in patterns):
            if np.minimum(own, known).sum() > _LEAST_OVERLAP * np.maximum(own, known).sum():
                return name
    return None


def _close_rivals(result: Result, motif: _Motif) -> list[str]:
    """Return the runners-up of a motif's step that fit about as well."""
    held, symmetric = {rate.process for rate in result.models[-1].rates}, result.options.symmetric
    return [
        _arrowed(parameter_of(rival.process, symmetric).spelled.motif)
        for model in result.models
        if model.added == motif.rate.process
        for rival in model.runners_up
        if rival.lrt > (model.lrt or 0) - _CLOSE and rival.process not in held
    ][:_MOST_RIVALS]


def _speed(motif: _Motif) -> str:
    """Return what the motif does, such as "4.0 times as fast"."""
    if motif.factor is None:
        return "faster"
    if motif.factor < 2:
        change = percent(abs(motif.factor - 1), 0)
        return f"{change} {'slower' if motif.factor < 1 else 'faster'}"
    return f"{significant(motif.factor, 2)} times as fast"


def _sentence(result: Result, motif: _Motif) -> str:
    change = _arrowed(motif.process.single.id)
    if not reportable(motif.rate).estimate:
        return f"These data show no effect of {motif.name}, in which {motif.where}."
    sentence = f"{change} is {_speed(motif)} where {motif.where} ({motif.name})"
    if motif.rate.process in doubted_processes(result):
        return f"{sentence}, but see the warning about it."
    if name := _resemblance(motif):
        return f"{sentence}, which resembles {name}."
    return f"{sentence}."


def _how_far(result: Result) -> str | None:
    """Return how far the search has looked."""
    if not result.motif_reach:
        return None
    if result.motif_reach > 1:
        return "The search covered motifs with up to two letters on each side of the change."
    reason = "the ancestor is inferred from three columns"
    if not result.infers_ancestor:
        reason = "these counts hold only triplets"
    return f"The search covered only one letter on each side of the change, since {reason}."


def section(result: Result) -> Section | None:
    rates = quoted_model(result).rates
    if not result.motif_reach and all(Process.parse(rate.process).is_papers for rate in rates):
        return None
    motifs = _motifs(result)
    answer = [_sentence(result, motif) for motif in motifs[:_MOST_SENTENCES]]
    if further := [motif.name for motif in motifs[_MOST_SENTENCES:]]:
        answer.append(f"The model also holds {listed(further)}.")
    if not motifs:
        answer.append(f"No motif was added to the single-base rates{on_branch(result)}.")
    elif result.motif_reach and result.stop_reason == "max_processes":
        answer.append(
            "Further motifs pass the threshold, but the limit on their number was reached."
        )
    return Section(
        id="motifs",
        title=f"Motifs{on_branch(result)}",
        label="Motifs",
        answer=answer,
        key_phrases=[f"is {_speed(motif)}" for motif in motifs[:_MOST_SENTENCES]],
        parts=[_plot(result, motifs), _table(result, motifs), _how_far(result)],
    )


def search_methods(result: Result) -> list[str]:
    """Return what the methods paragraph says of a search for motifs."""
    letters = "up to two IUPAC letters" if result.motif_reach == 2 else "one IUPAC letter at most"
    sentences = [
        f"The candidates were all changes with {letters} on each side, raising or lowering the "
        f"rate. The threshold of {exact(result.options.threshold)} was raised by 4 for each plain "
        "letter and by 6 for each ambiguous one, and after each step an earlier motif could be "
        "replaced or dropped."
    ]
    return sentences if result.motif_reach else []


def _table(result: Result, motifs: list[_Motif]) -> Table | None:
    if not motifs:
        return None
    columns = {
        "In the table of rates": [
            Cell(motif.rate.label * motif.process.is_papers) for motif in motifs
        ],
        "Acts where": [Cell(motif.where) for motif in motifs],
        "Rate": [estimate_cell(reportable(motif.rate)) for motif in motifs],
        "Factor": [Cell(significant(motif.factor, 2)) for motif in motifs],
        "Resembles": [Cell(_resemblance(motif) or "") for motif in motifs],
        "Fits about as well": [Cell(", ".join(_close_rivals(result, motif))) for motif in motifs],
    }
    columns = {name: cells for name, cells in columns.items() if any(cell.text for cell in cells)}
    doubted, notes = doubted_processes(result), []
    rows = [
        Row(motif.name, cells, DOUBT_MARK * (motif.rate.process in doubted))
        for motif, *cells in zip(motifs, *columns.values(), strict=True)
    ]
    notes.append(
        "A motif's rate adds to that of the same change, and the factor compares its sites with "
        "what they would have without it."
        + " Each also acts on the other strand."
        * result.options.symmetric
    )
    if "Resembles" in columns:
        notes.append("A resemblance is one of letters, and no evidence of that cause.")
    if "Fits about as well" in columns:
        notes.append(
            f"The data cannot tell a motif from those beside it, whose {LRT_LABEL} is less than "
            f"{_CLOSE} below its own."
        )
    if any(row.mark for row in rows):
        notes.append(f"{DOUBT_MARK} A warning puts this process in doubt.")
    return Table(
        "motif-list",
        f"The motifs of the {model_name(quoted_model(result))}",
        "Motif",
        list(columns),
        [rows],
        notes,
        word_columns=[k for k, name in enumerate(columns) if name not in ("Rate", "Factor")],
    )


def _plot(result: Result, motifs: list[_Motif]) -> Plot | None:
    if not motifs:
        return None
    caption = (
        "Left: the bases that each motif needs around its change. A place where any base will do "
        "is gray. Right: the factor by which it changes the rate of its sites, on a logarithmic "
        "scale."
    )
    alt = " ".join(_sentence(result, motif) for motif in motifs)
    return Plot("motifs", "The letters that matter", caption, alt, _draw, 0.75 + 0.4 * len(motifs))


def _draw(figure: Figure, result: Result) -> None:
    motifs = _motifs(result)
    letters, factors = figure.subplots(1, 2, sharey=True, width_ratios=(1.25, 1))
    for row, motif in enumerate(motifs):
        for place, letter in zip((-2, -1, 1, 2), motif.process.flanks, strict=True):
            _draw_letter(letters, place, row, letter)
        change = _arrowed(motif.process.single.id)
        letters.text(0, row, change, ha="center", va="center", weight="bold", fontsize=10)
    letters.set_xlim(-2.5, 2.5)
    letters.set_ylim(len(motifs) - 0.5, -0.5)
    letters.set_xticks(range(-2, 3), ["−2", "−1", "the change", "+1", "+2"])
    letters.set_yticks(range(len(motifs)), [motif.name for motif in motifs])
    letters.set_xlabel("Place, from 5′ to 3′")
    letters.spines[["left", "bottom"]].set_visible(False)
    letters.tick_params(length=0)
    _draw_factors(factors, [motif.factor for motif in motifs])


def _draw_letter(axes: Axes, place: int, row: int, letter: str) -> None:
    """Draw a box that the bases of an IUPAC letter share."""
    bases = {base: _BASE_COLORS[base] for base in IUPAC[letter]}
    if letter == "N":
        bases = {"any": "#EEF0F3"}
    width = 0.9 / len(bases)
    for k, (text, color) in enumerate(bases.items()):
        left = place - 0.45 + k * width
        axes.barh(row, width, 0.76, left, color=color, edgecolor="white", lw=0.6)
        axes.text(
            left + width / 2,
            row,
            text,
            ha="center",
            va="center",
            color=GRAY if letter == "N" else INK if color == ORANGE else "white",
            weight="normal" if letter == "N" else "bold",
            fontsize=7 if letter == "N" else 13 - 1.5 * len(bases),
        )


def _draw_factors(axes: Axes, factors: list[float | None]) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    # A rate that falls to nothing runs to the edge.
    ends = np.array([1 if factor is None else max(factor, 0.02) for factor in factors])
    low, high = min(ends.min(), 1), max(ends.max(), 1)
    margin = max(high / low, 2) ** 0.2
    axes.set_xscale("log")
    axes.set_xlim(low / margin if low < 1 else 1, high * margin)
    axes.barh(range(len(ends)), ends - 1, 0.5, 1, color=PALE)
    axes.axvline(1, color=GRAY, lw=0.8)
    for row, (factor, end) in enumerate(zip(factors, ends, strict=True)):
        axes.annotate(
            UNKNOWN if factor is None else f"×{significant(factor, 2)}",
            (end, row),
            xytext=(-3 if end < 1 else 3, 0),
            textcoords="offset points",
            ha="right" if end < 1 else "left",
            va="center",
        )
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,)))
    axes.xaxis.set_major_formatter(plain_ticks())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Times as fast")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
