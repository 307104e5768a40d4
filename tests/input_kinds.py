"""One small simulated input of every kind, for the option grid and the frozen results.

Each has what the options act on: two families of two classes, copies of unequal age, records that
overlap, both strands, gaps, lower case, two chromosomes, a species twice. The frozen results are of
these very bytes, so add a file for a new need, and leave the others as they are.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

import dinucfit
from dinucfit.cli import main
from dinucfit.core.simulation.aging import age, random_sequence, scaled, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests import alignment_files as files
from tests.core.formats.multirow import ALL_WRITERS, stockholm

TRIO = {"daughter": "one", "sister": "two", "outgroup": "three"}
FAMILIES = {"Big": "SINE/Alu", "Small": "LINE/L1"}
CHROMOSOMES = ("one", "two")


@dataclass(frozen=True)
class Kind:
    """The names of an input's files, and the options without which it is not of this kind."""

    files: str
    options: dict = field(default_factory=dict)


KINDS = {
    "repeatmasker": Kind("repeats.align"),
    "axt": Kind("repeats.axt"),
    "sam": Kind("repeats.sam"),
    "seeds": Kind("seeds.sto"),
    "family": Kind("family.fa"),
    "repeat_table": Kind("genome.out genome.fa library.fa"),
    "unaligned": Kind("copies.fa library.fa"),
    "fasta": Kind("rows.fasta"),
    "maf": Kind("rows.maf", {"ancestor": "consensus", "daughter": "two"}),
    "trio": Kind("rows.maf", TRIO),
    "tree": Kind("rows.maf", {"tree": "(((one,two),four),three);"}),
    "vcf": Kind("calls.vcf called.fa"),
    "counts": Kind("plain.counts"),
    "narrowed_counts": Kind("narrowed.counts"),
    "robust_counts": Kind("robust.counts"),
    "group_counts": Kind("groups.counts", {"min_sites": 100}),
    "trio_counts": Kind("trio.counts"),
    "tree_counts": Kind("tree.counts"),
    "bare_counts": Kind("bare.counts"),
    "result": Kind("result.json"),
}
# Other ways to give one of the kinds above.
VARIANTS = {
    **{name: Kind(f"rows.{name}") for name in ALL_WRITERS if name != "fasta"},
    "pair": Kind("pair.fa"),
    "tree_branch": Kind("rows.maf", KINDS["tree"].options | {"daughter": "one"}),
    "two_files": Kind("big.align small.align"),
    "two_counts": Kind("plain.counts robust.counts"),
    "copies_alone": Kind("big_copies.fa", {"pairing": "unaligned"}),
}
# The files that dinucfit makes of the others. The file's name ends the command.
COMMANDS = {
    "plain.counts": "count repeats.align -o",
    "narrowed.counts": "count plain.counts --positions 1-250 -o",
    "robust.counts": "count repeats.align --method robust -o",
    "groups.counts": "count repeats.align --window 2kb -o",
    "trio.counts": "count rows.maf --daughter one --sister two --outgroup three -o",
    "tree.counts": "count rows.maf --tree (((one,two),four),three); -o",
    "result.json": "analyze repeats.align --bootstrap 0 --max-processes 0 --json",
}


def _letters(codes):
    return to_letters(codes).decode()


def _alignment(rows, rng):
    """The rows as text. All but the first get a deletion and an N, and the second an insertion."""
    first, *others = map(_letters, rows)
    damaged = [first]
    for row in others:
        gap, unknown = rng.integers(20, len(row) - 20, 2)
        row = row[:gap] + "---" + row[gap + 3 :]
        damaged.append(row[:unknown] + "N" + row[unknown + 1 :])
    return [
        row[:50].lower() + row[50:120] + ("GA" if n == 1 else "--") + row[120:]
        for n, row in enumerate(damaged)
    ]


def _family(copies, mean_age, seed):
    """A master of 300 bases, and then its copies."""
    rng = np.random.default_rng(seed)
    master, ages = random_sequence(300, rng), rng.gamma(6, mean_age / 6, copies)
    return _alignment([master, *(age(master, scaled(FIGURE_1, each), rng) for each in ages)], rng)


def _species(length, seed):
    """The rows of ((((one,two),four),three),five) by name, after their root, `consensus`."""
    rng = np.random.default_rng(seed)

    def branch(parent, length):
        return age(parent, scaled(FIGURE_1, length), rng)

    root = random_sequence(length, rng)
    above_three = branch(root, 0.2)
    above_four = branch(above_three, 0.3)
    above_two = branch(above_four, 0.3)
    rows = {"consensus": root, "one": branch(above_two, 0.6), "two": branch(above_two, 0.5)}
    rows |= {"three": branch(above_three, 0.9), "four": branch(above_four, 0.7)}
    rows["five"] = branch(root, 1)
    return dict(zip(rows, _alignment(list(rows.values()), rng), strict=True))


