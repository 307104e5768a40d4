"""Every method and grouping on simulated truth: the coverage of intervals, and false findings."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

import dinucfit
from dinucfit.core.arrays import Codes, Floats
from dinucfit.core.processes import CPG
from dinucfit.core.simulation.aging import age, random_sequence, scaled, to_letters
from dinucfit.core.simulation.paper import TABLES
from scripts.verification.experiments import stationary_gc
from scripts.verification.markdown import paragraphs, table
from scripts.verification.outgroup_trials import HUMAN, depleted_root

Method = Literal["paper", "robust"]
ALU, APE = TABLES[1][7].rates, scaled(HUMAN, 3)
# The true model is fitted, and a false process is a further one that passes the threshold.
TRUE_MODEL: dict[str, Any] = {"include": CPG, "max_processes": 0, "bootstrap": 0}
TRIO: dict[str, Any] = {"daughter": "a", "sister": "b", "outgroup": "c"}
# No constant was chosen on the seeds that begin with this.
FRESH_SEED = 2026
_COPY, _STRETCH, _THRESHOLD = 300, 1000, 15


@dataclass
class Tally:
    """For each thing that is counted, whether it happened in each case."""

    events: dict[str, list[bool]] = field(default_factory=dict)

    def add(self, name: str, happened: Iterable[bool]) -> None:
        self.events.setdefault(name, []).extend(happened)

    def add_fit(self, fit: Mapping[str, Any], ratio: Any, rates: Mapping[str, float]) -> None:
        """Note which intervals of a model, a group or a branch hold the truth.

        A value that is given without an interval counts as a miss, and a null does not count.
        """
        true_ratio = rates[CPG] / np.mean([rates[each] for each in ("A>C", "A>T", "C>G", "C>A")])
        for name, values, truths in (
            ("rates", fit["rates"], [rates[each["process"]] for each in fit["rates"]]),
            ("gc", [fit["stationary_gc"]], stationary_gc(rates)),
            ("ratio", [ratio], [true_ratio]),
        ):
            pairs = zip(values, truths, strict=True)
            ends = [(v["ci95"] or (0, 0), x) for v, x in pairs if v["estimate"] is not None]
            self.add(name, (low <= x <= high for (low, high), x in ends))

    def add_whole(self, result: Mapping[str, Any], rates: Mapping[str, float]) -> None:
        self.add_fit(result["models"][0], result["cpg_ratio"], rates)
        self.add_findings(result)

    def add_findings(self, result: Mapping[str, Any]) -> None:
        self.add("process", [result["left_out"][0]["lrt"] > _THRESHOLD])
        if test := result["fit_test"]:
            self.add("misfit", [test["log10_p"] < -3])

    def add_groups(self, result: Mapping[str, Any], truths: Sequence[Mapping[str, float]]) -> None:
        """The groups have one pattern. They are tested for speed if they have one of that too."""
        for group, rates in zip(result["groups"], truths, strict=True):
            self.add_fit(group, group["cpg_ratio"], rates)
        if test := result.get("group_test"):
            self.add("pattern", [test["differ"]])
        if (test := result.get("speed_test")) and all(each == truths[0] for each in truths):
            self.add("speed", [test["differ"]])

    def share(self, name: str) -> str:
        return f"{np.mean(self.events[name]):.1%}" if self.events.get(name) else ""


def maf(records: Iterable[Mapping[str, tuple[int, Codes]]]) -> io.BytesIO:
    """Return a file of blocks, in which each row has its name, its start and its bases."""
    lines = [b"##maf version=1\n"]
    for rows in records:
        lines.append(b"\na score=1\n")
        for name, (start, codes) in rows.items():
            size = len(codes) if "#" in name else 10**8
            lines.append(f"s {name} {start} {len(codes)} + {size} ".encode())
            lines.append(to_letters(codes) + b"\n")
    return io.BytesIO(b"".join(lines))


def speeds(count: int, cv: float, rng: Generator) -> Floats:
    """Return gamma-distributed factors with a mean of 1."""
    return rng.gamma(cv**-2, cv**2, count) if cv else np.ones(count)


def family(
    name: str, ages: Floats, rng: Generator, *, subfamily: str = "", start: int = 0
) -> Iterator[dict[str, tuple[int, Codes]]]:
    """Yield the records of copies of a random master, one in each kilobase.

    A `subfamily` is a third of the copies, which stem from a founder. If that is `diagnostic`, it
    has five changes on top of the true rates. If it is `early`, it has taken a fifth of the copies'
    time, so that its changes are part of the truth.
    """
    master = random_sequence(_COPY, rng, 0.55)
    ancestors, times = np.tile(master, (len(ages), 1)), ages.copy()
    members = rng.random(len(ages)) < 1 / 3
    if subfamily == "early":
        ancestors[members] = age(master, scaled(ALU, 0.2 * ages.min()), rng)
        times[members] -= 0.2 * ages.min()
    elif subfamily:
        founder, changed = master.copy(), rng.choice(_COPY, 5, replace=False)
        founder[changed] ^= rng.integers(1, 4, 5, np.uint8)
        ancestors[members] = founder
    for k, copy in enumerate(age(ancestors, ALU, rng, times=times)):
        yield {f"{name}#SINE": (0, master), "a.1": (start + k * _STRETCH, copy)}


def one_family(copies: int, subfamily: str, tally: Tally, rng: Generator) -> None:
    records = family("Alu", speeds(copies, 0.5, rng), rng, subfamily=subfamily)
    tally.add_whole(dinucfit.analyze(maf(records), method="robust", **TRUE_MODEL), ALU)


def _age_cv(method: str) -> float:
    """Return the CV of the copies' ages. The paper's method takes them as equal."""
    return 0.5 if method == "robust" else 0.0


def two_files(method: Method, subfamily: str, tally: Tally, rng: Generator) -> None:
    cv = _age_cv(method)
    files = [
        maf(family(name, speeds(copies, cv, rng), rng, subfamily=subfamily))
        for name, copies in (("Alu", 400), ("MIR", 200))
    ]
    result = dinucfit.analyze(files, by="file", method=method, **TRUE_MODEL)
    tally.add_groups(result, [ALU, ALU])


def many_families(method: Method, means: Floats, tally: Tally, rng: Generator) -> None:
    sizes = np.geomspace(10, 150, len(means)).astype(int)
    records = [
        record
        for k, (copies, mean) in enumerate(zip(sizes, means, strict=True))
        for record in family(f"F{k}", mean * speeds(copies, _age_cv(method), rng), rng)
    ]
    options: dict[str, Any] = {"by": "family", "min_sites": 1000, "method": method}
    result = dinucfit.analyze(maf(records), **options, **TRUE_MODEL)
    tally.add_groups(result, [scaled(ALU, mean) for mean in means])


def family_in_windows(method: Method, tally: Tally, rng: Generator) -> None:
    records = family("Alu", speeds(600, _age_cv(method), rng), rng, subfamily="diagnostic")
    result = dinucfit.analyze(maf(records), window="60kb", method=method, **TRUE_MODEL)
    tally.add_groups(result, [ALU] * 10)


def _stretches(rows: Mapping[str, Codes]) -> io.BytesIO:
    count = len(rows["a.1"])
    return maf({name: (k * _STRETCH, own[k]) for name, own in rows.items()} for k in range(count))


def long_pair(cv: float, groups: int, tally: Tally, rng: Generator) -> None:
    """The truth is the mean of the pair's, or the group's, own speeds."""
    times = speeds(100, cv, rng).repeat(2)
    ancestor = random_sequence(len(times) * _STRETCH, rng).reshape(len(times), -1)
    file = _stretches({"anc.1": ancestor, "a.1": age(ancestor, ALU, rng, times=times)})
    window = len(times) * _STRETCH // groups if groups else None
    result = dinucfit.analyze(file, method="robust", window=window, **TRUE_MODEL)
    if not groups:
        tally.add_whole(result, scaled(ALU, times.mean()))
        return
    tally.add_groups(result, [scaled(ALU, each.mean()) for each in np.split(times, groups)])
    tally.add("speed", [result["speed_test"]["differ"]])


def trio_file(times: Floats, rng: Generator) -> io.BytesIO:
    """Return a trio with a stretch of 1 kb at each of these speeds."""
    root = depleted_root(len(times) * _STRETCH, rng).reshape(len(times), -1)
    ancestor = age(root, APE, rng, times=1.6 * times)
    rows = {name: age(ancestor, APE, rng, times=times) for name in ("a.1", "b.1")}
    return _stretches(rows | {"c.1": age(root, APE, rng, times=2.6 * times)})


def trio(kilobases: int, cv: float, method: Method, tally: Tally, rng: Generator) -> None:
    file = trio_file(speeds(kilobases, cv, rng), rng)
    result = dinucfit.analyze(file, method=method, **TRIO, **TRUE_MODEL)
    tally.add_whole(result, APE)
    tally.add_fit(result["trio"]["sister_models"][0], result["trio"]["sister_cpg_ratio"], APE)


def trio_in_groups(means: Floats, kilobases: int, tally: Tally, rng: Generator) -> None:
    file = trio_file(means.repeat(kilobases) * speeds(len(means) * kilobases, 0.3, rng), rng)
    result = dinucfit.analyze(file, window=kilobases * _STRETCH, **TRIO, **TRUE_MODEL)
    tally.add_groups(result, [scaled(APE, mean) for mean in means])


_AGES = np.tile([0.5, 1.0, 1.5], 2)
# Each row's words, what adds one run to its tally, and its runs.
Case = tuple[str, Callable[[Tally, Generator], None], int]
WHOLE: list[Case] = [
    ("Robust: 10 copies", partial(one_family, 10, ""), 200),
    ("Robust: 30 copies", partial(one_family, 30, ""), 100),
    ("Robust: 500 copies with a subfamily", partial(one_family, 500, "diagnostic"), 60),
    ("Robust: a pair of 200 kb, one speed", partial(long_pair, 0.0, 0), 60),
    ("Robust: a pair of 200 kb, 100 speeds (CV 0.4)", partial(long_pair, 0.4, 0), 100),
    ("Trio of 20 kb", partial(trio, 20, 0.0, "paper"), 60),
    ("Trio of 200 kb, speeds vary (CV 0.3)", partial(trio, 200, 0.3, "paper"), 60),
    ("Robust: trio of 200 kb, speeds vary (CV 0.5)", partial(trio, 200, 0.5, "robust"), 30),
]
GROUPS: list[Case] = [
    ("2 files, each a family with a subfamily", partial(two_files, "paper", "diagnostic"), 200),
    ("Likewise, robust", partial(two_files, "robust", "diagnostic"), 80),
    (
        "Likewise, the paper's method, with early subfamilies",
        partial(two_files, "paper", "early"),
        100,
    ),
    ("6 families of 10 to 150 copies, of one age", partial(many_families, "paper", _AGES**0), 200),
    ("Likewise, of three ages", partial(many_families, "paper", _AGES), 100),
    ("Likewise, robust, of one mean age", partial(many_families, "robust", _AGES**0), 80),
    ("Likewise, robust, of three", partial(many_families, "robust", _AGES), 30),
    ("10 windows of one family with a subfamily", partial(family_in_windows, "paper"), 200),
    ("Likewise, robust", partial(family_in_windows, "robust"), 60),
    ("Robust: 2 halves of the pair with 100 speeds", partial(long_pair, 0.4, 2), 80),
    (
        "Trio: 2 halves of 100 kb, one 4 times as fast",
        partial(trio_in_groups, np.array([0.5, 2]), 100),
        40,
    ),
    ("Trio: 12 windows of 20 kb, of one speed", partial(trio_in_groups, np.ones(12), 20), 20),
]


def tally_of(case: Case, runs: int, seed: Sequence[int]) -> Tally:
    """Return what happened in so many runs of a case."""
    tally = Tally()
    for number in range(runs):
        case[1](tally, np.random.default_rng([*seed, number]))
    return tally


def _rows(cases: list[Case], first: int, findings: Sequence[str], quick: bool) -> list[list[str]]:
    rows = []
    for number, case in enumerate(cases[: 1 if quick else None], first):
        runs = 1 if quick else case[2]
        tally = tally_of(case, runs, [FRESH_SEED, number])
        rows.append([case[0], str(runs), *map(tally.share, ("rates", "ratio", "gc", *findings))])
    return rows


def run(figures: Path, quick: bool) -> str:
    covered = ["Runs", "Rates", "CpG ratio", "Stationary GC"]
    return paragraphs(
        "## The cluster-robust errors",
        "Each run simulates a MAF file and analyzes it with the true model included. The first "
        "three shares are those of the 95% intervals that hold the truth, pooled over the seven "
        "rates. The others are of the runs with a false finding. No constant of the method was "
        "chosen on these seeds.",
        f"Copies are of a random master of {_COPY} bases, under Table 1's 7 parameter model. For "
        "the robust method their ages have a CV of 0.5, and the truth is at the mean of that "
        "distribution. A subfamily is a third of the copies, and shares five changes on top of the "
        "true rates. An early one shares the first fifth of its history instead. A long pair's "
        "truth is at the mean of its own speeds. Trios have three times the human branch's rates, "
        "and both sisters count.",
        table(
            ["Whole input", *covered, "False process", "False misfit"],
            _rows(WHOLE, 0, ("process", "misfit"), quick),
        ),
        table(
            ["Groups", *covered, "False difference in pattern", "In speed"],
            _rows(GROUPS, 100, ("pattern", "speed"), quick),
        ),
    )
