"""Forward selection by likelihood-ratio tests, after section 2.4 of Arndt and Hwa (2005).

Each step refits the model with the candidates. The best is added while its statistic is above the
threshold.

With the option `motifs` the candidates are the motifs that lead in `motif_screen`. Each letter then
adds a penalty to the threshold, and after each step the earlier motifs are judged again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dinucfit.core.inference.evidence import (
    Evidence,
)
from dinucfit.core.inference.fit import (
    Fit,
    fit_model,
)
from dinucfit.core.inference.motif_screen import leading_motifs
from dinucfit.core.inference.steps import Step, distinct_candidates, try_candidates
from dinucfit.core.options import Options
from dinucfit.core.processes import parameter_index
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import Candidate, StopReason

_LEADING_MOTIFS = 6
# A motif is judged again when another has moved its rate by this share.
_MOVED = 0.1


@dataclass(frozen=True)
class Selection:
    """The nested models. `steps[k]` extends `fits[k]`; there may be one for the last fit too."""

    fits: list[Fit]
    steps: list[Step]
    stop_reason: StopReason

    def left_out(self) -> list[Candidate]:
        """Return the candidates for one more model, best first."""
        return self.steps[-1].candidates() if len(self.steps) == len(self.fits) else []


def select(evidence: Evidence, options: Options, progress: Progress = silent) -> Selection:
    """Return the nested models, from that of the single-base rates and the included processes on.

    The evidence is that of one group.
    """
    fits, steps = [_first_model(evidence, options)], list[Step]()
    # Revision must not lead in a circle.
    visited: set[frozenset[int]] = set()
    while fits[-1].reliable:
        progress("Selecting neighbor processes", len(steps) / (options.max_processes + 1))
        if not (step := _best_step(evidence, fits[-1], options)):
            return Selection(fits, steps, "no_candidates")
        steps.append(step)
        if step.margins[0] <= options.threshold:
            return Selection(fits, steps, "threshold")
        if len(fits) > options.max_processes:
            return Selection(fits, steps, "max_processes")
        fits.append(step.best_fit())
        if options.motifs and frozenset(fits[-1].index.tolist()) not in visited:
            _nest(evidence, fits, steps, _revise(evidence, fits, options, visited), options)
    return Selection(fits, steps, "unreliable_fit")


def _first_model(evidence: Evidence, options: Options) -> Fit:
    """Return the fit of the single-base rates and the included processes.

    An included motif that the data hold at 0 is tried as one that lowers the rate. The paper's
    processes may do that only in a search for motifs.
    """
    chain, (counts,) = evidence.chain, evidence.counts
    included = dict.fromkeys(parameter_index(text, chain.symmetric) for text in options.include)
    fit = fit_model(chain, counts, np.array([*range(chain.singles), *included]))
    # Twice, since turning one can turn another.
    for k in [*range(chain.singles, len(fit.index))] * 2:
        process, index = fit.parameters[k].members[0], fit.index.copy()
        if fit.rates[k] == 0 and (options.motifs or not process.is_papers):
            index[k] = parameter_index(
                process, chain.symmetric, lowers=not fit.parameters[k].lowers
            )
            turned = fit_model(chain, counts, index, fit.rates)
            fit = turned if turned.rates[k] > 0 else fit
    return fit


def _best_step(
    evidence: Evidence, parent: Fit, options: Options, also: Sequence[int] = ()
) -> Step | None:
    """Return the ranked step from a model, or None if it has no candidates.

    These are the paper's processes, or the motifs that lead in the screen and `also` some others.
    """
    chain = parent.chain
    candidates = np.arange(chain.singles, len(chain.parameters))
    if options.motifs:
        leading = leading_motifs(evidence, parent, _LEADING_MOTIFS).tolist()
        candidates = np.array([*dict.fromkeys([*also, *leading])], np.int64)
    if not len(candidates := distinct_candidates(evidence.at_mean_age(parent), candidates)):
        return None
    return try_candidates(
        evidence, parent, candidates, of_motifs=options.motifs, sure=also
    ).ranked()


def _revise(
    evidence: Evidence, fits: list[Fit], options: Options, visited: set[frozenset[int]]
) -> list[int]:
    """Return the selected motifs, once the earlier ones have been judged beside the newest.

    An early motif is often a compromise between two true ones. So each that the newest may bear on
    is taken out and the step is made again. That keeps it, finds a better one, or finds none.
    """
    fixed, fit = len(fits[0].index), fits[-1]
    visited.add(frozenset(fit.index.tolist()))
    waiting = _touched_by(fit.index[-1], fits[-2], fit, fixed)
    while waiting and fit.reliable:
        number, *waiting = waiting
        others = fit.index != number
        without = fit_model(fit.chain, fit.counts, fit.index[others], fit.rates[others])
        step = _best_step(evidence, without, options, [number]) if without.reliable else None
        best = step if step and step.margins[0] > options.threshold else None
        model = frozenset((best.index[0] if best else without.index).tolist())
        if without.reliable and model not in visited:
            visited.add(model)
            revised = best.best_fit() if best else without
            waiting = [*dict.fromkeys([*waiting, *_touched_by(number, fit, revised, fixed)])]
            fit = revised
    return [int(number) for number in fit.index[fixed:]]


def _touched_by(number: int, before: Fit, after: Fit, fixed: int) -> list[int]:
    """Return the selected motifs that make the same change as this one, or whose rate it moved."""
    change = after.chain.parameter(number).members[0].single
    old_rates = dict(zip(before.index.tolist(), before.rates, strict=True))
    touched = []
    for other, rate in zip(after.index[fixed:].tolist(), after.rates[fixed:], strict=True):
        is_alike = change in (each.single for each in after.chain.parameter(other).members)
        if other in old_rates and (is_alike or abs(rate - old_rates[other]) > _MOVED * rate):
            touched.append(other)
    return touched


def _nest(
    evidence: Evidence, fits: list[Fit], steps: list[Step], added: list[int], options: Options
) -> None:
    """Make the fits and the steps those that add just these parameters, the best first."""
    kept = next((k for k, step in enumerate(steps) if step.index[0, -1] not in added), len(steps))
    del fits[kept + 1 :], steps[kept:]
    while waiting := [number for number in added if number not in fits[-1].index]:
        step = _best_step(evidence, fits[-1], options, waiting)
        places = [k for k, n in enumerate(step.index[:, -1]) if n in waiting] if step else []
        if not (step and places):
            return
        # Those that are ahead of it here are compromises, which the fuller model did not keep.
        steps.append(step.among(np.arange(places[0], len(step.index))))
        fits.append(steps[-1].best_fit())