def _copies(families):
    """Every copy of each family, placed in a genome. Some overlap, and a third are turned."""
    copies = []
    for name, (master, *rows) in families.items():
        for n, row in enumerate(rows):
            columns = [pair for pair in zip(master, row, strict=True) if pair != ("-", "-")]
            ancestor, daughter = map("".join, zip(*columns, strict=True))
            place = {"locus": 1 + 200 * n, "chromosome": CHROMOSOMES[n % 2 * (n > 4)]}
            family = f"{name}#{FAMILIES[name]}"
            copies.append(
                files.Copy(ancestor, daughter, family, minus=n % 3 == 2, score=300 + n, **place)
            )
    return copies


def _sam(copies):
    """With long cs tags, and hard clips that place each copy. Every tenth is supplementary."""

    def edit(column):
        return "I" if column[0] == "-" else "D" if column[1] == "-" else "=X"[len(set(column)) - 1]

    lines = ["@HD\tVN:1.6", *(f"@SQ\tSN:{name}\tLN:300" for name in FAMILIES)]
    for n, copy in enumerate(copies):
        cigar = tag = ""
        columns = zip(copy.ancestor.upper(), copy.daughter.upper(), strict=True)
        for letter, run in itertools.groupby(columns, edit):
            old, new = map("".join, zip(*run, strict=True))
            changes = "".join(f"*{a}{b}" for a, b in zip(old, new, strict=True))
            cigar += f"{len(old)}{letter}"
            edits = {"X": changes, "I": f"+{new}", "D": f"-{old}"}
            tag += f"={old}" if letter == "=" else edits[letter].lower()
        clips = [f"{copy.locus - 1}H" * (copy.locus > 1), f"{20_000 - copy.locus_end}H"]
        fields = [copy.chromosome, 16 * copy.minus + 2048 * (n % 10 == 9)]
        fields += [copy.family.partition("#")[0], 1, 60, cigar.join(clips[:: 1 - 2 * copy.minus])]
        fields += ["*", 0, 0, copy.daughter.replace("-", "").upper(), "*"]
        lines.append("\t".join(map(str, [*fields, f"cs:Z:{tag}", f"AS:i:{copy.score}"])))
    return "\n".join([*lines, ""])


def _unaligned(copies, seed):
    """The copies in a genome with RepeatMasker's table, which lists one twice, and cut out."""
    rng = np.random.default_rng(seed)
    genome, table, cut_out = dict.fromkeys(CHROMOSOMES, ""), [], []
    for n, copy in enumerate(copies):
        name, bases = copy.chromosome, copy.daughter.replace("-", "")
        start = len(genome[name]) + 30
        end = start + len(bases)
        genome[name] += _letters(random_sequence(30, rng))
        genome[name] += files.turned(bases) if copy.minus else bases
        repeat = f"{'+C'[copy.minus]} {copy.family.replace('#', ' ')} 1 300 (0) {n + 1}"
        for first in [start + 1, start + 101][: 1 + (n == 1)]:
            table.append(f"  {copy.score} 9.9 0.0 1.0 {name} {first} {end} (0) {repeat}\n")
        cut_out.append((f"{name}:{start}-{end}({'+-'[copy.minus]})", bases))
    genome["rest"] = _letters(random_sequence(100_001, rng))
    big = [each for each, copy in zip(cut_out, copies, strict=True) if "Big" in copy.family]
    return {
        "genome.fa": files.as_fasta(genome.items()),
        "genome.out": "   SW   perc perc perc  query\nscore   div. del. ins.\n\n" + "".join(table),
        "copies.fa": files.as_fasta(cut_out),
        "big_copies.fa": files.as_fasta(big),
    }


def _variants(seed):
    """A genome and calls on it. A fifth of them have the derived allele in the genome."""
    rng = np.random.default_rng(seed)
    genome, lines = {}, []
    for name in CHROMOSOMES:
        ancestor = random_sequence(6000, rng)
        old, new = _letters(ancestor), _letters(age(ancestor, scaled(FIGURE_1, 0.6), rng))
        bases = list(old)
        for n, at in enumerate(at for at in range(len(old)) if old[at] != new[at]):
            bases[at], other = (new[at], old[at]) if n % 5 == 0 else (old[at], new[at])
            passed = "q10" if n % 50 == 7 else "PASS"
            lines.append(f"{name} {at + 1} . {bases[at]} {other} 50 {passed} AA={old[at]} GT 0/1")
        genome[name] = "".join(bases[:500]).lower() + "".join(bases[500:])
    header = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name},length=6000>" for name in genome),
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT sample",
    ]
    return {
        "calls.vcf": "\n".join([*header, *lines, ""]).replace(" ", "\t"),
        "called.fa": files.as_fasta(genome.items()),
    }


def _masked(genome, calls):
    """The genome with an N at every hundredth place that has no call."""
    called = {tuple(line.split()[:2]) for line in calls.splitlines()}
    rows = {name: list("".join(lines)) for name, *lines in map(str.split, genome.split(">")[1:])}
    for name, at in itertools.product(rows, range(100, 6000, 100)):
        if (name, str(at + 1)) not in called:
            rows[name][at] = "N"
    return files.as_fasta((name, "".join(row)) for name, row in rows.items())


