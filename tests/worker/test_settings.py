import re
from pathlib import Path

import pytest

from dinucfit.cli import main
from dinucfit.worker.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"


def test_settings_come_from_the_environment_as_people_write_them(monkeypatch):
    monkeypatch.setenv("DINUCFIT_MAX_UPLOAD_BYTES", "500 MB")
    monkeypatch.setenv("DINUCFIT_ROOT_PATH", "tools/dinucfit/")
    monkeypatch.setenv("DINUCFIT_REDIS_URL", "")
    settings = Settings()
    assert (settings.max_upload_bytes, settings.in_words("max_upload_bytes")) == (5e8, "500 MB")
    assert (settings.root_path, settings.redis_url) == ("/tools/dinucfit", None)
    assert ("Jobs are kept for", "30 days") in settings.rows()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("MAX_UPLOAD_BYTES", "plenty"),
        ("CONCURRENCY", "0"),
        ("TRUSTED_PROXIES", "proxy.example"),
        ("REDIS_URL", "localhost:6379"),
        ("REDIS_URL", "redis://localhost?db=first"),
        ("REDIS_URL", "redis://localhost?colour=red"),
        ("REDIS_URL", "rediss://localhost?ssl_cert_reqs=perhaps"),
        ("REDIS_URL", "rediss://localhost?ssl_ca_certs=ca.pem"),
        ("REDIS_URL", ""),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, capsys, tmp_path, name, value):
    monkeypatch.setenv(f"DINUCFIT_{name}", value)
    assert main(["worker", "--data-dir", str(tmp_path)]) == 2
    assert f"DINUCFIT_{name}" in capsys.readouterr().err


def test_a_raised_upload_limit_is_not_undone_by_the_default_quota():
    assert Settings().max_stored_bytes_per_client == 20e9
    assert Settings(max_upload_bytes="50GB").limits.max_stored_bytes_per_client == 100e9


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `DINUCFIT_(\w+)`", (DOCS / "self-hosting.md").read_text(), re.M)
    assert {name.lower() for name in documented} >= set(Settings.model_fields)
