"""A number has one value, one error and the same checks, by whatever route it is asked for."""

import io

import numpy as np
import pytest

import dinucfit
from dinucfit.core.checks import CHECKS
from dinucfit.core.phylo import lineages
from dinucfit.core.simulation.aging import Tree, age, age_trio, random_sequence, scaled
from scripts.verification.coverage import (
    ALU,
    APE,
    TRIO,
    TRUE_MODEL,
    family,
    maf,
    speeds,
    trio_file,
)
from scripts.verification.outgroup_trials import Trial, depleted_root
from scripts.verification.trees import Trial as TreeTrial
from tests.input_kinds import TRIO as NAMED_TRIO

ROBUST = TRUE_MODEL | {"method": "robust"}


def rng(seed):
    return np.random.default_rng(seed)


def again(file):
    return io.BytesIO(file.getvalue())


def numbers(fit, field="estimate"):
    return [each[field] for each in (*fit["rates"], fit["stationary_gc"])]


def notice(result, code):
    return next(each for each in result["warnings"] if each["code"] == code)


def check(result, name):
    return next(each for each in result["checks"] if each["name"] == name)


def with_subfamily(name, copies, seed, cv=0.5, mean=1.0):
    random = rng(seed)
    return list(family(name, mean * speeds(copies, cv, random), random, subfamily="diagnostic"))


# Groups


def test_the_only_group_has_the_numbers_and_the_errors_of_the_table():
    result = dinucfit.analyze(maf(with_subfamily("Alu", 200, 0)), by="file", **ROBUST)
    (group,), (model,) = result["groups"], result["models"]
    for field in "estimate", "sd":
        assert numbers(group, field) == pytest.approx(numbers(model, field), rel=1e-4)
        assert group["cpg_ratio"][field] == pytest.approx(result["cpg_ratio"][field], rel=1e-4)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_shared_positions_widen_each_group_and_cancel_between_groups(method):
    """Each position has a speed of its own, in all the copies of both files."""
    random = rng(1)
    master, kept = random_sequence(300, random, 0.55), random.uniform(0.2, 1, 300)
    files = []
    for times in 1.0, 1.1:
        copies = age(np.tile(master, (700, 1)), ALU, random, times=np.full(700, times))
        copies = np.where(random.random(copies.shape) < kept, copies, master)
        rows = enumerate(copies)
        files.append(maf({"Alu#SINE": (0, master), "a.1": (1000 * k, row)} for k, row in rows))
    alone = dinucfit.analyze(again(files[0]), **ROBUST)["models"][0]["rates"][5]
    result = dinucfit.analyze(files, by="file", **TRUE_MODEL | {"method": method})
    rate, ratio = result["groups"][0]["rates"][5], result["group_ratios"]["overall_rate"]
    assert rate["sd"] == pytest.approx(alone["sd"], rel=0.3)
    assert ratio["sd"] < 0.02 < rate["sd"] / rate["estimate"]
    assert result["speed_test"]["differ"] and not result["group_test"]["differ"]
    assert result["error_method"]["group_clusters"] == ["block", "position"]


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_hidden_subfamilies_are_no_difference_between_files(method):
    files = [maf(with_subfamily(name, 600, seed, cv=0)) for seed, name in enumerate(["A", "B"])]
    result = dinucfit.analyze(files, by="file", **TRUE_MODEL | {"method": method})
    assert result["group_test"]["log10_p"] > -1


def test_with_an_outgroup_a_slow_group_is_not_pulled_toward_a_fast_one(tmp_path):
    file = trio_file(np.repeat([0.7, 2.8], 60), rng(2))
    (bed := tmp_path / "slow.bed").write_text("1\t0\t30000\tone\n1\t30000\t60000\tother\n")
    options = {"regions": bed, **TRIO, **TRUE_MODEL}
    result, alone = (dinucfit.analyze(again(file), by=by, **options) for by in ("inside", None))
    outside, inside = result["groups"]
    assert (outside["name"], inside["name"]) == ("outside", "inside")
    assert inside["sites"] == alone["input"]["sites"]
    assert numbers(inside) == pytest.approx(numbers(alone["models"][0]), rel=0.005)
    low, high = result["group_ratios"]["overall_rate"]["ci95"]
    assert low < 0.25 < high < 0.3
    assert result["speed_test"]["log10_p"] < -10 and not result["group_test"]["differ"]


