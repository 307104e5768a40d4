"""The robust method with a library that is not the ancestor, from the file to the result."""

import io

import numpy as np
import pytest

import dinucfit
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.tsv import long_tables
from dinucfit.core.robust.pileups import _enough_copies
from dinucfit.core.simulation.aging import age, random_sequence, scaled, to_letters
from scripts.verification.masters import RATES, Setting, analyze_text, simulate
from scripts.verification.robust import added

COPIES = Setting(30, (6,), (1,), ("copy",))
LONE = Setting(30, (1, 5), (1,), ("copy",))


def text_of(setting, seed=1):
    return simulate(setting, np.random.default_rng(seed)).text


def codes(fit):
    return [notice.code for notice in fit.warnings]


def assert_true_rates(model, factor=1):
    assert [rate.process for rate in model.rates] == list(RATES)
    for rate in model.rates:
        assert abs(rate.estimate - factor * RATES[rate.process]) < 3 * rate.sd


@pytest.fixture(scope="module")
def library():
    return simulate(COPIES, np.random.default_rng(1))


@pytest.fixture(scope="module")
def analysis(library):
    return analyze_text(library.text, all_families=True, min_sites=1000)


def test_a_library_of_copies_misleads_only_the_papers_method(analysis):
    result = analysis.result
    assert_true_rates(result.models[-1])
    assert "library_not_ancestral" not in codes(result)
    paper = result.robust.paper
    assert paper.models[1].rates[4].estimate > 3 * RATES["A>G"]
    (notice,) = (each for each in paper.warnings if each.code == "library_not_ancestral")
    assert notice.remedy == {"method": "robust"}


def test_the_result_says_how_far_each_sequence_is_from_its_master(library, analysis):
    masters = analysis.result.robust.masters
    assert masters.relative_library_distance == pytest.approx(1, abs=0.1)
    for each in masters.families:
        true = (library.masters[each.family] != library.sequences[each.family]).sum()
        assert (each.copies, each.positions) == (6, 298)
        assert each.differences == pytest.approx(true, abs=4)
    (section,) = (each for each in sections_of(analysis.result) if each.id == "masters")
    assert "seems to hold single copies" in section.answer[0]


def test_the_download_holds_the_masters(library, analysis):
    wrong = 0
    records = b"".join(long_tables(analysis)["masters.fa"]).split(b">")[1:]
    for record in records:
        title, *lines = record.split()
        true = to_letters(library.masters[title.decode().removesuffix("#Unknown")])
        wrong += sum(a != b for a, b in zip(b"".join(lines)[1:-1], true[1:-1], strict=True))
    assert len(records) == 30
    assert wrong < 0.004 * 30 * 300


def test_families_are_fitted_against_their_masters_too(analysis):
    fits = analysis.result.family_fits
    transitions = np.mean([each.transition_rate.estimate for each in fits])
    assert transitions == pytest.approx((RATES["A>G"] + RATES["C>T"]) / 2, rel=0.1)


def test_a_counts_file_gives_the_same_result(library, analysis, tmp_path):
    options = {"method": "robust", "pool": True}
    counts = dinucfit.count(io.BytesIO(library.text), **options)
    again = dinucfit.analyze(counts, bootstrap=0, **options)
    assert again["models"] == analysis.result.model_dump(mode="json")["models"]


def test_batches_of_families_agree_with_one_batch(library, analysis, monkeypatch):
    monkeypatch.setattr("dinucfit.core.robust.masters._COLUMNS_AT_ONCE", 3000)
    whole, batched = analysis.result.models[-1], analyze_text(library.text).result.models[-1]
    for one, other in zip(whole.rates, batched.rates, strict=True):
        assert other.estimate == pytest.approx(one.estimate, abs=0.4 * one.sd)


def test_a_vote_gets_its_cpgs_back():
    result = analyze_text(text_of(Setting(10, (20,), (2,), ("vote",)))).result
    assert_true_rates(result.models[-1], 2)
    assert sum(each.restored_cpgs for each in result.robust.masters.families) > 100
    assert "library_not_ancestral" in codes(result.robust.paper)


