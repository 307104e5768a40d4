import pytest

from dinucfit.core.processes import Process, parameter_at, parameter_index, parameter_of, parameters


@pytest.mark.parametrize(("symmetric", "singles", "candidates"), [(True, 6, 48), (False, 12, 96)])
def test_every_process_is_in_exactly_one_parameter(symmetric, singles, candidates):
    table = parameters(symmetric)
    assert [p.has_neighbor for p in table] == [False] * singles + [True] * candidates
    members = [member for parameter in table for member in parameter.members]
    assert len(members) == len(set(members)) == 108


def test_single_rows_are_the_papers():
    labels = [parameter.label for parameter in parameters(True)[:6]]
    assert labels == ["A:T→C:G", "A:T→T:A", "C:G→G:C", "C:G→A:T", "A:T→G:C", "C:G→T:A"]


@pytest.mark.parametrize(
    ("written", "identifier", "label"),
    [
        ("CG>TG", "CG>CA", "CpG→CpA/TpG"),
        ("ApA→CpA", "TT>TG", "TpT/ApA→TpG/CpA"),
        ("tg->cg", "CA>CG", "CpA/TpG→CpG"),
        ("GT>GC", "GT>GC", "GpT/ApC→GpC"),
        ("G>A", "C>T", "C:G→T:A"),
    ],
)
def test_either_member_names_the_parameter(written, identifier, label):
    parameter = parameters(True)[parameter_index(written, True)]
    assert (parameter.id, parameter.label) == (identifier, label)


@pytest.mark.parametrize("text", ["", "CG", "CG>CG", "CG>TA", "CG>T", "CNG>CAG", "CG>CN"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="is not a process"):
        Process.parse(text)


@pytest.mark.parametrize(
    ("written", "identifier", "label"),
    [
        ("cd[g->a]", "[C>T]HG", "[C→T]HG/CD[G→A]"),
        ("NT[C>T]WN", "T[C>T]W", "T[C→T]W/W[G→A]A"),
        ("[C>T]NG", "[C>T]NG", "[C→T]NG/CN[G→A]"),
        ("[C>T]G", "CG>CA", "CpG→CpA/TpG"),
        ("N[G>A]N", "C>T", "C:G→T:A"),
    ],
)
def test_a_motif_starts_from_a_or_c_unless_it_is_one_of_the_papers(written, identifier, label):
    for lowers in False, True:
        parameter = parameter_at(parameter_index(written, True, lowers=lowers), True)
        assert (parameter.id, parameter.label, parameter.lowers) == (identifier, label, lowers)


def test_without_symmetry_a_motif_keeps_its_strand():
    assert parameter_of("CD[G>A]", False).label == "CD[G→A]"


@pytest.mark.parametrize("text", ["[C>C]G", "[Y>T]G", "AAA[C>T]", "[C>T]NNG", "[C>T]X", "[C>T"])
def test_a_malformed_motif_is_refused(text):
    with pytest.raises(ValueError, match="up to two IUPAC letters"):
        Process.parse(text)
