from pathlib import Path

import pytest

from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.core.sources import Source
from dinucfit.worker.reruns import changed_files, changed_options

MAP = {"window": "300kb", "covariate": "map.bg"}
TRIO = {"daughter": "a", "sister": "b", "outgroup": "c"}


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        ({"family": "L1"}, {"pool": "on"}, {"pool": True}),
        ({"family": "L1"}, {"pool": "False"}, {"family": "L1"}),
        ({"family": "L1"}, {"pool": ""}, {"family": "L1"}),
        ({"family": "L1"}, {"family": ""}, {}),
        ({"family": "L1"}, {"by": "class"}, {"by": "class"}),
        ({"by": "class"}, {"family": "L1"}, {"family": "L1"}),
        (MAP, {"by": ""}, {}),
        (MAP, {"window": None}, {}),
        (MAP, {"by": "sequence"}, {"by": "sequence", "covariate": "map.bg"}),
        (MAP, {"window": "1Mb", "family": "L1"}, MAP | {"window": "1Mb", "family": "L1"}),
        ({"by": "file"}, {"window": "1Mb"}, {"window": "1Mb"}),
        ({"by": "file"}, {"window": ""}, {"by": "file"}),
        ({"method": "robust", "clock": 1e-9}, {"method": "paper"}, {}),
        ({"regions": "a.bed"}, {"exclude": "a.bed"}, {"exclude": "a.bed"}),
        ({"ancestor": "r", "context": 5, "seed": 1}, TRIO, TRIO | {"seed": 1}),
        ({"tree": "a.nwk"}, TRIO, TRIO),
    ],
)
def test_a_rerun_clears_only_what_a_change_contradicts(before, changes, after):
    assert changed_options(Options(**before), changes) == Options(**after)


def test_changes_that_contradict_each_other_are_refused():
    with pytest.raises(OptionError, match="pool"):
        changed_options(Options(), {"family": "L1", "pool": True})


@pytest.mark.parametrize(
    ("added", "removed", "files", "successors"),
    [
        ("c.fa", "", "old/a.fa old/b.bed new/c.fa", {}),
        ("a.fa", "", "new/a.fa old/b.bed", {"a.fa": "a.fa"}),
        ("a.fa", "a.fa", "new/a.fa old/b.bed", {"a.fa": "a.fa"}),
        ("c.fa.gz", "a.fa", "new/c.fa.gz old/b.bed", {"a.fa": "c.fa.gz"}),
        ("c.fa", "b.bed", "old/a.fa new/c.fa", {"b.bed": None}),
        ("c.bed d.bed", "b.bed", "old/a.fa new/c.bed new/d.bed", {"b.bed": None}),
    ],
)
def test_a_replacement_takes_the_place_of_its_file(added, removed, files, successors):
    def sources(folder, names):
        return [Source(Path(folder, name), name) for name in names.split()]

    found = changed_files(sources("old", "a.fa b.bed"), sources("new", added), removed.split())
    assert ([str(file.path) for file in found[0]], found[1]) == (files.split(), successors)
