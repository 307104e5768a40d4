"""The manual's nginx configuration, with a real nginx."""

import re
from pathlib import Path

import httpx
import pytest

from dinucfit.client import analyze_on_server
from dinucfit.core.options import Options
from tests.running_cluster import require
from tests.running_service import Api, Process, free_port, running_service, until
from tests.service_inputs import QUICK, counts_file

pytestmark = pytest.mark.slow
MANUAL = Path(__file__).parents[2] / "docs" / "self-hosting.md"
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
    access_log off; client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    server {{ listen 127.0.0.1:{port}; location / {{ return 418; }} {location} }}
}}
"""


@pytest.fixture(params=["keeps the prefix", "strips the prefix"])
def proxied(request, tmp_path):
    nginx, port = require("nginx"), free_port()
    settings = {"root_path": "/dinucfit", "trusted_proxies": "127.0.0.1"}
    with running_service(tmp_path, max_submissions_per_hour=3, **settings) as service:
        upstream = service.url.removesuffix("/dinucfit") + "/" * ("strips" in request.param)
        location = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.S)[1]
        location = location.replace("http://127.0.0.1:8000", upstream)
        (tmp_path / "nginx.conf").write_text(CONFIGURATION.format(port=port, location=location))
        proxy = Process([nginx, "-p", tmp_path, "-c", "nginx.conf"], tmp_path / "nginx.log")
        api = Api(f"http://127.0.0.1:{port}/dinucfit", service.data_dir)
        try:
            until(api.is_healthy)
            yield api
        finally:
            api.http.close()
            proxy.stop()


def test_the_whole_site_works_under_a_prefix(proxied):
    def get(path):
        assert path.startswith("/dinucfit/"), path
        return proxied.http.get(httpx.URL(proxied.url).join(path)).raise_for_status()

    sent = proxied.http.post("/", files={"file": ("a.tsv", counts_file())}, data=QUICK)
    page = sent.headers["location"]
    job = proxied.wait({"id": page.rpartition("/")[2]})
    assert job["links"]["page"] == page
    assert get(job["links"]["result"]).json()["models"]
    for path in ("/dinucfit/", "/dinucfit/help", "/dinucfit/docs", page):
        html = get(path).text
        assert all(a.startswith("/dinucfit/") for a in re.findall(r'action="([^"]*)"', html))
        for link in set(re.findall(r'(?:href|src)="(/[^"#]*)', html)):
            if not link.endswith((".pdf", ".png", ".zip", ".html")):
                get(link)
    assert get("/dinucfit/openapi.json").json()["servers"] == [{"url": "/dinucfit"}]
    assert proxied.http.get("/api/v1/jobs/none").json()["code"] == "job_not_found"
    assert analyze_on_server(proxied.url, counts_file().decode(), Options(**QUICK))[0].models

    # Each real address has its own allowance, and a forged header buys none.
    assert proxied.post(b"A" * 3_000_000).headers["location"].startswith("/dinucfit/api/")
    assert proxied.post(b"x").status_code == 429
    for forged, status in (("127.0.0.1", 202), ("a", 202), ("b", 202), ("c", 429)):
        with httpx.Client(transport=httpx.HTTPTransport(local_address="127.0.0.2")) as other:
            url, headers = f"{proxied.url}/api/v1/jobs", {"X-Forwarded-For": forged}
            assert other.post(url, files={"file": b"x"}, headers=headers).status_code == status
