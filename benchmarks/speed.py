"""Time dinucfit beside its peers, in one run, and print the ratios of medians as Markdown.

python -m benchmarks.speed DATA [--runs 5] [--megabytes 450] [--only NAME ...]

DATA is the folder of real files that the tests use. It needs Linux, two cores, and phyloFit
(Debian's phast), lastz, git, gzip, tar, taskset and GNU time on PATH, and parasail from PyPI.
"""

import argparse
import compileall
import itertools
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dinucfit
from benchmarks import speed_inputs as inputs
from dinucfit.core.aligning.aligner import Aligner
from tests import plain_twin
from tests.running_service import running_service

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = [sys.executable, "-P", "-m", "dinucfit"]
EXAMPLE = ROOT / "static" / "examples" / "AluSx.counts.tsv"
# The 4 models, the 48 + 47 + 46 candidates of three steps, and 500 replicates of each model.
FITS_IN_AN_ANALYSIS = 2145
# No other program does the heavy modes, so they stand beside the first release.
RELEASE = "7439e38"
TRIO = ["--daughter", "Hsap", "--sister", "Ptro", "--outgroup", "Ppyg"]
# The default analysis in a fresh process. It ends with the time of the check, and then its own.
_TIMED_SCREEN = """
import gc, os, sys, time
os.environ.update(OPENBLAS_NUM_THREADS="1", PYDANTIC_DISABLE_PLUGINS="__all__")
gc.set_threshold(150_000)
from dinucfit.cli import main
from dinucfit.core import checks

def timed(subject):
    global seconds
    start = time.process_time()
    outcome = checks.motifs.check_wider_context(subject)
    seconds = time.process_time() - start
    return outcome

checks.CHECKS = [e._replace(run=timed) if e.name == "wider_context" else e for e in checks.CHECKS]
main(["analyze", sys.argv[1]])
print(seconds, time.process_time())
"""

# The work, its time, what it stands beside, and the outcome.
Row = tuple[str, float, str, str]


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path
    runs: int
    megabytes: int

    def medians(
        self, *works: Callable[[], object], clock: Callable[[], float] = time.perf_counter
    ) -> list[float]:
        """Seconds. The works take turns, so that a busy spell hits all alike; the first round
        only warms the caches."""
        times = [[_seconds(work, clock) for work in works] for _ in range(self.runs + 1)]
        return [statistics.median(column) for column in zip(*times[1:], strict=True)]

    def big(self, source: str, share: float = 1, first: int = 0) -> Path:
        target = self.scratch / f"{share:g}-{first}-{self.megabytes}-{Path(source).name}"
        return inputs.repeated(self.data / source, target, self.megabytes * share, first)


def command(*words: object) -> Callable[[], object]:
    quiet = subprocess.DEVNULL
    return partial(subprocess.run, [*map(str, words)], stdout=quiet, stderr=quiet, check=True)


def whole_process(bench: Bench) -> Iterator[Row]:
    pair = inputs.fasta_pair(bench.data / inputs.AXT, bench.scratch / "AluSx.fa")
    flags = ["--subst-mod", "U2S", "--EM", "--precision", "MED", "-o", bench.scratch / "phylofit"]
    # Its start is random, and its time varies fourfold with the seed.
    seeds = itertools.count(1)
    ours, peer = bench.medians(
        command(*PROGRAM, "analyze", pair),
        lambda: command("phyloFit", *flags, "--seed", next(seeds), pair)(),
    )
    work = "`analyze`, whole process, AluSx as a FASTA pair"
    beside = f"one fit by phyloFit, {peer:.2f} s"
    yield work, ours, beside, f"{ours / peer:.2f} of its time"


