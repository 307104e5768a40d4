import io
import json
import shlex
import zipfile

import pytest

from dinucfit.cli import main
from dinucfit.core.report.methods import analyze_command, bibtex, curl_command, methods_paragraph
from dinucfit.core.report.summary import summary
from tests.core.report.samples import (
    AWKWARD_FAMILY,
    repeat_analysis,
    repeats,
    result_of,
    trio_result,
)


def test_the_command_gives_the_same_result(tmp_path, monkeypatch, capsys):
    name = "-$(my) 'file'.align"
    options = {"family": AWKWARD_FAMILY, "symmetric": False, "include": "CG>CA,CG>TG", "seed": 7}
    result = result_of(repeats(), name, **options, threshold=12.5, max_processes=1, bootstrap=5)
    (tmp_path / name).write_bytes(repeats())
    monkeypatch.chdir(tmp_path)
    program, *arguments = shlex.split(analyze_command(result))
    assert (program, main([*arguments, "--json", "-"])) == ("dinucfit", 0)
    assert json.loads(capsys.readouterr().out) == result.model_dump(mode="json")


def test_the_command_names_an_archive_and_not_its_members():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("run/chr1.align", repeats())
        members.writestr("run/chr2.align", repeats().replace(b"chr1", b"chr2"))
    result = result_of(archive.getvalue(), "genome.zip", bootstrap=0)
    assert len(result.input.files) == 2
    assert analyze_command(result) == "dinucfit analyze genome.zip --bootstrap 0"


def test_the_methods_hold_the_real_numbers():
    result = repeat_analysis().result
    text = methods_paragraph(result)
    for fact in (
        "29,700 aligned sites",
        "150 alignments",
        "100 bootstrap",
        "seed 2005",
        "3 families",
    ):
        assert fact in text
    assert f"dinucfit {result.software.version}" in text


def test_a_trio_is_told_as_one():
    result = trio_result()
    text = methods_paragraph(result)
    assert "on the human branch" in summary(result)[0]
    assert "the outgroup orang" in text
    assert "resampling contiguous blocks" in text
    assert "conditioned on its ancestral" not in text
    assert "duret2008" in bibtex(result)


@pytest.mark.parametrize("make", [lambda: result_of(repeats()), trio_result])
def test_an_option_that_results_leave_out_is_told_when_it_is_set(make):
    result = make()
    assert "several rows" not in methods_paragraph(result)
    result.options = result.options.model_copy(update={"single_copy": True})
    assert "several rows were left out" in methods_paragraph(result)
    assert "--single-copy" in analyze_command(result)
    assert "single_copy=true" in curl_command(result, "")
