"""Which processes were added and on what evidence, step by step, and why selection stopped."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dinucfit.core.report.formatting import LRT_LABEL, counted, exact, p_value, percent, statistic
from dinucfit.core.report.parts import Plot
from dinucfit.core.report.quoted import doubted_processes, passes, process_label, rate_of, warned
from dinucfit.core.report.style import BACKING, BLUE, GRAY, INK, PALE, VERMILION, plain_ticks
from dinucfit.core.report.tables import Cell, Row, Table
from dinucfit.core.result.document import Candidate, Model, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# By the log10 of p that they stay below.
_STRENGTHS = {-10: "overwhelming", -3: "strong", -1.301: "moderate"}
_OVERWHELMING_LRT = 50
_SHOWN_RIVALS = 2
_CANDIDATES_PER_STEP = 5


def evidence(log10_p: float) -> str:
    """Return the word for the strength of a test's evidence."""
    return next((word for bound, word in _STRENGTHS.items() if log10_p < bound), "weak")


def evidence_for(result: Result, model: Model) -> str:
    """Return the strength of the evidence for the process that this model added.

    Where the errors are too narrow, p is too small. The evidence is then uncertain, unless it stays
    overwhelming with the errors by position.
    """
    rate = rate_of(model, model.added or "")
    # A search for motifs allows for the positions itself.
    if rate and warned(result, "errors_too_narrow") and not result.motif_reach:
        widening = rate.position_sd_ratio
        if not widening or (model.lrt or 0) / widening**2 < _OVERWHELMING_LRT:
            return "uncertain"
    return evidence(model.log10_p or 0)


def threshold_words(result: Result) -> str:
    """Return the threshold of −2 log λ, to which in a search for motifs the letters add."""
    letters = " plus 4 for each plain letter and 6 for each ambiguous one"
    return exact(result.options.threshold) + letters * bool(result.motif_reach)


def stop_sentence(result: Result) -> str:
    """Return why no further process was added, and which came closest."""
    threshold = threshold_words(result)
    reason = {
        "max_processes": "Selection stopped at the limit of "
        f"{counted(result.options.max_processes, 'added process', 'added processes')}.",
        "threshold": f"Selection stopped because no candidate had {LRT_LABEL} above {threshold}.",
        "no_candidates": "Selection stopped because no candidate was left to test.",
        "unreliable_fit": "Selection stopped because the fit was too unreliable to build on.",
    }.get(result.stop_reason, f"Selection stopped ({result.stop_reason}).")
    if not result.left_out:
        return reason
    best = result.left_out[0]
    above = ", which is above the threshold" if passes(result, best) else ""
    return (
        f"{reason} The best candidate left out is {best.label} ({LRT_LABEL} = "
        f"{statistic(best.lrt)}){above}."
    )


@dataclass(frozen=True)
class Step:
    """One round of selection. The first candidate is its winner."""

    parameters: int
    candidates: list[Candidate]
    added: bool
    frequency: float | None = None


def selection_steps(result: Result) -> list[Step]:
    """Return a step for each added process, and one for the candidates that were left out."""
    steps = []
    for model in result.models:
        if model.added and model.lrt is not None and model.log10_p is not None:
            label = process_label(model.added, result)
            best = Candidate(process=model.added, label=label, lrt=model.lrt, log10_p=model.log10_p)
            rivals = model.runners_up
            steps.append(Step(len(model.rates), [best, *rivals], True, model.selection_frequency))
    if result.left_out:
        steps.append(Step(len(result.models[-1].rates) + 1, result.left_out, False))
    return steps


