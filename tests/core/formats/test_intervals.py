"""Intervals as pipelines, R and spreadsheets write them."""

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.formats.intervals import interval_format, is_surely_bedgraph, read_intervals
from dinucfit.core.formats.regions import read_regions
from dinucfit.core.io.members import Member

SPANS = [("1", 100, 900), ("1", 100_000, 15_000_000), ("2", 5, 50)]
VALUES = [0.5, np.nan, -1.25]


def member(text):
    return Member(None, "own", text.encode(), iter([text.encode()]))


def spans_of(found):
    names = [found.sequences[number] for number in found.sequence]
    return list(zip(names, found.start.tolist(), found.end.tolist(), strict=True))


GRAPHS = {
    "write.csv": '"","chr","start","end","rate"\n"1","1",100,900,0.5\n'
    '"2","1",1e+05,1.5e+07,NA\n"3","2",5,50,-1.25\n',
    "write.csv2": '"chr";"start";"end";"rate"\n"1";100;900;0,5\n"1";1e+05;1,5e+07;NA\n'
    '"2";5;50;-1,25\n',
    "write.table": '"V1" "V2" "V3" "V4"\n"1" 1 100 900 0.5\n"2" 1 1e+05 15000000 NA\n'
    '"3" 2 5 50 -1.25\n',
    "row names alone": "1\t1\t100\t900\t0.5\n2\t1\t1e+05\t15000000\tNA\n3\t2\t5\t50\t-1.25\n",
    "GRanges": "seqnames\tstart\tend\twidth\tstrand\tscore\n1\t1\t101\t900\t800\t*\t0.5\n"
    "2\t1\t100001\t15000000\t14900000\t*\tNA\n3\t2\t6\t50\t45\t*\t-1.25\n",
    "pandas": ",0,1,2,3\n0,1,100.0,900,0.5\n1,1,100000.0,15000000,\n2,2,5.0,50,-1.25\n",
    "pandas without index": "0,1,2,3\n1,100,900,0.5\n1,100000,15000000,\n2,5,50,-1.25\n",
    "a spreadsheet": "sep=;\nRates of 2020;;;\n;;;\nChromosome;Window start;Window end;cM/Mb\n"
    "1;100;900;0,5\n1;1,00E+05;15000000;#N/A\n;;;\n2;5;50;-1,25\n",
    "tabs and commas": "1\t100\t900\t0,5\n1\t100000\t15000000\t\n2\t5\t50\t-1,250\n",
    "UCSC": "#bin\tchrom\tchromStart\tchromEnd\tvalue\n585\t1\t100\t900\t.5\n"
    "9\t1\t100000\t15000000\tnan\n585\t2\t5\t50\t-1.25\n",
    "another order": "x,end,start,chrom\n0.5,900,100,1\nNA,15000000,100000,1\n-1.25,50,5,2\n",
    "joined": "chr from to x\n1 100 900 0.5\n1 100000 15000000 .\nchr from to x\n2 5 50 -1.25\n",
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_bedgraph_however_it_was_saved(name):
    file = member(GRAPHS[name])
    assert (interval_format(file.head), is_surely_bedgraph(file.head)) == ("bedgraph", True)
    found = read_intervals(file, with_values=True)
    assert spans_of(found) == SPANS
    np.testing.assert_array_equal(found.value, VALUES)


@pytest.mark.parametrize(
    ("header", "row", "file_format"),
    [
        ("", "{}\t{}\t{}\ta,b\t1000\t-\t.\t0", "bed"),
        ("", "{}\t{}\t{}\ta,b\t0\t-\t5.3\t-1\t2.1\t50", "bed"),
        ("", '"{}",{},{},"a,b",0,"-"', "bed"),
        ("name;chrom;strand;txStart;txEnd\n", "a,b;{};-;{};{}", "bed"),
        ("Chromosom\tAnfang\tSchluss\n", "{}\t{}\t{}\ta,b\t0\t-", None),
        ("", '{0}\tmy tool\ta,b\t{3}\t{2}\t.\t-\t.\tgene_id "g"; note "x, y";', "gff"),
        ("", "{0}\tEarl\ta,b\t{3}\t{2}\t9\t-\tNA\tID=x", "gff"),
        ("V1,V2,V3,V4,V5,V6,V7,V8,V9\n", '{0},x,"a,b",{3},{2},.,-,.,ID=x', "gff"),
    ],
    ids=range(8),
)
def test_names_and_strands_are_found(header, row, file_format):
    file = member(header + "".join(row.format(*span, span[1] + 1) + "\n" for span in SPANS))
    assert interval_format(file.head) == file_format
    found = read_regions(file, with_labels=True)
    assert (spans_of(found), found.labels, set(found.strand)) == (SPANS, ["a,b"], {-1})


@pytest.mark.parametrize(
    ("text", "file_format", "is_sure"),
    [
        ("1\t100\t3000\t1\t1000\t+\t.\t0\n", "bed", False),
        ("1\t1\t9\t1\n1\t20\t30\t2\n", "bed", False),
        ("1\t1\t9\t.\n", "bed", False),
        ("chr,start,end,id\n1,1,9,7\n", "bed", False),
        (",chr,start,end\n7,1,1,9\n", "bed", False),
        ("1\t1\t9\t7\n1\t20\t30\t2\n", "bedgraph", False),
        ("track type=bedGraph\n1\t1\t9\t1\n1\t20\t30\t2\n", "bedgraph", True),
        ("q\t900\t0\t900\t+\tt\t900\t0\t900\t9\t9\t60\n", None, False),
        ("MutationType,a,b\nA[C>A]A,3,5\n", None, False),
        ("(1,2,3,(4,5));\n", None, False),
    ],
)
def test_numbers_may_be_names_or_values(text, file_format, is_sure):
    head = text.encode()
    assert (interval_format(head), is_surely_bedgraph(head)) == (file_format, is_sure)


def test_numbered_chromosomes_are_no_row_names():
    found = read_intervals(member("1\t0\t50\t700\n2\t0\t60\t800\n"))
    assert spans_of(found) == [("1", 0, 50), ("2", 0, 60)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\t1\t9\t1,234\n1\t9\t20\t17\n", "line 1: The comma in 1,234 may mark"),
        ("1;5;900;1\n1;1.000;2.000;1\n", "line 2: .*no separators of thousands"),
        ('chr,start,end,x\n1,5,9,1\n1,"1,000","2,000",1\n', "line 3: .*no separators of thousands"),
        ("1\t1\t9\t0.5\n1\t9\t20\thigh\n", "line 2: .*and a number"),
        ("chr,start,end,x\n1,NA,9,1\n", "line 2: Expected"),
        ("chr,start,end,x\n", "no intervals"),
        ("1\t1\t9\n", "No interval has a value"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_intervals(member(text), with_values=True)


def gff(*features):
    lines = ("{} x {} {} {} . + . {}\n".format(*each.split()) for each in features)
    return member("##gff-version 3\n" + "".join(lines).replace(" ", "\t"))


@pytest.mark.parametrize(
    ("features", "starts"),
    [
        (["1 chromosome 1 900 ID=chromosome:1", "Y chromosome 21 900 .", "1 gene 8 30 ."], [7]),
        (["1 region 1 900 ID=region:1", "Y region 21 900 ID=region:Y", "1 gene 8 30 ."], [7]),
        (["1 region 1 900 gbkey=Src", "1 region 5 9 gbkey=misc_feature", "1 gene 8 30 ."], [4, 7]),
        (["1 region 1 9 ID=a", "1 region 21 30 ID=b", "1 gene 8 30 ."], [0, 20, 7]),
        (["1 contig 1 9 .", "1 contig 21 30 ."], [0, 20]),
    ],
    ids=["Ensembl", "later Ensembl", "NCBI", "own regions", "nothing else"],
)
def test_features_that_stand_for_a_sequence_are_passed_over(features, starts):
    assert read_regions(gff(*features)).start.tolist() == starts


@pytest.mark.parametrize(
    ("states", "counted", "excluded"),
    [
        ("NO_COVERAGE CALLABLE LOW_COVERAGE HIGH_COVERAGE", [10], [0, 20, 30]),
        ("REF_N POOR_MAPPING_QUALITY PASS", [20], [0, 10]),
        ("LOW_COVERAGE NO_COVERAGE", [0, 10], [0, 10]),
        ("CALLABLE CALLABLE", [0, 10], [0, 10]),
        ("0 1 2 3", [0, 10, 20, 30], [0, 10, 20, 30]),
    ],
)
def test_only_the_callable_state_is_callable(states, counted, excluded):
    text = "".join(f"1 {10 * k} {10 * k + 10} {each}\n" for k, each in enumerate(states.split()))
    assert read_regions(member(text)).start.tolist() == counted
    assert read_regions(member(text), to_exclude=True).start.tolist() == excluded
    assert set(read_regions(member(text), with_labels=True).labels) == set(states.split())


@pytest.mark.parametrize("depths", ["0:1 1:5 5:inf", "0 12 0 3"])
def test_a_file_of_depths_chooses_nothing(depths):
    text = "".join(f"1 {10 * k} {10 * k + 10} {each}\n" for k, each in enumerate(depths.split()))
    with pytest.raises(InputError, match="depth of every stretch"):
        read_regions(member(text))


@pytest.mark.parametrize(
    "text",
    [
        "   SW  perc perc perc  query\nscore  div. del. ins.  sequence\n\n"
        " 900 8.0 0.0 0.0 chr1 101 300 (700) C AluY SINE/Alu (0) 200 1 1\n",
        "585\t900\t80\t0\t0\tchr1\t100\t300\t-700\t-\tAluY\tSINE\tAlu\t0\t200\t1\t1\n",
    ],
    ids=["out", "rmsk"],
)
def test_a_table_of_repeats_gives_its_intervals(text):
    found = read_regions(member(text), with_labels=True)
    assert (spans_of(found), found.labels) == ([("chr1", 100, 300)], ["AluY"])