def test_true_masters_stay_as_they_are(monkeypatch):
    text = text_of(Setting(20, (1, 6), (1,), ("master",), fragments=0.5))
    result = analyze_text(text).result
    assert result.robust.masters.relative_library_distance < 0.01
    assert not {"library_not_ancestral", "library_of_copies"} & {
        *codes(result),
        *codes(result.robust.paper),
    }
    monkeypatch.setattr("dinucfit.core.robust.dataset.infer_masters", lambda *_: None)
    given = analyze_text(text).result
    for ours, theirs in zip(result.models[-1].rates, given.models[-1].rates, strict=True):
        assert ours.estimate == pytest.approx(theirs.estimate, abs=0.2 * theirs.sd)


def test_one_family_is_warned_of_by_the_changes_that_its_copies_share():
    result = analyze_text(text_of(Setting(1, (150,), (1,), ("member",), subfamily=0.2))).result
    (notice,) = (n for n in result.robust.paper.warnings if n.code == "library_not_ancestral")
    assert "two copies share" in notice.message
    assert added(result.models) == ["CG>CA"]
    assert len(result.robust.masked) <= 6 * 3


def test_a_locus_that_is_aligned_twice_is_one_witness():
    text = text_of(Setting(20, (1,), (1,), ("master",)))
    assert analyze_text(text + text).result.robust.masters is None


def test_the_errors_include_the_uncertainty_of_the_masters(monkeypatch):
    text = text_of(Setting(30, (2,), (1,), ("copy",)))
    ours = analyze_text(text).result.models[1].rates
    monkeypatch.setattr("dinucfit.core.robust.masters._add_missing", lambda *_: None)
    as_if_known = analyze_text(text).result.models[1].rates
    assert [rate.estimate for rate in ours] == [rate.estimate for rate in as_if_known]
    assert ours[4].sd > 1.1 * as_if_known[4].sd


def test_families_of_one_copy_are_left_out_but_dated():
    analysis = analyze_text(text_of(LONE), by="family", min_sites=100)
    result = analysis.result
    assert_true_rates(result.models[-1])
    assert result.robust.masters.families_left_out == 15
    assert result.input.dropped.no_direction == 15 * 298
    assert "library_of_copies" in codes(result)
    with_gc = [each.copies for each in result.groups if each.stationary_gc.estimate]
    assert set(with_gc) == {5}
    header, *rows = analysis.copies
    ages = [[], []]
    for row in rows:
        ages[int(row[header.index("family")][6:]) % 2].append(row[header.index("age")])
    assert np.mean(ages[0]) == pytest.approx(np.mean(ages[1]), rel=0.12)


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (LONE, {"pool": False, "family": "family0", "all_families": True}),
        (Setting(30, (1,), (1,), ("copy",)), {}),
    ],
)
def test_one_copy_beside_a_library_of_copies_shows_no_direction(setting, options):
    result = analyze_text(text_of(setting), **options).result
    assert "no_direction" in codes(result)
    assert not result.robust.masters.shows_direction
    assert all(model.stationary_gc.estimate is None for model in result.models)
    assert all(model.stationary_odds_ratios is None for model in result.models)


def test_one_copy_each_beside_true_masters_is_taken_as_given():
    result = analyze_text(text_of(Setting(30, (1,), (1,), ("master",)))).result
    assert result.robust.masters is None
    assert "library_not_checked" not in codes(result)
    assert result.models[-1].stationary_gc.estimate


def test_one_copy_that_is_read_alone_cannot_check_its_library():
    result = analyze_text(text_of(LONE), pool=False, family="family0").result
    assert "library_not_checked" in codes(result)
    assert "library_not_checked" in codes(result.robust.paper)


def pairs_of_ltrs(count, length, name):
    rng, text = np.random.default_rng(2), b""
    for number in range(count):
        master = random_sequence(length, rng)
        for side in "53":
            copy = to_letters(age(master, scaled(RATES, 0.4), rng))
            text += b">%b\n%b\n" % (name.format(number=number, side=side).encode(), copy)
    return text


