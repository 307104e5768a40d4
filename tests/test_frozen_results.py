"""Every kind of input, with every option that works on it, gives the figures of release e1f04e9.

`frozen_results.jsonl` has a line for each pair, named KIND-SETTING. What it holds may not move:

| Figures | Held to |
|---|---|
| The sites, the dropped columns, the files' roles, the counts, the selected processes | Equality |
| By the paper's method on a known ancestor: rates, tests and the bootstrap by site | 1e-9 |
| All other estimates: robust, with an outgroup, of groups, families and branches | 1e-3 |
| Warning codes | None may go |

Other errors and tests are not frozen, and new fields and warnings are free. To run some pairs, and
then to store what has rightly moved in them, in a commit of its own that says why:

    pytest tests/test_frozen_results.py -m slow -k "[trio- and window"
    pytest tests/test_frozen_results.py -m slow -k "[trio- and window" --refreeze

`--refreeze` changes only the figures that fail, and adds the chosen pairs that have begun to work.
"""

import hashlib
import json
from pathlib import Path

import pytest

import dinucfit
from tests.input_kinds import KINDS, TRIO, VARIANTS, texts

STORE = Path(__file__).with_name("frozen_results.jsonl")
ROBUST, GROUPS = {"method": "robust"}, {"min_sites": 100}
# Where a setting does not say otherwise: one process is selected, and there is no bootstrap.
SETTINGS = {
    "default": {"max_processes": 3, "bootstrap": 5},
    "model": {"symmetric": False, "include": "TA>TT", "threshold": 4, "bootstrap": 3, "seed": 1},
    "context": {"context": 5},
    "resample_copy": {"resample": "copy", "bootstrap": 3},
    "resample_position": {"resample": "position", "bootstrap": 3},
    "family": {"family": "Small"},
    "pool": {"pool": True},
    "all_families": {"all_families": True, "min_sites": 1000},
    "positions": {"positions": "11-100,151-200"},
    "best_hits": {"best_hits": True},
    "single_copy": {"single_copy": True},
    "supplementary": {"supplementary": True},
    "ancestor": {"ancestor": "one"},
    "daughter": {"daughter": "one"},
    "outgroup": TRIO | {"sister": "four"},
    "newick": {"tree": "tree.nwk"},
    "inferred": {"tree": "infer", "outgroup": "five"},
    "branch_rates": {"branch_rates": "own"},
    "format": {"format": "axt"},
    "pairs": {"pairing": "pairs"},
    "library": {"library": "library.fa"},
    "reference": {"reference": "genome.fa"},
    "regions": {"regions": "some.bed"},
    "exclude": {"exclude": "some.bed"},
    "coordinates": {"regions": "some.bed", "coordinates": "ancestor"},
    "soft_masked_drop": {"soft_masked": "drop"},
    "soft_masked_only": {"soft_masked": "only"},
    "feature_strand": {"regions": "some.bed", "feature_strand": True, "symmetric": False},
    "by_sequence": GROUPS | {"by": "sequence"},
    "by_region": GROUPS | {"by": "region", "regions": "some.bed"},
    "by_file": GROUPS | {"by": "file"},
    "by_class": GROUPS | {"by": "class"},
    "window": GROUPS | {"window": "2kb", "covariate": "map.bedgraph"},
    "robust": ROBUST,
    "robust_clock": ROBUST | {"clock": 1e-9, "pool": True},
    "robust_all_families": ROBUST | {"all_families": True, "min_sites": 1000},
    "robust_window": ROBUST | GROUPS | {"window": "2kb"},
}
# A trio or a tree is slow to fit, so it is spared the settings that would repeat its default.
NOT_FOR_SPECIES = {"outgroup", "newick", "inferred", "pool", "by_file"}
# The variants have the default, and these.
VARIANT_SETTINGS = {
    "tree_branch": ["branch_rates", "by_region", "window"],
    "pair": ["resample_copy", "window", "robust"],
    "two_files": ["by_file"],
    "two_counts": ["all_families"],
}
EXACT, CLOSE = {"rel": 1e-9, "abs": 1e-12}, {"rel": 1e-3, "abs": 1e-5}


def read_store():
    lines = map(json.loads, STORE.read_text().splitlines())
    return {line.pop("name"): line for line in lines}


FROZEN = read_store()


def store(name, figures):
    entries = sorted((read_store() | {name: figures}).items())
    lines = (json.dumps({"name": name} | each, separators=(",", ":")) for name, each in entries)
    STORE.write_text("\n".join([*lines, ""]))


def all_pairs():
    for kind in KINDS:
        left_out = NOT_FOR_SPECIES if kind.startswith(("trio", "tree")) else set()
        yield from (f"{kind}-{each}" for each in SETTINGS.keys() - left_out)
    for kind in VARIANTS:
        yield from (f"{kind}-{each}" for each in ["default", *VARIANT_SETTINGS.get(kind, [])])


def pytest_generate_tests(metafunc):
    if "pair" in metafunc.fixturenames:
        known = all_pairs() if metafunc.config.getoption("refreeze") else FROZEN
        metafunc.parametrize("pair", sorted(set(known) - {"inputs"}))


def digest(value):
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def estimates(fit, field="estimate"):
    """The rates of a model, a group or a branch, then its stationary GC content and CpG ratio."""
    parts = [*fit["rates"], fit["stationary_gc"], *filter(None, [fit["cpg_ratio"]])]
    return [part[field] for part in parts]


