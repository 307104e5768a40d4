import io
import json
import re
import zipfile
from html import escape
from pathlib import Path

import jsonschema
import pytest

from dinucfit.app.downloads import Files, downloads_for, write_downloads
from dinucfit.core.result.document import Result
from tests.core.report.samples import AWKWARD_FAMILY, pair, repeat_analysis, result_of, trio_result
from tests.running_service import running_service


def names(result):
    return {download.name for download in downloads_for(result)}


def test_the_names_are_fixed():
    figures = ("rates", "selection", "spectrum", "residuals", "odds-ratios", "profile", "families")
    assert names(repeat_analysis().result) == {
        *("all.zip", "report.html", "result.json", "result.schema.json", "citation.bib"),
        *("table.tsv", "table.tex", "counts.tsv", "replicates.tsv", "sbs96.tsv", "families.tsv"),
        "slim-matrix.tsv",
        *(f"{figure}.{kind}" for figure in figures for kind in ("svg", "pdf", "png")),
    }
    assert "sister-table.tsv" in names(trio_result())


def test_what_a_result_lacks_is_not_offered():
    result = result_of(pair(), bootstrap=0)
    assert not {"replicates.tsv", "families.tsv", "profile.svg"} & names(result)
    with pytest.raises(KeyError):
        Files(result, Path()).write("replicates.tsv", io.BytesIO())


@pytest.mark.parametrize("make", [lambda: repeat_analysis().result, trio_result])
def test_the_json_follows_its_schema_and_reads_back(make):
    result = make()
    document, schema = (
        json.loads(Files(result, Path()).made(name))
        for name in ("result.json", "result.schema.json")
    )
    jsonschema.validate(document, schema)
    assert Result.model_validate(document) == result
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**document, "models": [{}]}, schema)


@pytest.mark.slow
def test_the_folder_and_the_zip_hold_everything(tmp_path):
    result = repeat_analysis().result
    tables = {"counts.tsv": [b"the ", b"counts"], "replicates.tsv": [b"the replicates"]}
    write_downloads(tmp_path / "new", result, tables)
    files = {path.name: path.read_bytes() for path in (tmp_path / "new").iterdir()}
    assert set(files) == names(result)
    archive = zipfile.ZipFile(io.BytesIO(files.pop("all.zip")))
    assert {name: archive.read(name) for name in archive.namelist()} == files
    assert (files["counts.tsv"], files["replicates.tsv"]) == (b"the counts", b"the replicates")
    report = files["report.html"].decode()
    assert escape(AWKWARD_FAMILY) in report
    assert "<i>" not in report
    assert set(re.findall(r'(?:src="|url\()(\w+)', report)) == {"data"}


@pytest.mark.slow
def test_a_figure_is_served_even_if_it_cannot_be_kept(tmp_path):
    with running_service(tmp_path) as service:
        job = service.wait(service.submit(("pair.fa", pair()), bootstrap=0))
        (blocked := tmp_path / "data/jobs" / job["id"] / "downloads").touch()
        unkept = service.http.get(job["links"]["rates.svg"])
        blocked.unlink()
        kept = service.http.get(job["links"]["rates.svg"])
        (file,) = blocked.iterdir()
        assert unkept.content == kept.content == file.read_bytes()
        assert kept.headers["content-length"] == str(len(kept.content))