def selection_table(result: Result) -> Table | None:
    steps = selection_steps(result)
    if not steps:
        return None
    resampled = any(step.frequency is not None for step in steps)
    notes = ["p is Bonferroni-corrected for the number of candidates."]
    if warned(result, "errors_too_narrow") and not result.motif_reach:
        notes[0] += " It takes sites as independent, which these are not, and so is too small."
    if result.motif_reach:
        notes.append(
            f"Each letter of a motif adds to the threshold, so a runner-up with more letters may "
            f"have the higher {LRT_LABEL}."
        )
    if resampled:
        notes.append(
            "“Wins” is the share of bootstrap replicates in which the process is best. An artifact "
            "wins as often as a real process, so none is given for a process in doubt."
        )
    return Table(
        id="selection",
        title="Selection, step by step",
        corner="Candidate",
        columns=["Verdict", LRT_LABEL, "p", *(["Wins"] if resampled else [])],
        blocks=[_step_rows(result, step, resampled) for step in steps],
        notes=notes,
        word_columns=[0],
    )


def _step_rows(result: Result, step: Step, resampled: bool) -> list[Row]:
    def row(candidate: Candidate, outcome: str, wins: str = "") -> Row:
        texts = [outcome, statistic(candidate.lrt), p_value(candidate.log10_p), *[wins] * resampled]
        return Row(candidate.label, [Cell(text) for text in texts], minor=candidate is not best)

    best, *rivals = step.candidates
    wins = "" if step.frequency is None else percent(step.frequency, 0)
    model = next((each for each in result.models if each.added == best.process), None)
    verdict = f"added, on {evidence_for(result, model)} evidence" if model else "best left out"
    if model and best.process in doubted_processes(result):
        verdict, wins = "added, but may be an artifact", ""
    return [
        row(best, verdict, wins),
        *(row(rival, "runner-up") for rival in rivals[:_SHOWN_RIVALS]),
    ]


def selection_plot(result: Result) -> Plot | None:
    steps = selection_steps(result)
    if not steps:
        return None
    caption = (
        f"The best candidates of each step, by {LRT_LABEL} against the model without them, "
        f"on a logarithmic scale. The dashed line is the threshold of "
        f"{exact(result.options.threshold)}"
        + (", before the letters add to it." if result.motif_reach else ".")
    )
    bests = [step.candidates[0] for step in steps]
    alt = "Bar charts, one for each step. The best candidates: "
    alt += "; ".join(f"{best.label}, {statistic(best.lrt)}" for best in bests) + "."
    height = 0.4 + 1.55 * math.ceil(len(steps) / 2)
    return Plot("selection", "Selection", caption, alt, _draw_selection, height)


def _draw_selection(figure: Figure, result: Result) -> None:
    from matplotlib.ticker import LogLocator

    steps = selection_steps(result)
    threshold = result.options.threshold
    columns = min(2, len(steps))
    rows = (len(steps) + 1) // 2
    highest = max(threshold, 10, *(each.lrt for step in steps for each in step.candidates))
    for index, step in enumerate(steps):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_xscale("log")
        axes.set_xlim(1, highest**1.3)
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 3)) if highest < 50 else LogLocator(numticks=5)
        )
        axes.xaxis.set_major_formatter(plain_ticks())
        axes.minorticks_off()
        _draw_step(axes, step, threshold)
        if index >= len(steps) - columns:
            axes.set_xlabel(LRT_LABEL)


def _draw_step(axes: Axes, step: Step, threshold: float) -> None:
    shown = step.candidates[:_CANDIDATES_PER_STEP]
    colors = [BLUE if step.added else GRAY, *[PALE] * (len(shown) - 1)]
    widths = [max(candidate.lrt - 1, 0) for candidate in shown]
    axes.barh(range(len(shown)), widths, left=1, height=0.66, color=colors)
    axes.axvline(max(threshold, 1), color=VERMILION, ls=(0, (3, 2)), lw=0.9)
    for row, candidate in enumerate(shown):
        axes.annotate(
            statistic(candidate.lrt),
            (max(candidate.lrt, 1), row),
            xytext=(3, 0),
            textcoords="offset points",
            va="center",
            fontsize=7,
            bbox=BACKING,
            color=GRAY if row else INK,
        )
    axes.set_yticks(range(len(shown)), [candidate.label for candidate in shown])
    axes.set_ylim(_CANDIDATES_PER_STEP - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.set_title(f"Parameter {step.parameters}: {'added' if step.added else 'not added'}")