def from_counts(bench: Bench) -> Iterator[Row]:
    result = dinucfit.analyze(EXAMPLE)
    table = np.array(list(result["counts"].values()))
    random = np.random.default_rng(0)

    def plain_refits() -> None:
        for model in result["models"]:
            drawn = random.multinomial(table.sum(), table.ravel() / table.sum()).reshape(64, 4)
            plain_twin.fit(drawn, {rate["process"]: rate["estimate"] for rate in model["rates"]})

    ours, refits = bench.medians(partial(dinucfit.analyze, EXAMPLE), plain_refits)
    each = refits / len(result["models"])
    ratio = each * FITS_IN_AN_ANALYSIS / ours
    beside = f"Runge-Kutta + Powell, {each:.2f} s × {FITS_IN_AN_ANALYSIS:,} fits"
    work = "The same analysis from counts, in process"
    yield work, ours, beside, f"{ratio:,.0f} times faster"


def counting(bench: Bench) -> Iterator[Row]:
    for name, source in (".align", inputs.ALIGN), ("MAF", inputs.MAF), ("AXT", inputs.AXT):
        file = bench.big(source)
        ours, peer = bench.medians(command(*PROGRAM, "count", file), command("gzip", "-dc", file))
        work = f"`count`, {bench.megabytes} MB of {name}, gzipped"
        outcome = f"{ours / peer:.2f} times its time"
        yield work, ours, f"`gzip -dc`, {peer:.2f} s", outcome


def several_files(bench: Bench) -> Iterator[Row]:
    files = [bench.big(inputs.ALIGN, 0.5, first=100 * k) for k in range(4)]
    two, one = bench.medians(
        *(command("taskset", "-c", cores, *PROGRAM, "count", *files) for cores in ("0,1", "0"))
    )
    work = f"`count`, four files of {bench.megabytes // 2} MB, two cores"
    outcome = f"{one / two:.2f} times faster"
    yield work, two, f"one core, {one:.2f} s", outcome


def scaling(bench: Bench) -> Iterator[Row]:
    runs = (["count", bench.big(inputs.ALIGN, share)] for share in (1, 0.1))
    yield _ten_times(bench, f"`count`, {bench.megabytes} MB of .align", *runs)


