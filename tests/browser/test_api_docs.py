"""The interactive API docs need no other host, and keep to the Content-Security-Policy."""

import json

import pytest
from playwright.sync_api import expect

from dinucfit.core.options import Options
from tests.service_inputs import counts_file


@pytest.mark.slow
def test_a_job_can_be_submitted_from_the_docs(page, service):
    page.goto("/docs")
    operation = page.locator("#operations-jobs-submit_job")
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Try it out").click()
    upload = {"name": "counts.tsv", "mimeType": "text/plain", "buffer": counts_file()}
    operation.locator("input[type=file]").set_input_files(upload)
    operation.get_by_role("button", name="Execute").click()
    answer = operation.locator(".live-responses-table tbody")
    expect(answer.locator(".response-col_status")).to_be_visible()
    job = json.loads(answer.locator(".highlight-code pre").inner_text())
    assert Options(**job["options"]) == Options()
    assert service.wait(job)["status"] == "succeeded"