def account(result):
    """What was read, and what was selected."""
    read = result["input"]
    found = {
        "files": sorted(
            f"{each['format']} {each.get('role', '')}".strip() for each in read["files"]
        ),
        "read": [read["kind"], read["family"], read["records"], read["sites"]],
        "dropped": {reason: n for reason, n in read["dropped"].items() if n},
        "variants": {reason: n for reason, n in read.get("variants", {}).items() if n},
        "families": {each["name"]: each["sites"] for each in read["families"]},
        "selected": [model["added"] for model in result["models"][1:]],
        "warnings": sorted({each["code"] for each in result["warnings"]}),
    }
    if not (result["trio"] or result.get("tree")):  # There the counts are estimates.
        found["counts"] = digest(result["counts"])
    return found


def by_the_paper(result):
    """The figures that stay to the last digit."""
    first, last = result["models"][0], result["models"][-1]
    found = {"rates": estimates(last), "lrt": [model["lrt"] for model in result["models"][1:]]}
    if result["options"]["bootstrap"] and result["options"]["resample"] == "site":
        found["first_rates"] = estimates(first)
        found["sd"] = [estimates(model, "sd") for model in result["models"]]
        found["ci95"] = estimates(last, "ci95")
    return found


def other_estimates(result):
    """The estimates of sisters, branches, groups, families and ages."""
    found = {}
    if result["trio"]:
        found["sister"] = estimates(result["trio"]["sister_models"][-1])
    if branches := result.get("branches"):
        found["branches"] = {
            each["name"]: [each["length"], *estimates(each)[-3:]]
            for each in branches
            if not each["at_root"]
        }
        found["root_length"] = sum(each["length"] for each in branches if each["at_root"])
    if groups := result.get("groups"):
        found["group_sites"] = {each["name"]: each["sites"] for each in groups}
        found["group_rates"] = {each["name"]: estimates(each) for each in groups}
        found["group_covariates"] = [each["covariate"] for each in groups if each["covariate"]]
    if families := result["family_fits"]:
        fields = ("transversion_rate", "transition_rate", "cpg_rate", "cpg_ratio")
        found["family_rates"] = {
            each["name"]: [*(each[name]["estimate"] for name in fields), each.get("mean_age")]
            for each in families
        }
    if robust := result.get("robust"):
        found["ages"] = [robust["mean_age"], robust["age_cv"]]
        found["masked"] = [each["position"] for each in robust["masked"]]
    if landscape := result.get("landscape"):
        found["dated_bases"] = {name: sum(bins) for name, bins in landscape["bases"].items()}
    return found


def figures_of(result):
    """Each figure's name, its value and its tolerance."""
    is_paper = not (result["trio"] or result.get("tree") or result.get("robust"))
    exact, close = account(result), other_estimates(result)
    if is_paper:
        exact |= by_the_paper(result)
    else:
        close["rates"] = estimates(result["models"][-1])
    return {
        name: (value, tolerance)
        for part, tolerance in ((exact, EXACT), (close, CLOSE))
        for name, value in part.items()
    }


def agrees(now, then, tolerance):
    if isinstance(then, list) and isinstance(now, list):
        return len(now) == len(then) and all(map(agrees, now, then, [tolerance] * len(now)))
    if isinstance(then, dict) and isinstance(now, dict):
        return now.keys() == then.keys() and all(agrees(now[k], then[k], tolerance) for k in now)
    return now == (pytest.approx(then, **tolerance) if isinstance(then, float) else then)


def rounded(value, digits):
    return json.loads(
        json.dumps(value), parse_float=lambda text: float(f"{float(text):.{digits}g}")
    )


def moved_figures(figures, frozen):
    """The names of the frozen figures that these do not repeat. An empty figure is not stored."""
    moved = {name for name in frozen if name not in figures}
    for name, (value, tolerance) in figures.items():
        if name == "warnings":
            stays = set(value) >= set(frozen.get(name, []))
        else:
            stays = agrees(value, frozen[name], tolerance) if name in frozen else not value
        moved |= set() if stays else {name}
    return sorted(moved)


@pytest.mark.slow
def test_pair(inputs, pair, pytestconfig):
    kind, setting = pair.split("-")
    frozen, refreezes = FROZEN.get(pair, {}), pytestconfig.getoption("refreeze")
    try:
        figures = figures_of(inputs.analyze(kind, **{"max_processes": 1} | SETTINGS[setting]))
    except dinucfit.DinucfitError as error:
        if frozen:
            raise
        pytest.skip(f"Refused: {error}")
    moved = moved_figures(figures, frozen) if frozen else list(figures)
    if refreezes and moved:
        kept = {name: value for name, value in frozen.items() if name not in moved}
        fresh = {
            name: rounded(value, 11 if tolerance is EXACT else 5)
            for name, (value, tolerance) in figures.items()
            if name in moved and value
        }
        store(pair, kept | fresh)
    else:
        assert not moved, "\n".join(
            f"{name} was {frozen.get(name)}\n{name} is  {rounded(figures.get(name, [None])[0], 11)}"
            for name in moved
        )


def test_the_simulated_inputs_are_those_that_were_frozen(pytestconfig):
    """Where this fails, the simulator or a test's writer has changed, and not the analysis."""
    now = {name: digest(text) for name, text in texts().items()}
    if pytestconfig.getoption("refreeze"):
        store("inputs", now)
    assert now.items() >= read_store()["inputs"].items()


def test_every_kind_and_every_setting_is_frozen():
    kinds, settings = zip(*(name.split("-") for name in FROZEN.keys() - {"inputs"}), strict=True)
    assert set(kinds) == KINDS.keys() | VARIANTS.keys()
    assert set(settings) == SETTINGS.keys()
