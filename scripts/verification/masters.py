"""The hidden master on simulated libraries of true masters, majority votes and single copies."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from dinucfit.core.analysis import Analysis
from dinucfit.core.arrays import Codes
from dinucfit.core.processes import CPG
from dinucfit.core.simulation.aging import RepeatFamily, Troubles, age, random_sequence, scaled
from dinucfit.core.simulation.paper import table_rates
from dinucfit.core.simulation.writing import Row, repeatmasker
from scripts.verification.markdown import paragraphs, table
from scripts.verification.robust import added, analyze, covers, errors

RATES = table_rates(1, 7)
_SEED, _RUNS = 2005, 40
_SHORTEST_FRAGMENT = 60


@dataclass(frozen=True)
class Setting:
    """The families take the values of each tuple in turn."""

    families: int
    copies: tuple[int, ...]
    # What the rates are multiplied by.
    ages: tuple[float, ...]
    # `master`, `vote`, `copy`, or `member` for a copy that is also among those aligned.
    kinds: tuple[str, ...]
    length: int = 300
    age_cv: float = 0.0
    subfamily: float = 0.0
    # The share of the copies that lack both ends.
    fragments: float = 0.0


SETTINGS = {
    "100 families of 6 copies; the library is a seventh": Setting(100, (6,), (0.6,), ("copy",)),
    "The same with 2 copies": Setting(100, (2,), (0.6,), ("copy",)),
    "40 old families of 20 copies; the library is their vote": Setting(40, (20,), (2,), ("vote",)),
    "One family of 500 copies; the library is one of them": Setting(
        1, (500,), (0.6,), ("member",), length=1500
    ),
    "Mixed": Setting(
        70,
        (1, 2, 3, 5, 8, 15, 40),
        (0.5, 1, 1.5, 0.75, 1.25),
        ("master", "vote", "copy", "member"),
        age_cv=0.4,
        fragments=0.5,
    ),
    "100 families of 6 copies; the library has the masters": Setting(
        100, (6,), (0.6,), ("master",)
    ),
}


class Library(NamedTuple):
    """A simulated .align file, and the truth behind it."""

    text: bytes
    masters: dict[str, Codes]
    sequences: dict[str, Codes]


def simulate(setting: Setting, rng: Generator, rates: Mapping[str, float] = RATES) -> Library:
    """Return the copies of all families, aligned to their library sequences."""
    records: list[bytes] = []
    masters, sequences = {}, {}
    troubles = Troubles(age_cv=setting.age_cv, subfamily=setting.subfamily)
    in_turn = cycle(setting.copies), cycle(setting.ages), cycle(setting.kinds)
    for number, size, factor, kind in zip(range(setting.families), *in_turn, strict=False):
        name, own = f"family{number}", scaled(rates, factor)
        family = RepeatFamily(random_sequence(setting.length, rng), troubles, rng)
        copies = family.copies(size, own, rng).codes
        spans = [_span(setting, rng) for _ in copies]
        masters[name] = sequences[name] = family.master
        if kind == "member":
            sequences[name] = copies[0]
        elif kind == "copy" or (kind == "vote" and size < 3):
            sequences[name] = age(family.master, own, rng)
        elif kind == "vote":
            sequences[name] = _vote(copies, spans, family.master, rng)
        rows = (
            Row(f"{name}_{k}", copy[:end], start)
            for k, (copy, (start, end)) in enumerate(zip(copies, spans, strict=True))
        )
        for row in rows:
            records += repeatmasker(Row(name, sequences[name][: len(row.codes)]), [row])
    return Library(b"".join(records), masters, sequences)


def _span(setting: Setting, rng: Generator) -> tuple[int, int]:
    if rng.random() >= setting.fragments:
        return 0, setting.length
    size = int(rng.integers(_SHORTEST_FRAGMENT, setting.length))
    start = int(rng.integers(setting.length - size + 1))
    return start, start + size


def _vote(copies: Codes, spans: list[tuple[int, int]], master: Codes, rng: Generator) -> Codes:
    """Return the commonest base at each position. Chance breaks the ties."""
    votes = rng.random((len(master), 4)) / 2
    for copy, (start, end) in zip(copies, spans, strict=True):
        votes[np.arange(start, end), copy[start:end]] += 1
    winners: Codes = votes.argmax(axis=1).astype(np.uint8)
    return winners


def analyze_text(text: bytes, **options: Any) -> Analysis:
    """Return the robust analysis of all families of an .align file together."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "repeats.align"
        path.write_bytes(text)
        return analyze(path, **{"pool": True} | options)


def _row(number: int, name: str, runs: int) -> list[str]:
    setting, ours, theirs = SETTINGS[name], [], []
    truth = scaled(RATES, float(np.mean(setting.ages)))
    covered, false, warned, distances = [], 0, 0, []
    for run in range(runs):
        library = simulate(setting, np.random.default_rng([_SEED, number, run]))
        result = analyze_text(library.text).result
        assert result.robust
        assert result.robust.paper
        assert result.robust.masters
        paper = result.robust.paper
        model, papers = (each.models[:2][-1] for each in (result, paper))
        ours.append(errors(model, truth))
        theirs.append(errors(papers, truth))
        covered += covers(model, truth)
        false += added(result.models) != [CPG]
        warned += any(each.code == "library_not_ancestral" for each in paper.warnings)
        distances.append(result.robust.masters.relative_library_distance or 0)

    def worst(relative: list[Any]) -> str:
        means = np.mean(relative, axis=0)
        k = int(np.abs(means).argmax())
        return f"{means[k]:+.1%} ± {np.std(relative, axis=0)[k] / runs**0.5:.1%} `{[*RATES][k]}`"

    cells = [worst(theirs), f"{warned}", worst(ours), f"{np.mean(covered):.1%}", f"{false}"]
    return [name, *cells, f"{np.mean(distances):.2f}"]


def run(figures: Path, quick: bool) -> str:
    runs, names = (1, [*SETTINGS][2:3]) if quick else (_RUNS, [*SETTINGS])
    header = [
        *("Setting", "Paper: worst mean error", "Paper: warned"),
        *("Robust: worst mean error", "Coverage", "False process", "Library's distance"),
    ]
    return paragraphs(
        "## A library that is not the ancestor",
        f"Each row is {runs} runs. The masters are 300 random bases, or 1,500 for the one family. "
        "The copies are aged by Table 1's seven rates times 0.6, or times 2 in the old families. "
        "The mixed library has 70 families of 1 to 40 copies and of ages from 0.5 to 1.5. Within a "
        "family the ages have a CV of 0.4, and half of the copies are fragments. Its sequences are "
        "true masters, votes, further copies and copies from the input, in turn.",
        table(header, [_row([*SETTINGS].index(name), name, runs) for name in names]),
        "An error is that of the worst of the seven rates, as the mean over the runs with its "
        "standard error. Coverage is that of the 95% intervals of all seven. *Warned* counts the "
        "runs with `library_not_ancestral`, and *False process* those in which the robust method "
        "selects anything but the CpG process alone. The library's distance is "
        "[`relative_library_distance`](masters.md#what-the-result-says).",
    )