@pytest.mark.slow
def test_many_windows_with_an_outgroup_get_the_ancestors_of_their_speed():
    means = np.tile([0.7, 2.8], 6)
    result = dinucfit.analyze(
        trio_file(means.repeat(15), rng(3)), window="15kb", **TRIO, **TRUE_MODEL
    )
    found = np.array([group["overall_rate"]["estimate"] for group in result["groups"]])
    slow, fast = found.reshape(-1, 2).mean(axis=0)
    assert fast / slow == pytest.approx(4, rel=0.1)


def test_a_group_whose_ancestors_cannot_be_fitted_is_left_out_with_a_warning(inputs, monkeypatch):
    def fail_on_few_sites(pruning, model, progress):
        return maximum(pruning, model, progress) if pruning.counts.sum() > 1500 else None

    maximum = lineages.maximum
    monkeypatch.setattr(lineages, "maximum", fail_on_few_sites)
    result = inputs.analyze("trio", window="2kb", min_sites=100)
    assert len(result["groups"]) == 2
    assert "converge: 1." in notice(result, "groups_not_converged")["message"]


@pytest.mark.slow
def test_the_groups_of_a_long_pair_follow_the_speeds_within_them():
    random = rng(4)
    ancestor, times = random_sequence(400_000, random).reshape(400, -1), speeds(400, 0.6, random)
    rows = enumerate(zip(ancestor, age(ancestor, ALU, random, times=times), strict=True))
    file = maf({"anc.1": (1000 * k, old), "a.1": (1000 * k, new)} for k, (old, new) in rows)
    result = dinucfit.analyze(file, window="200kb", **ROBUST)
    for group, own in zip(result["groups"], np.split(times, 2), strict=True):
        assert group["rates"][6]["estimate"] == pytest.approx(ALU["CG>CA"] * own.mean(), rel=0.06)
    # The rates are those of this pair, so the variation of its regions is no error of theirs.
    rate = result["models"][0]["rates"][5]
    assert rate["sd"] / rate["estimate"] < 0.02 < 0.6 / np.sqrt(400)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_families_as_groups_have_the_numbers_of_their_own_runs(method):
    records = with_subfamily("Young", 80, 5, mean=0.4) + with_subfamily("Old", 60, 6, mean=1.3)
    options = TRUE_MODEL | {"method": method}
    result = dinucfit.analyze(maf(records), by="family", all_families=True, **options)
    old, young = result["groups"]
    assert (old["name"], old["repeat_class"], old["copies"]) == ("Old", "SINE", 60)
    assert old["age"]["ci95"][0] > 1.5 * young["age"]["ci95"][1]
    own = dinucfit.analyze(maf(records), family="Old", **options)
    assert numbers(old) == pytest.approx(numbers(own["models"][0]), rel=0.002)
    assert (
        old["cpg_ratio"]
        == next(f for f in result["family_fits"] if f["name"] == "Old")["cpg_ratio"]
    )
    if method == "robust":
        assert numbers(old, "sd") == pytest.approx(numbers(own["models"][0], "sd"), rel=0.01)
        assert old["age"]["estimate"] == pytest.approx(own["robust"]["mean_age"], rel=0.002)


# One value


@pytest.fixture(scope="module")
def tree():
    return TreeTrial.simulate(4, 30_000, rng(7))


@pytest.mark.parametrize("branch_rates", ["shared", "own"])
def test_the_daughters_branch_has_the_numbers_of_the_table(tree, branch_rates):
    result = tree.analyze(daughter="a", branch_rates=branch_rates, max_processes=1, bootstrap=0)
    branch = next(each for each in result.branches if each.name == "a").model_dump()
    for field in "estimate", "sd":
        table = numbers(result.models[-1].model_dump(), field)
        assert numbers(branch, field) == pytest.approx(table, rel=1e-5)
    assert branch["cpg_ratio"]["estimate"] == pytest.approx(result.cpg_ratio.estimate, rel=1e-5)


