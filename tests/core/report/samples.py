"""Small simulated inputs and their results, for the tests of views, downloads and pages."""

import io
from functools import cache

import numpy as np

from dinucfit.core.counting import count
from dinucfit.core.options import parse_options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.simulation.aging import age, age_copies, random_sequence, to_letters
from dinucfit.inputs import opened

AWKWARD_FAMILY = "=<i>$a_1$&転移Ж%"
AWKWARD_FILE = "=<b>$x_2$ & 配列é;'.align"
NEUTRAL = {"A>C": 0.01, "A>T": 0.01, "C>G": 0.01, "C>A": 0.01, "A>G": 0.03, "C>T": 0.05}
METHYLATED = {**NEUTRAL, "CG>CA": 0.4}


def scaled(rates, factor):
    return {process: factor * rate for process, rate in rates.items()}


def fasta(**rows):
    return b"".join(b">%s\n%s\n" % (name.encode(), to_letters(row)) for name, row in rows.items())


def pair(rates=METHYLATED, length=40_000):
    rng = np.random.default_rng(1)
    ancestor = random_sequence(length, rng)
    return fasta(ancestor=ancestor, daughter=age(ancestor, rates, rng))


@cache
def repeats():
    """A RepeatMasker file of three families. The largest has the awkward name."""
    rng = np.random.default_rng(2)
    records = []
    for name, copies, factor in ((AWKWARD_FAMILY, 150, 1), ("Young", 100, 0.4), ("Old", 60, 2)):
        master = random_sequence(200, rng)
        for copy in age_copies(master, copies, scaled(METHYLATED, factor), rng):
            first = 1000 * len(records) + 1
            records.append(
                f"900 10.00 0.00 0.00 chr1 {first} {first + 199} (0) {name}#SINE/Alu 1 200 (0)\n\n"
                f"  chr1 {first} {to_letters(copy).decode()} {first + 199}\n\n"
                f"  consensus 1 {to_letters(master).decode()} 200\n\n"
                "Matrix = Unknown\nTransitions / transversions = 1.00 (1/1)\n\n"
            )
    return "".join(records).encode()


@cache
def troubled_family():
    """Copies of unequal age, of which a third have a G for the T at position 101, in a TpT."""
    rng = np.random.default_rng(5)
    master = random_sequence(300, rng)
    master[99:102] = 3, 3, 0
    rows = {"consensus": master}
    for factor in (0.3, 0.7, 2):
        for copy in age_copies(master, 200, scaled(METHYLATED, factor), rng):
            copy[100] = 2 if len(rows) % 3 == 0 else copy[100]
            rows[f"copy{len(rows)}"] = copy
    return fasta(**rows)


@cache
def three_species():
    rng = np.random.default_rng(3)
    blocks = []
    for start in range(0, 200_000, 1000):
        root = random_sequence(1000, rng)
        lines = ["a score=0"]
        for name, factor in (("human", 0.2), ("chimp", 0.3), ("orang", 0.7)):
            row = to_letters(age(root, scaled(METHYLATED, factor), rng)).decode()
            lines.append(f"s {name}.chr1 {start} 1000 + 200000 {row}")
        blocks.append("\n".join(lines))
    return ("##maf version=1\n\n" + "\n\n".join(blocks) + "\n\n").encode()


@cache
def analysis_of(data, name="input.txt", **values):
    options = parse_options({"bootstrap": 100, **values})
    stream = io.BytesIO(data)
    stream.name = name
    with opened([stream], options) as (sources, _):
        return analyze_counts(count(sources, options), options)


def result_of(data, name="input.txt", **values):
    """A copy, which a test may change."""
    return analysis_of(data, name, **values).result.model_copy(deep=True)


def repeat_analysis():
    return analysis_of(repeats(), AWKWARD_FILE, all_families=True)


def dated_analysis():
    return analysis_of(repeats(), AWKWARD_FILE, all_families=True, method="robust", clock=2.5e-9)


def trio_result():
    return result_of(three_species(), daughter="human", outgroup="orang", bootstrap=20)


def tiny_result():
    return result_of(pair(length=60))
