"""Tables and libraries as annotation pipelines write them give the counts of the plain ones."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.formats.library import Library, Title, read_library, read_title
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.simulation.aging import random_sequence
from dinucfit.core.sources import NO_LIMITS, Source
from tests.core.aligning.test_inputs import (
    FILES,
    LIBRARY,
    MASTERS,
    REPEATS,
    analyze,
    fasta,
    letters,
    table,
    usual,
    warnings,
)

GFF = "chr1\tx\tSINE/Alu\t{one}\t{end}\t9\t+\t"
TABLES = {
    "Earl Grey": GFF + ".\tID={upper}_{one};NAME={upper};TSTART=1;;SHORTTE=F",
    "Earl Grey, early": GFF + "NA\tTstart=1;ID={upper};shortTE=F",
    "numbered IDs": GFF + ".\tID={family}_dup{one}",
    "IDs that name nothing": GFF + ".\tID=TE_homo_{one}",
    "classes for names": "chr1\t{start}\t{end}\tSINE/Alu\t900\t-",
    "places for names": "chr1\t{start}\t{end}\tchr1:{one}..{end}",
    "numbers for names": "chr1\t{start}\t{end}\t{one}",
    "internal parts": "chr1\t{start}\t{end}\t{family}-int",
    "saved by R": '"chr1",{start},{end},"{family}"',
}


@pytest.mark.parametrize("row", TABLES.values(), ids=TABLES)
def test_tables(row):
    text = "".join(
        row.format(start=start, one=start + 1, end=end, family=family, upper=family.upper()) + "\n"
        for start, end, _, family in REPEATS
    )
    result = analyze(FILES | {"t": text})
    assert result["counts"] == usual()["counts"]
    assert warnings(result).keys() == warnings(usual()).keys()


def embl(first_lines):
    return "CC a licence\nXX\n" + "".join(
        f"{first_lines.format(name=name, n=n)}\nCC   RepeatMasker Annotations:\n"
        f"CC        Type: SINE\nCC        SubType: Alu\nXX\nSQ   Sequence {len(codes)} BP;\n"
        f"     {letters(codes[:60]).lower()}  60\n     {letters(codes[60:]).lower()}\n//\n"
        for n, (name, codes) in enumerate(MASTERS.items())
    )


def titled(title):
    entries = enumerate(MASTERS.items())
    return fasta((title.format(name=name, n=n), letters(codes)) for n, (name, codes) in entries)


LIBRARIES = {
    "Dfam": titled("DF00000000{n}.4#SINE/Alu name={name} @Primates [S:25]"),
    "Repbase": titled("{name}\tSINE/Alu\tHomo sapiens"),
    "classes from the table": titled("{name}"),
    "Dfam's EMBL": embl("ID   DF00000000{n}; SV 4; linear; DNA; STD; UNC; 300 BP.\nNM   {name}"),
    "RepeatMasker's EMBL": embl("ID   {name}     repeatmasker; DNA;  ???;  300 BP."),
}


@pytest.mark.parametrize("library", LIBRARIES.values(), ids=LIBRARIES)
def test_libraries(library):
    result = analyze(FILES | {"l": library})
    assert result["counts"] == usual()["counts"]
    assert result["input"]["families"] == usual()["input"]["families"]


def test_a_table_may_name_a_family_by_its_accession():
    text = table("out").replace("Big", "DF000000000").replace("Small", "DF000000001.3")
    assert analyze(FILES | {"t": text, "l": LIBRARIES["Dfam"]})["counts"] == usual()["counts"]


def test_an_uncurated_family_of_dfam_has_no_name_but_its_accession():
    assert read_title("DR000000123.1 @Danio_rerio [S:]").name == "DR000000123.1"


@pytest.mark.parametrize(
    ("name", "part", "expected"),
    [
        ("L1PA4", "", "L1PA4_3end L1PA4_5end"),
        ("Gypsy1-int", "", "Gypsy1_I"),
        ("THE1B", "", "THE1B"),
        ("THE1B-int", "", "THE1B THE1-int"),
        ("Gypsy1", "", "Gypsy1_I Gypsy1_LTR"),
        ("Gypsy1_I", "ltr", "Gypsy1_LTR"),
        ("Gypsy2-int", "", ""),
    ],
)
def test_which_sequences_a_name_stands_for(name, part, expected):
    names = ["L1PA4_3end", "L1PA4_5end", "Gypsy1_I", "Gypsy1_LTR", "THE1B", "THE1-int", "MLT1-int"]
    library = Library((Title(each), b"ACGT") for each in names)
    assert library.labels_for(name, part) == tuple(expected.split())


@pytest.mark.parametrize("name", ["TE_1", "TE_1_INT", "chr1:6..700"])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_each_base_of_an_intact_element_counts_once(name, is_sorted):
    rng = np.random.default_rng(3)
    ltr, internal = (letters(random_sequence(size, rng)) for size in (150, 395))
    rows = [
        ("repeat_region", 1, 705, "ID=r"),
        ("target_site_duplication", 1, 5, "ID=a;Parent=r"),
        ("long_terminal_repeat", 6, 155, "ID=b;Parent=r"),
        ("Gypsy_LTR_retrotransposon", 6, 700, "ID=c;Parent=r"),
        ("long_terminal_repeat", 551, 700, "ID=d;Parent=r"),
        ("target_site_duplication", 701, 705, "ID=e;Parent=r"),
    ]
    lines = [f"chr1\tEDTA\t{t}\t{a}\t{b}\t.\t?\t.\t{ids};Name={name}\n" for t, a, b, ids in rows]
    files = {
        "t": "".join(sorted(lines) if is_sorted else lines),
        "g": fasta([("chr1", f"AAAAA{ltr}{internal}{ltr[:70]}A{ltr[71:]}AAAAA")]),
        "l": fasta([("TE_1_LTR#LTR/Gypsy", ltr), ("TE_1_INT#LTR/Gypsy", internal)]) + LIBRARY,
    }
    read = analyze(files, pool=True)["input"]
    assert read["columns"] == 695
    assert {each["name"]: each["copies"] for each in read["families"]} == {
        "TE_1_LTR": 2,
        "TE_1_INT": 1,
    }


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-3], "line 19: .*cut off"),
        (lambda text: text.replace("//\n", "", 1), "line 11: .*lacks"),
    ],
)
def test_a_damaged_embl_library_is_refused(change, words):
    with pytest.raises(dinucfit.InputError, match=words):
        analyze(FILES | {"l": change(LIBRARIES["RepeatMasker's EMBL"])})


def test_a_real_embl_library(cases):
    source = Source(cases / "real/DfamConsensus.embl.gz", "Dfam")
    (library,) = map(read_library, members_of(source, Meter(NO_LIMITS)))
    assert len(library.sequences) == 312
    assert len(library.sequences["IS1#ARTEFACT"]) == 768