def test_branches_that_share_a_pattern_have_that_of_the_table(tree):
    result = tree.analyze(max_processes=1, bootstrap=0)
    inner = [each for each in result.branches if not each.at_root]
    rates = np.array([[rate.estimate for rate in each.rates] for each in inner])
    mean = np.average(rates, axis=0, weights=[each.sites for each in inner])
    assert mean == pytest.approx([rate.estimate for rate in result.models[-1].rates], rel=1e-5)
    assert inner[0].cpg_ratio.sd == pytest.approx(result.cpg_ratio.sd, rel=1e-5)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_the_cpg_ratio_does_not_depend_on_what_else_is_selected(method):
    rates = ALU | {"CG>CC": 0.15, "CG>CT": 0.1}
    file = dinucfit.simulate(rates=rates, length=600, copies=150, seed=1)
    options = {"method": method, "bootstrap": 20, "by": "file"}
    results = [dinucfit.analyze(file, max_processes=n, **options) for n in (0, 1, 3)]
    columns = [model["cpg_ratio"]["estimate"] for model in results[2]["models"][1:]]
    ratio = results[1]["models"][1]["cpg_ratio"]
    assert columns[-1] > 1.2 * ratio["estimate"]
    for result in results:
        assert result["cpg_ratio"]["estimate"] == pytest.approx(ratio["estimate"], rel=1e-5)
        assert result["cpg_ratio"]["sd"] == pytest.approx(ratio["sd"], rel=1e-3)
        assert result["groups"][0]["cpg_ratio"]["estimate"] == pytest.approx(
            ratio["estimate"], rel=1e-4
        )


def test_robust_errors_depend_on_neither_the_seed_nor_the_replicates():
    file = maf(with_subfamily("Alu", 60, 8))
    first, *others = (
        dinucfit.analyze(again(file), **ROBUST | {"seed": seed, "bootstrap": replicates})["models"]
        for seed, replicates in ((1, 0), (1, 20), (2, 20))
    )
    assert all(rate["sd"] for rate in first[0]["rates"])
    assert others == [first, first]


def test_on_a_tree_the_strongest_process_goes_first():
    rates = scaled(APE, 2) | {"CG>CA": 0.03, "TT>TG": 0.05}
    sequences = age_trio(random_sequence(60_000, rng(9)), Tree(*[rates] * 4), rng(10))
    rows = {name: (0, getattr(sequences, name)) for name in ("daughter", "sister", "outgroup")}
    result = dinucfit.analyze(maf([rows]), tree="((daughter,sister),outgroup);", max_processes=1)
    assert result["models"][1]["added"] == "TT>TG"
    assert result["left_out"][0]["process"] == "CG>CA"
    assert 15 < result["left_out"][0]["lrt"] < result["models"][1]["lrt"]


# The checks


def test_a_trio_whose_strands_differ_is_warned_of():
    rates = {f"{a}>{b}": 0.003 for a in "ACGT" for b in "ACGT" if a != b} | {"A>G": 0.021}
    tree = Tree(rates, rates, rates, scaled(rates, 2))
    trial = Trial(age_trio(depleted_root(60_000, rng(11)), tree, rng(12), symmetric=False))
    (found,) = (
        each for each in trial.result(bootstrap=0).warnings if each.code == "strands_differ"
    )
    assert (found.level, found.effect.quantity) == ("warning", "A>G")
    assert found.effect.alternative == pytest.approx(0.021, rel=0.2)


def test_a_tree_with_a_wrong_outgroup_is_warned_of(tree):
    rows = {row.name: (0, row.codes[:8000]) for row in tree.rows}
    options = {"tree": tree.tree.newick(), "max_processes": 0}
    wrong, right = (dinucfit.analyze(maf([rows]), outgroup=name, **options) for name in "ad")
    assert "outgroup a is closer to b" in notice(wrong, "outgroup_too_close")["message"]
    assert check(right, "species")["status"] == "passed"


