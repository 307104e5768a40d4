"""The genome in the name of a sequence: `hg38` in `hg38.chr1`, `B.rapa` in `B.rapa.A01`."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

from dinucfit.core.records.roles import PANSN, answers_to, family_and_class
from dinucfit.core.result.input import Input

_ASSEMBLY = r"GC[AF]_\d{9}\.\d+"
_ACCESSION = r"(?!GC[AF]_)[A-Z]{1,6}(_[A-Z]{0,6})?\d{5,}"
_HAPLOTYPE = r"[12]|(?i:h(ap)?_?\d|[mp]at(ernal)?)"
_SEQUENCE = re.compile(
    r"(?i:.*(chr|scaf|contig|ctg|tig\d|tg\d|:).*|(super|un|lg|node|mito|plast|copy|seq|read).*)"
    rf"|{_ACCESSION}"
)
# Such as 22, 2L, X, XIV, Mt or A01.
_CHROMOSOME = re.compile(r"\d\w*|[IVX]+|[A-Z][A-Za-z]?\d*")
# The dot is that of the assembly's version, as in the tomato's SL4.0ch01.
_VERSIONED_CHROMOSOME = re.compile(r"[^.]*\d\.\d+(ch|sc)\w*\d")
_SURELY_A_GENOME = re.compile(rf"{_ASSEMBLY}|[A-Z][a-z]?\.[a-z]{{4,}}|[^.]+\.({_HAPLOTYPE})")


@lru_cache(maxsize=1 << 14)
def longest_genome(source: str) -> str:
    """The name without its sequence: all that may be the genome's."""
    if match := PANSN.match(source) or re.match(_ASSEMBLY, source):
        return match[0].removesuffix("#")
    if re.fullmatch(rf"{_ACCESSION}\.\d+", source):
        return source
    fields = family_and_class(source)[0].split(".")
    size = next((i for i in range(1, len(fields)) if _SEQUENCE.fullmatch(fields[i])), None)
    if size is None:
        size = len(fields) - 1
        if size == 1 and re.fullmatch("[a-z]{4,}", fields[1]):
            size = 2
        # The last field is the version of a sequence, unless a haplotype stands before it.
        elif size > 1 and fields[-1][:1].isdigit() and re.search(r"\d", fields[-2]):
            size -= not re.fullmatch(_HAPLOTYPE, fields[-2])
    return ".".join(fields[: max(size, 1)]) or source


def names_a_species(source: str) -> bool:
    """The name has a part for the genome, so it is not that of a repeat or a bare chromosome."""
    if "#" in source:
        return bool(PANSN.match(source))
    return "." in source and not re.fullmatch(rf"{_ACCESSION}\.\d+", source)


def without_genome(source: str) -> str:
    """`chr1` of `hg38.chr1`. But in `scaffold_7.1` and in `NC_000001.11`, 1 is no sequence."""
    genome = longest_genome(source)
    is_prefix = names_a_species(source) and not (
        _SEQUENCE.fullmatch(genome) or _VERSIONED_CHROMOSOME.fullmatch(source)
    )
    return (source[len(genome) + 1 :] if is_prefix else "") or source


def track_names(sequences: Iterable[str], read: Input) -> dict[str, str]:
    """Return the name that each sequence has in its own assembly, which a genome browser needs.

    That is the name in the input. Only MAF puts a species before it, which is dropped unless two
    sequences would become one. Counts of a genome alignment may have been made of a MAF.
    """
    formats = {file.format for file in read.files}
    may_be_of_maf = "counts" in formats and read.kind == "genome" and not read.variants
    names = {name: name for name in sequences}
    if "maf" in formats or may_be_of_maf:
        bare = {name: without_genome(name) for name in names}
        if len(set(bare.values())) == len(bare):
            return bare
    return names


def chromosome_key(sequence: str) -> str:
    """The same for `chr2`, `Chr02` and `2`, and for `chrM` and `MT`."""
    key = re.sub(r"^(chr(omosome)?[_.]?)?0*(?=.)", "", sequence.lower())
    return "m" if key == "mt" else key


class SequenceNames:
    """Finds the sequences of one file by the names that another file has for them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._exact = {name: number for number, name in enumerate(names)}

    def number_of(self, name: str) -> int:
        """-1 for none. The closest spelling wins, and a genome's name may be missing on one side
        but not differ."""
        bare = without_genome(name)
        for number in map(self._exact.get, (name, bare, family_and_class(name)[0])):
            if number is not None:
                return number
        alike = [
            number
            for number in self._by_key.get(chromosome_key(bare), ())
            if bare == name or _genome_of(self._names[number]) in ("", _genome_of(name))
        ]
        return alike[0] if len(alike) == 1 else -1

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        by_key: dict[str, list[int]] = {}
        for number, name in enumerate(self._names):
            by_key.setdefault(chromosome_key(without_genome(name)), []).append(number)
        return by_key


def _genome_of(name: str) -> str:
    return name.removesuffix(without_genome(name))


def may_be_a_species(name: str) -> bool:
    """For a name without parts: `human` may, but `chr1` and `AluSx#SINE/Alu` may not."""
    return name.replace("_", "").isalnum() and not (
        _SEQUENCE.fullmatch(name) or _CHROMOSOME.fullmatch(name)
    )


class Genomes:
    """The genomes of one file.

    A genome's name ends at the first dot, unless more belongs to it: by its form, by the names that
    the user gave, or because one block aligns two sequences that differ there.
    """

    def __init__(self, named: Iterable[str]) -> None:
        self._named = [n for n in named if "." in n and not _SEQUENCE.fullmatch(n.split(".")[-1])]
        self._longer = {name.partition(".")[0] for name in self._named}

    def longest(self, source: str) -> str:
        named = (name for name in self._named if answers_to(name, source))
        return max([longest_genome(source), *named], key=len)

    def of(self, longest: str) -> str:
        short = longest.partition(".")[0]
        is_whole = short in self._longer or "#" in longest or not names_a_species(longest)
        return longest if is_whole or _SURELY_A_GENOME.fullmatch(longest) else short

    def in_doubt(self, longest: Iterable[str]) -> bool:
        """Whether some of these names differ, and yet pass for one genome."""
        distinct = set(longest)
        return len(distinct) > len(set(map(self.of, distinct)))

    def note_block(self, longest: Iterable[str]) -> None:
        seen: dict[str, str] = {}
        for name in longest:
            if seen.setdefault(self.of(name), name) != name:
                self._longer.add(name.partition(".")[0])