def _maf(species):
    """The blocks overlap in their coordinates, and the first has one species twice."""
    blocks = [
        "a score=1\n"
        + "".join(
            files.maf_row(f"{name}.chr1", row[start : start + 500], 1 + start * 4 // 5)
            for name, row in species.items()
        )
        + files.maf_row("two.chr2", species["one"][:500]) * (start == 0)
        for start in range(0, 6000, 500)
    ]
    return "\n".join(["##maf version=1", *blocks, ""])


@cache
def texts():
    """Every simulated file, by name."""
    families = {"Big": _family(40, 1, seed=1), "Small": _family(20, 0.7, seed=2)}
    copies, species = _copies(families), _species(6000, seed=3)
    names, rows = list(species), list(species.values())
    titles = [*names, *(f"copy{n}" for n in range(35))]
    masters = [(name, own[0].replace("-", "")) for name, own in families.items()]
    pair = _species(30_000, seed=4)
    ends = dict.fromkeys(["one", "two", "one.chr1", "two.chr1"], 2500)
    ends |= dict.fromkeys(["consensus", "consensus.chr1", "Big"], 200)
    made = {
        "repeats.align": files.as_repeatmasker(copies),
        "big.align": files.as_repeatmasker(copies[:40]),
        "small.align": files.as_repeatmasker(copies[40:]),
        "repeats.axt": files.as_axt([replace(each, minus=False) for each in copies]),
        "swapped.axt": files.as_axt(
            files.Copy(each.daughter, each.ancestor, "chr1", 1 + 1000 * n, 1, chromosome="Big#SINE")
            for n, each in enumerate(copies[:40])
        ),
        "repeats.sam": _sam(copies),
        "seeds.sto": "".join(
            stockholm(titles[: len(own)], own, features=f"#=GF ID {name}\n")
            for name, own in families.items()
        ),
        "family.fa": files.as_fasta(zip(titles, families["Big"], strict=True)),
        "pair.fa": files.as_fasta([("ancestor", pair["consensus"]), ("two", pair["five"])]),
        "rows.maf": _maf(species),
        **{f"rows.{name}": write(names, rows) for name, write in ALL_WRITERS.items()},
        **_unaligned(copies, seed=5),
        **_variants(seed=6),
        "library.fa": files.as_fasta((f"{name}#{FAMILIES[name]}", row) for name, row in masters),
        "other_library.fa": files.as_fasta([("Other", rows[0].replace("-", "")[:300])]),
        "some.bed": "".join(f"{name}\t20\t{end}\tgene\t0\t-\n" for name, end in ends.items()),
        "map.bedgraph": "".join(
            f"{name}\t{start}\t{start + 1000}\t{start * 7 % 11}\n"
            for name in ("one", "two", "one.chr1", "two.chr1")
            for start in range(0, 9000, 1000)
        ),
        "tree.nwk": "((one,two),three);",
        "targets.fa": files.as_fasta(masters),
        "species.bed": "one.chr1\t20\t2500\ntwo.chr1\t1000\t4000\n",
    }
    # Each can stand in for the file that it is made of, and then gives other counts.
    return made | {
        "edited_library.fa": made["library.fa"].replace("GAT", "GGT"),
        "masked_genome.fa": made["genome.fa"].replace("GATC", "GNTC"),
        "masked_called.fa": _masked(made["called.fa"], made["calls.vcf"]),
    }


class Inputs:
    """The files in a folder, each written when it is first needed."""

    def __init__(self, folder):
        self.folder = folder

    def path(self, name):
        """The path of the file of that name. Any other value comes back as it is."""
        if name not in {*texts(), *COMMANDS, "bare.counts"}:
            return name
        path = self.folder / name
        if path.exists():
            return path
        if name in COMMANDS:
            words = [str(self.path(word)) for word in COMMANDS[name].split()]
            assert main([*words, str(path)]) == 0
        elif name == "bare.counts":
            lines = self.path("plain.counts").read_text().splitlines(keepends=True)
            path.write_text("".join(line for line in lines if not line.startswith("#")))
        else:
            path.write_text(texts()[name])
        return path

    def arguments(self, kind, **options):
        """The paths of a kind's files, and its options together with these."""
        given = (KINDS | VARIANTS)[kind]
        # The MAF's two rows are named only since six species do not say which to compare.
        if not (kind == "maf" and options.keys() & {"outgroup", "tree"}):
            options = given.options | options
        paths = [self.path(name) for name in given.files.split()]
        return paths, {name: self.path(value) for name, value in options.items()}

    def analyze(self, kind, **options):
        """The result for a kind of input: unless asked for, with no selection and no bootstrap."""
        paths, options = self.arguments(kind, **options)
        return dinucfit.analyze(paths, **{"bootstrap": 0, "max_processes": 0} | options)