@pytest.mark.parametrize("kind", ["pair", "repeatmasker", "trio", "tree", "vcf", "bare_counts"])
def test_every_result_lists_every_check(inputs, kind):
    result = inputs.analyze(kind, max_processes=1)
    assert [each["name"] for each in result["checks"]] == [entry.name for entry in CHECKS]
    assert all(each["reason"] for each in result["checks"] if each["status"] == "not_run")
    raised = {code for each in result["checks"] for code in each["codes"]}
    assert raised == {each["code"] for each in result["warnings"]}


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_the_test_of_fit_finds_a_missing_process_and_no_other(method):
    file = dinucfit.simulate(rates=ALU | {"CA>CG": 0.1}, length=1000, copies=100, seed=2)
    lacking, whole = (
        dinucfit.analyze(file, **TRUE_MODEL | {"method": method, "include": include})
        for include in ("CG>CA", "CG>CA,CA>CG")
    )
    assert [check(each, "fit")["status"] for each in (lacking, whole)] == ["failed", "passed"]
    effect, better = notice(lacking, "poor_fit")["effect"], whole["models"][0]["stationary_gc"]
    assert effect["quantity"] == "stationary_gc"
    assert effect["size"] == pytest.approx(abs(better["estimate"] - effect["estimate"]), abs=0.01)
    assert effect["alternative"] is None


def test_a_warning_says_how_far_it_moves_a_number_and_one_that_moves_none_is_a_note():
    file = maf(with_subfamily("Alu", 500, 13, cv=0.7))
    paper, robust = (
        dinucfit.analyze(again(file), method=m, bootstrap=50) for m in ("paper", "robust")
    )
    ages = notice(paper, "unequal_ages")
    assert (ages["level"], ages["effect"]["quantity"]) == ("warning", "CG>CA")
    true = robust["models"][1]["rates"][6]["estimate"]
    assert ages["effect"]["alternative"] == pytest.approx(true, rel=0.1)
    assert ages["effect"]["estimate"] < 0.85 * true
    assert "may move the rate of CpG→CpA/TpG from" in ages["message"]
    assert notice(paper, "few_replicates")["level"] == "note"


def test_robust_alusx_is_tested_for_fit(real_data):
    path = real_data / "derived/human_chr20_AluSx.lastz.align.gz"
    result = dinucfit.analyze(path, method="robust", by="file", bootstrap=0)
    assert check(result, "fit")["status"] == "failed"
    assert (np.abs(list(result["fit_test"]["residuals"].values())) > 3).sum() < 30
    table, group = (each["rates"][6]["sd"] for each in (result["models"][-1], *result["groups"]))
    assert group == pytest.approx(table, rel=1e-4) and 0.02 < table < 0.04


# What was once refused


def test_the_strand_of_regions_turns_the_windows_of_a_tree(inputs):
    options = {"regions": "some.bed", "symmetric": False}
    plain, turned = (inputs.analyze("tree", feature_strand=f, **options) for f in (False, True))
    rates = [
        {r["process"]: r["estimate"] for r in each["models"][0]["rates"]}
        for each in (plain, turned)
    ]
    for process, opposite in ("A>G", "T>C"), ("C>T", "G>A"), ("C>A", "G>T"):
        assert rates[1][process] == pytest.approx(rates[0][opposite], rel=0.01)


def test_the_strand_of_regions_turns_copies_under_the_robust_method(tmp_path):
    random = rng(15)
    master = random_sequence(300, random)
    rates = {f"{a}>{b}": 0.01 for a in "ACGT" for b in "ACGT" if a != b}
    records, lines = [], []
    for k in range(200):
        own = rates | {("A>G", "T>C")[k % 2]: 0.08}
        copy = age(master, own, random, symmetric=False)
        records.append({"Alu#SINE": (0, master), "a.1": (1000 * k, copy)})
        # The last third of each copy lies in a region of the other strand.
        lines += [f"1 {1000 * k} {1000 * k + 200} g 0 {'+-'[k % 2]}\n"]
        lines += [f"1 {1000 * k + 200} {1000 * k + 300} g 0 {'-+'[k % 2]}\n"]
    (bed := tmp_path / "genes.bed").write_text("".join(lines))
    options = {"regions": bed, "feature_strand": True, "symmetric": False, "max_processes": 0}
    result = dinucfit.analyze(maf(records), method="robust", bootstrap=0, **options)
    assert "by_position" in result["robust"]["applied"]
    robust, paper = (each["models"][0] for each in (result, result["robust"]["paper"]))
    assert numbers(robust) == pytest.approx(numbers(paper), rel=0.03)
    assert robust["rates"][8]["process"] == "A>G"
    assert robust["rates"][8]["estimate"] > 1.4 * robust["rates"][9]["estimate"]


