import io
import json
import shlex
import zipfile

from dinucfit.cli import main
from dinucfit.core.report.reproduce import analyze_command
from tests.core.report.samples import AWKWARD_FAMILY, repeats, result_of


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