@pytest.mark.parametrize(
    ("count", "length", "name"),
    [(1, 5000, "LTR{side}"), (12, 1200, "element{number}_{side}"), (20, 400, "LTR{side}")],
)
def test_two_copies_are_dated_at_half_their_distance(count, length, name):
    def analyzed(**options):
        text = io.BytesIO(pairs_of_ltrs(count, length, name))
        return dinucfit.analyze(text, bootstrap=0, pairing="pairs", **options)

    (notice,) = (each for each in analyzed()["warnings"] if each["code"] == "ancestor_assumed")
    result = analyzed(**notice["remedy"])
    assert {each["code"] for each in result["warnings"]} & {"ancestor_assumed", "no_direction"} == {
        "no_direction"
    }
    assert result["models"][-1]["stationary_gc"]["estimate"] is None
    assert result["robust"]["copies"] == count
    # Outside CpG, 3 in 7 have C or G.
    by_base = [sum(r for p, r in RATES.items() if p[:2] == f"{base}>") for base in "AC"]
    truth = 0.4 * np.average(by_base, weights=[4, 3])
    differences = 2 * truth * count * length * 7 / 8
    assert result["robust"]["mean_age"] == pytest.approx(truth, rel=3.5 / differences**0.5)


def test_a_named_ancestor_of_a_pair_stays_one():
    text = io.BytesIO(pairs_of_ltrs(20, 400, "element{number}_{side}"))
    options = {"method": "robust", "pairing": "pairs", "ancestor": "target", "bootstrap": 0}
    assert dinucfit.analyze(text, **options)["robust"]["masters"] is None


@pytest.mark.parametrize(("name", "is_inferred"), [("Anc0", False), ("consensus", True)])
def test_a_row_that_is_called_an_ancestor_may_have_a_tree_below_it(name, is_inferred):
    rng = np.random.default_rng(3)
    root = random_sequence(3000, rng)
    node = age(root, RATES, rng)
    rows = {name: root} | {f"species{k}": age(node, RATES, rng) for k in range(4)}
    text = b"".join(b">%b\n%b\n" % (key.encode(), to_letters(row)) for key, row in rows.items())
    robust = dinucfit.analyze(io.BytesIO(text), method="robust", bootstrap=0)["robust"]
    warned = "library_not_ancestral" in [each["code"] for each in robust["paper"]["warnings"]]
    assert (bool(robust["masters"]), warned) == (is_inferred, is_inferred)


def test_a_sample_of_many_fragments_keeps_all_that_reach_a_rare_end():
    firsts = np.where(np.arange(20_000) % 500, 900, 1)
    chosen = _enough_copies(firsts, np.full(20_000, 1000))
    assert len(chosen) < 400
    assert set(np.flatnonzero(firsts == 1)) <= set(chosen)


def test_sites_that_feature_strand_turns_are_held_against_their_master_too(tmp_path):
    """A gene on the minus strand swaps the rates of a change and of its complement."""
    (tmp_path / "repeats.align").write_bytes(text_of(Setting(8, (6,), (1,), ("copy",))))
    rates = {}
    for strand in "+-":
        lines = (f"family{f}_{k}\t0\t300\tgene\t0\t{strand}\n" for f in range(8) for k in range(6))
        (tmp_path / "genes.bed").write_text("".join(lines))
        options = {"pool": True, "regions": "genes.bed", "feature_strand": True, "symmetric": False}
        result = dinucfit.analyze(
            sorted(tmp_path.iterdir()), method="robust", bootstrap=0, max_processes=0, **options
        )
        rates[strand] = {each["process"]: each["estimate"] for each in result["models"][0]["rates"]}
    assert rates["+"]["A>G"] < 2 * RATES["A>G"]
    for one, other in ("A>G", "T>C"), ("C>T", "G>A"), ("C>A", "G>T"):
        assert rates["+"][one] == pytest.approx(rates["-"][other], rel=0.01)