def test_the_counts_of_a_tree_can_be_pooled():
    trials = [TreeTrial.simulate(4, 8000, rng(seed)) for seed in (16, 17)]
    # The second file lacks a species.
    rows = [{row.name: (0, row.codes) for row in t.rows[: 4 - k]} for k, t in enumerate(trials)]
    options = {"tree": trials[0].tree.newick(), "daughter": "a", "by": "file"}
    files = [dinucfit.count(maf([each]), **options) for each in rows]
    pooled = dinucfit.analyze(files, **TRUE_MODEL)
    together = dinucfit.analyze([maf([each]) for each in rows], **options, **TRUE_MODEL)
    assert numbers(pooled["models"][0]) == pytest.approx(numbers(together["models"][0]), rel=1e-3)
    for ours, theirs in zip(pooled["groups"], together["groups"], strict=True):
        assert numbers(ours) == pytest.approx(numbers(theirs), rel=0.01)
    other = dinucfit.count(maf([rows[0]]), **options | {"tree": "(((a,c),b),d);"})
    with pytest.raises(dinucfit.InputError, match="cannot be pooled"):
        dinucfit.analyze([files[0], other])


@pytest.mark.parametrize("options", [TRIO, {"method": "robust", "ancestor": "b", "daughter": "a"}])
def test_all_families_compares_the_sequences_of_a_long_alignment(options):
    slow, fast = (trio_file(np.full(30, speed), rng(18)).getvalue() for speed in (1, 3))
    text = slow + fast.partition(b"\n")[2].replace(b".1 ", b".2 ")
    options = options | {"all_families": True}
    result = dinucfit.analyze(io.BytesIO(text), **options, **TRUE_MODEL)
    first, second = sorted(result["family_fits"], key=lambda each: each["name"])
    assert (first["name"][1:], second["name"][1:]) == (".1", ".2")
    rates = [each["transition_rate"]["estimate"] for each in (first, second)]
    assert rates[1] / rates[0] == pytest.approx(3, rel=0.2) and second["lrt"] > 15
    stored = dinucfit.analyze(dinucfit.count(io.BytesIO(text), **options), **options, **TRUE_MODEL)
    assert stored["family_fits"] == result["family_fits"]


@pytest.mark.parametrize("options", [TRIO, {"tree": "((a,b),c);"}])
def test_best_hits_leaves_out_the_overlapping_blocks_of_several_species(options):
    text = trio_file(np.full(8, 2.0), rng(19)).getvalue()
    worse = trio_file(np.full(3, 6.0), rng(20)).getvalue().replace(b"score=1", b"score=0")
    plain = dinucfit.analyze(io.BytesIO(text), **options, **TRUE_MODEL)
    file = io.BytesIO(text + worse.partition(b"\n")[2])
    assert (
        dinucfit.analyze(file, best_hits=True, **options, **TRUE_MODEL)["counts"] == plain["counts"]
    )


def test_the_sisters_of_a_trio_can_be_compared_as_branches(inputs):
    result = inputs.analyze("trio", branch_rates="own", max_processes=1)
    branches = {each["name"]: each for each in result["branches"]}
    for role, models in ("daughter", result["models"]), ("sister", result["trio"]["sister_models"]):
        branch = branches[NAMED_TRIO[role]]
        assert numbers(branch) == pytest.approx(numbers(models[-1]), rel=1e-5)
        assert not branch["difference"]["differs"]
    assert "one" in result._repr_html_() and len(result.rows("branches")) == 4
