"""The commands that a result prints have to give that result again."""

import json
import shlex
import shutil
import subprocess
import zipfile

import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.report.commands import analyze_command, curl_command
from dinucfit.core.result.document import Result
from tests.core.report.samples import AWKWARD_FAMILY, pair, repeats, result_of
from tests.input_kinds import KINDS
from tests.running_service import running_service

SPECIES = "(((one,three),four),two);"
# Every kind of input, and every way in which an option can name a file or hold a tree.
JOBS = {
    **{
        kind: (kind, {})
        for kind in [*KINDS, "tree_branch", "two_files", "two_counts", "copies_alone"]
    },
    "tree_text": ("tree", {"tree": SPECIES, "outgroup": "two"}),
    "tree_of_lines": ("tree", {"tree": SPECIES.replace(",", ",\n\t"), "branch_rates": "own"}),
    "tree_file": ("tree", {"tree": "tree.nwk"}),
    "tree_inferred": ("maf", {"outgroup": "five"}),
    "robust": ("repeatmasker", {"method": "robust", "clock": 2.2e-9, "all_families": True}),
    "map": ("repeatmasker", {"window": "2kb", "covariate": "map.bedgraph", "min_sites": 100}),
    "regions": ("repeatmasker", {"regions": "some.bed", "by": "region", "min_sites": 100}),
    "exclude": ("trio", {"exclude": "some.bed"}),
    "classes": ("repeatmasker", {"by": "class", "min_sites": 100}),
}
QUICK = ("repeatmasker", "vcf", "group_counts", "tree_text", "tree_file", "map")


def repeated(result, capsys):
    """Return the result of the printed command, run in the current folder."""
    program, *arguments = shlex.split(analyze_command(Result(**result)))
    capsys.readouterr()
    assert (program, main([*arguments, "--json", "-"])) == ("dinucfit", 0)
    return json.loads(capsys.readouterr().out)


def but_the_layout_of_its_tree(result):
    tree = "".join(result["options"].get("tree", "").split())
    return {**result, "options": {**result["options"], "tree": tree}}


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=() if job in QUICK else pytest.mark.slow) for job in JOBS]
)
def test_the_command_gives_the_result_again(inputs, job, monkeypatch, capsys):
    kind, options = JOBS[job]
    result = inputs.analyze(kind, **options)
    monkeypatch.chdir(inputs.folder)
    again = repeated(result, capsys)
    assert but_the_layout_of_its_tree(again) == but_the_layout_of_its_tree(result)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("commands")) as service:
        yield service


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on PATH")
@pytest.mark.parametrize("job", JOBS)
def test_curl_gives_the_result_again(inputs, service, job):
    kind, options = JOBS[job]
    result = inputs.analyze(kind, **options)
    command = curl_command(Result(**result), f"{service.url}/api/v1/jobs")
    answer = subprocess.check_output(
        ["sh", "-c", f"{command} --silent --noproxy 127.0.0.1"], cwd=inputs.folder
    )
    again = service.result(json.loads(answer))
    assert but_the_layout_of_its_tree(again) == but_the_layout_of_its_tree(result)


def test_awkward_names_and_values_are_quoted(tmp_path, monkeypatch, capsys):
    name = "-$(my) 'file'.align"
    options = {"family": AWKWARD_FAMILY, "symmetric": False, "include": "CG>CA,CG>TG", "seed": 7}
    result = result_of(repeats(), name, **options, threshold=12.5, max_processes=1, bootstrap=5)
    (tmp_path / name).write_bytes(repeats())
    monkeypatch.chdir(tmp_path)
    assert repeated(result.model_dump(), capsys) == result.model_dump(mode="json")


def test_an_archive_is_named_and_not_its_members(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile("genome.zip", "w") as members:
        members.writestr("run/chr1.align", repeats())
        members.writestr("run/chr2.align", repeats().replace(b"chr1", b"chr2"))
        members.writestr("run/genes.bed", "chr1\t0\t90000\n")
    result = dinucfit.analyze("genome.zip", exclude="genes.bed", bootstrap=0)
    assert analyze_command(Result(**result)).startswith("dinucfit analyze genome.zip --exclude ")
    assert repeated(result, capsys) == result


def test_files_of_one_name_are_not_taken_for_one_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder, length in (("1", 4000), ("2", 6000)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "pair.fa").write_bytes(pair(length=length))
    result = dinucfit.analyze("1/pair.fa", "2/pair.fa", bootstrap=0)
    assert repeated(result, capsys) == result
