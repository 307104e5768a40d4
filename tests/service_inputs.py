"""Small simulated inputs for the service's tests."""

import io
from functools import cache

import numpy as np

import dinucfit
from dinucfit.core.bases import words
from dinucfit.core.counts import triplet_table
from dinucfit.core.simulation.aging import age, random_sequence, to_letters
from dinucfit.core.simulation.paper import TABLES
from scripts.verification.tables import site_table

QUICK = {"bootstrap": 20, "max_processes": 1}
# Over a second of work: long enough to catch the job while it runs.
LONG = {"bootstrap": 2000, "max_processes": 3, "threshold": 0}


@cache
def _pair(seed, length):
    rng = np.random.default_rng(seed)
    ancestor = random_sequence(length, rng)
    return ancestor, age(ancestor, TABLES[1][7].rates, rng)


def _rows(seed, length):
    table = triplet_table(site_table(*_pair(seed, length)))
    return ["\t".join([word, *map(str, row)]) for word, row in zip(words(3), table, strict=True)]


def counts_file(seed=0):
    return "\n".join(["context\tA\tC\tG\tT", *_rows(seed, 50_000), ""]).encode()


def family_counts_file(families):
    rows = [f"fam{i}\t{row}" for i in range(families) for row in _rows(i, 10_000 + i)]
    return "\n".join(["family\tcontext\tA\tC\tG\tT", *rows, ""]).encode()


def fasta_pair(seed=0, length=20_000):
    return b">ancestor\n%b\n>daughter\n%b\n" % tuple(map(to_letters, _pair(seed, length)))


def axt_record(seed=0, length=2000):
    header = f"0 chr1 1 {length} chr2 1 {length} + 1000\n".encode()
    return header + b"%b\n%b\n\n" % tuple(map(to_letters, _pair(seed, length)))


def maf_of_three(length=5000):
    rows = zip(("hg", "mm", "rn"), (*_pair(0, length), _pair(0, length)[1][::-1]), strict=True)
    lines = [f"s {n}.chr1 0 {length} + {length} {to_letters(row).decode()}" for n, row in rows]
    return "\n".join(["##maf version=1", "a score=1", *lines, "", ""]).encode()


def local_result(*contents, **options):
    """What the same analysis gives without a server."""
    return dinucfit.analyze([io.BytesIO(content) for content in contents], **options)


def numbers(result):
    """All of a result but the names of its files."""
    return {**result, "input": {**result["input"], "files": None}}
