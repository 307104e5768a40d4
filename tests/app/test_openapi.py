"""The OpenAPI document tells the truth, and nothing that it allows makes the server fail."""

import subprocess
import sys
from pathlib import Path

import pytest

from dinucfit.core.options import Options
from tests.running_service import running_service, until
from tests.service_inputs import QUICK, counts_file

pytestmark = pytest.mark.slow
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,use_after_free"
)
# Schemathesis 4.32 may crash on its own wrapper of bytes when it varies a list of files.
HOOKS = """
import schemathesis
from hypothesis import strategies

schemathesis.openapi.format("binary", strategies.binary().map(lambda data: data.decode("latin-1")))
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    room = {"max_queued": 10**5, "max_queued_per_client": 10**5, "max_submissions_per_hour": 10**5}
    with running_service(tmp_path_factory.mktemp("openapi"), max_job_seconds=5, **room) as service:
        yield service


def test_every_option_is_typed_and_described(service):
    body = service.http.get("/openapi.json").json()["paths"]["/api/v1/jobs"]["post"]["requestBody"]
    fields = body["content"]["multipart/form-data"]["schema"]["properties"]
    assert set(fields) == {"file", "text", "example", *Options.model_fields}
    assert all(field["type"] and field["description"] for field in fields.values())


@pytest.mark.parametrize("target", ["any job", "a finished job"])
def test_schemathesis_finds_no_fault(service, tmp_path, target):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += ["--checks", CHECKS, "--max-examples", "20", "--seed", "1", "--no-color"]
    command += ["--request-timeout", "120", "--suppress-health-check", "all"]
    # On a busy machine the worker can miss a beat, and then 503 is the right answer there.
    command += ["--exclude-path", "/healthz"]
    (tmp_path / "hooks.py").write_text(HOOKS)
    configuration = 'hooks = "hooks"\n'
    if target == "a finished job":
        job = service.wait(service.submit(counts_file(), **QUICK))
        configuration += f'[parameters]\njob_id = "{job["id"]}"\n'
        command += ["--exclude-method", "DELETE", "--phases", "examples,coverage,fuzzing"]
    (tmp_path / "schemathesis.toml").write_text(configuration)
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    until(lambda: not list((service.data_dir / "queue").iterdir()), seconds=400)
    assert "Traceback" not in service.launcher.log
