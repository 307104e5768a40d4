import json
import shlex

from core.views.reproduce import analyze_command
from dinucfit.cli import main
from tests.core.views.samples import AWKWARD_FAMILY, repeats, result_of


def test_the_command_gives_the_same_result(tmp_path, monkeypatch, capsys):
    name = "-$(my) 'file'.align"
    options = {"family": AWKWARD_FAMILY, "symmetric": False, "include": "CG>CA,CG>TG", "seed": 7}
    result = result_of(repeats(), name, **options, threshold=12.5, max_processes=1, bootstrap=5)
    (tmp_path / name).write_bytes(repeats())
    monkeypatch.chdir(tmp_path)
    program, *arguments = shlex.split(analyze_command(result))
    assert (program, main([*arguments, "--json", "-"])) == ("dinucfit", 0)
    assert json.loads(capsys.readouterr().out) == result.model_dump(mode="json")