def through_api(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, running_service(folder) as service:
        served, direct = bench.medians(
            lambda: service.result(service.submit(EXAMPLE)), partial(dinucfit.analyze, EXAMPLE)
        )
    work, more = "Submit to result through the API, from counts", served - direct
    yield work, served, f"in process, {direct:.2f} s", f"{more:.2f} s more"


def heavy_modes(bench: Bench) -> Iterator[Row]:
    families = inputs.many_families(
        bench.data / inputs.AXT, bench.scratch / "many.axt.gz", 1500, 100
    )
    modes = {
        "`context=5` on AluSx": [bench.data / inputs.ALIGN, "--context", "5"],
        "The ape trio, 21.7 million columns": [bench.data / inputs.APES, *TRIO],
        "1,500 families of 100 copies": [families, "--all-families"],
    }
    release = ["env", f"PYTHONPATH={_unpack_release(bench.scratch)}", *PROGRAM]
    for work, arguments in modes.items():
        ours, peer = bench.medians(
            *(command(*program, "analyze", *arguments) for program in (PROGRAM, release))
        )
        yield work, ours, f"dinucfit {RELEASE}, {peer:.2f} s", f"{ours / peer:.2f} of its time"


def motifs(bench: Bench) -> Iterator[Row]:
    """These are processor times, since the screen is too short to show on a busy machine."""
    pair = inputs.fasta_pair(bench.data / inputs.AXT, bench.scratch / "AluSx.fa")
    run = partial(command, *PROGRAM, "analyze", pair)
    search, fivemers = bench.medians(run("--motifs"), run("--context", 5), clock=_processor_time)
    work = "A search for three motifs with its errors, on the AluSx pair, processor time"
    yield work, search, f"`context=5`, {fivemers:.2f} s", f"{search / fivemers:.2f} of its time"

    timed = [sys.executable, "-P", "-c", _TIMED_SCREEN, str(pair)]
    outputs = (subprocess.run(timed, capture_output=True, check=True) for _ in range(bench.runs))
    runs = [each.stdout.split()[-2:] for each in outputs]
    screen, whole = (statistics.median(map(float, each)) for each in zip(*runs, strict=True))
    rest = whole - screen
    work = "The screen for `wider_context` in the default analysis, processor time"
    yield work, screen, f"the rest of the process, {rest:.2f} s", f"adds {screen / rest:.0%}"


def robust(bench: Bench) -> Iterator[Row]:
    analyze = [*PROGRAM, "analyze", bench.data / inputs.ALIGN]
    ours, paper = bench.medians(command(*analyze, "--method", "robust"), command(*analyze))
    beside = f"the paper's method, {paper:.2f} s"
    yield "`method=robust` on AluSx", ours, beside, f"{ours / paper:.1f} times its time"

    runs = []
    for copies in (1_000_000, 100_000):
        file = inputs.many_families(bench.data / inputs.AXT, bench.scratch / "copies.gz", 1, copies)
        start = time.perf_counter()
        memory = _peak_megabytes(bench, "analyze", file, "--method", "robust")
        runs.append((time.perf_counter() - start, memory))
    (large, most), (small, least) = runs
    work = f"`method=robust` on a million copies, {most:.0f} MB (one run)"
    beside = f"a tenth, {small:.2f} s and {least:.0f} MB"
    yield work, large, beside, f"{large / small:.1f} times its time"


def aligning(bench: Bench) -> Iterator[Row]:
    import parasail

    library = bench.data / inputs.LIBRARY
    consensus, copies = inputs.unaligned_alusx(bench.data / inputs.AXT, library, bench.scratch)
    (master,), rows = (path.read_bytes().split()[1::2] for path in (consensus, copies))
    matrix = parasail.matrix_create("ACGT", 9, -15)
    ours, peer = bench.medians(
        lambda: Aligner([master]).align(rows),
        lambda: [parasail.sw_trace_striped_16(r, master, 35, 6, matrix).traceback for r in rows],
    )
    work = "Aligning the 8,470 AluSx copies, in process, one core"
    yield work, ours, f"parasail, one strand, {peer:.2f} s", f"{ours / peer:.2f} times its time"

    ours, peer = bench.medians(
        command("taskset", "-c", 0, *PROGRAM, "count", consensus, copies),
        command("lastz", consensus, copies, "--format=axt"),
    )
    work = "`count` on these copies, whole process, one core"
    yield work, ours, f"lastz, {peer:.2f} s", f"{ours / peer:.2f} of its time"

    annotated = [bench.data / file for file in inputs.ANNOTATED]
    runs = (
        ["count", library, *(inputs.times(file, bench.scratch, n) for file in annotated)]
        for n in (10, 1)
    )
    yield _ten_times(bench, "`count`, a table of 48,790 Alu copies and 100 Mb of genome", *runs)


def groups(bench: Bench) -> Iterator[Row]:
    # By default, as many windows as the human genome has.
    file, window = bench.big(inputs.ALIGN, 1.65), ["--window", "1Mb"]
    windows = len(dinucfit.analyze(file, window="1Mb", min_sites=100, bootstrap=0)["groups"])
    for verb in ("count", "analyze"):
        ours, plain = bench.medians(
            *(command(*PROGRAM, verb, file, *more) for more in (window, []))
        )
        work = f"`{verb}` of {1.65 * bench.megabytes:.0f} MB of .align in {windows:,} windows"
        yield work, ours, f"without windows, {plain:.2f} s", f"{ours / plain:.2f} times its time"

    beds = {
        1.0: inputs.intervals(bench.scratch / "many.bed", 30, 1_000_000),
        0.1: inputs.intervals(bench.scratch / "few.bed", 3, 100_000),
    }
    runs = (["count", bench.big(inputs.ALIGN, k), "--regions", bed] for k, bed in beds.items())
    yield _ten_times(bench, f"`count`, {bench.megabytes} MB and a million BED intervals", *runs)

    apes = [*PROGRAM, "analyze", bench.data / inputs.APES, *TRIO]
    covariate = ["--covariate", bench.data / inputs.CROSSOVERS]
    ours, plain = bench.medians(command(*apes, *window, *covariate), command(*apes))
    beside = f"without windows, {plain:.2f} s"
    yield "The ape trio as a map", ours, beside, f"{ours / plain:.2f} times its time"


def trees(bench: Bench) -> Iterator[Row]:
    def simulated(species: int, sites: int) -> tuple[Path, str]:
        tree, file = "(s0:0.1,s1:0.1)", bench.scratch / f"tree-{species}-{sites}.fa"
        for k in range(2, species, 2):
            tree = f"({tree}:0.1,(s{k}:0.15,s{k + 1}:0.15):0.1)"
        command(*PROGRAM, "simulate", "--tree", tree, "--length", sites, "-o", file)()
        return file, f"{tree};"

    file, tree = simulated(6, 1_000_000)
    flags = ["--subst-mod", "U2S", "--EM", "--precision", "MED", "-o", bench.scratch / "phylofit"]
    ours = _seconds(command(*PROGRAM, "analyze", file, "--tree", tree))
    peer = _seconds(command("phyloFit", *flags, "--tree", re.sub(r":[\d.]+", "", tree), file))
    beside = f"one fit by phyloFit, {peer:.2f} s"
    yield "Six species and a megabase (one run)", ours, beside, f"{ours / peer:.2f} of its time"
    for species, sites in (6, 4_000_000), (12, 1_000_000), (30, 1_000_000):
        file, tree = simulated(species, sites)
        larger = _seconds(command(*PROGRAM, "analyze", file, "--tree", tree))
        beside = f"{species * sites / 6e6:g} times the species × sites"
        work = f"{species} species and {sites // 10**6} Mb (one run)"
        yield work, larger, beside, f"{larger / ours:.1f} times the time"


def _ten_times(bench: Bench, work: str, *runs: Sequence[object]) -> Row:
    """`runs` are the arguments for an input, and for a tenth of it."""
    large, small = bench.medians(*(command(*PROGRAM, *run) for run in runs))
    most, least = (_peak_megabytes(bench, *run) for run in runs)
    beside = f"a tenth, {small:.2f} s and {least:.0f} MB"
    return f"{work}, in {most:.0f} MB", large, beside, f"{large / small:.1f} times its time"


def _unpack_release(scratch: Path) -> Path:
    archive = scratch / "release.tar"
    command("git", "-C", ROOT, "archive", "--prefix=release/", "--output", archive, RELEASE)()
    command("tar", "-xf", archive, "-C", scratch)()
    return scratch / "release"


def _seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def _processor_time() -> float:
    """Return that of the processes that this one has run."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _peak_megabytes(bench: Bench, *arguments: object) -> float:
    report = bench.scratch / "memory.txt"
    command("time", "--format=%M", "--output", report, *PROGRAM, *arguments)()
    return int(report.read_text()) * 1024 / 1e6


def main() -> None:
    every = whole_process, from_counts, counting, several_files, scaling, through_api, heavy_modes
    parts = {part.__name__: part for part in (*every, motifs, robust, aligning, groups, trees)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--megabytes", type=int, default=450)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--scratch", type=Path, help="keep the large inputs here for the next run")
    arguments = parser.parse_args()

    # As an installation does.
    for package in ("app", "core", "dinucfit", "worker"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        scratch = arguments.scratch or Path(temporary)
        bench = Bench(arguments.data, scratch, arguments.runs, arguments.megabytes)
        rows = (row for name in arguments.only for row in parts[name](bench))
        print("| Work | Time | Beside | Outcome |\n|---|---|---|---|")
        for work, seconds, beside, outcome in rows:
            print(f"| {work} | {seconds:.2f} s | {beside} | {outcome} |", flush=True)


if __name__ == "__main__":
    main()
