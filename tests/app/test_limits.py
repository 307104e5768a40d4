"""What a public server refuses, and that refusing costs it little."""

import gzip
import io
import socket
import zipfile
from contextlib import suppress

import httpx
import pytest

from tests.running_service import PATIENCE, running_service, until
from tests.service_inputs import QUICK, axt_record, counts_file, family_counts_file

pytestmark = pytest.mark.slow
MB = 10**6
PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="big"\r\n\r\n'
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(
        tmp_path_factory.mktemp("limits"),
        max_upload_bytes="20MB",
        max_decompressed_bytes="50MB",
        max_job_memory_bytes="400MB",
        max_archive_members=3,
        max_families=4,
        max_bootstrap=600,
        upload_idle_seconds=5,
    ) as service:
        yield service


def uploads(service):
    return list((service.data_dir / "uploads").iterdir())


def begin_post(service, length, extra=""):
    url = httpx.URL(service.url)
    connection = socket.create_connection((url.host, url.port), timeout=PATIENCE)
    head = f"POST /api/v1/jobs HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n{extra}"
    connection.sendall(f"{head}Content-Type: {MULTIPART['Content-Type']}\r\n\r\n".encode())
    return connection


def test_the_limits_are_served_and_shown(service):
    limits = service.http.get("/api/v1/limits").json()
    assert (limits["max_upload_bytes"], limits["max_text_bytes"]) == (20 * MB, 20 * MB)
    assert not {"redis_url", "data_dir"} & limits.keys()
    assert "50 MB" in service.http.get("/").text


@pytest.mark.parametrize("extra", ["", "Expect: 100-continue\r\n"])
def test_an_announced_oversize_body_is_refused_before_its_first_byte(service, extra):
    with begin_post(service, 10**12, extra) as connection:
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_a_chunked_oversize_body_is_cut_off_in_little_memory(service):
    web = service.process("web")
    before, peak, sent = web.memory_info().rss, 0, 0

    def body():
        nonlocal peak, sent
        yield PART
        for _ in range(50_000):
            peak, sent = max(peak, web.memory_info().rss), sent + 1
            yield b"A" * MB

    response = service.http.post("/api/v1/jobs", content=body(), headers=MULTIPART)
    assert (response.status_code, response.json()["code"]) == (413, "upload_too_large")
    assert "--server" in response.json()["message"]
    assert sent < 50_000
    assert peak - before < 50 * MB
    assert not uploads(service)


def test_the_form_answers_an_oversize_upload_with_a_page(service):
    response = service.http.post("/", files={"file": ("big", b"A" * 25 * MB)})
    assert (response.status_code, response.headers["content-type"][:9]) == (413, "text/html")
    assert "20 MB" in response.text


def test_pasted_text_may_be_as_long_as_the_limit(service):
    text = (axt_record() * 4900).decode()
    assert 19 * MB < len(text) < 20 * MB
    assert service.result(service.submit(text=text, **QUICK))["input"]["records"] == 4900
    assert service.post(text="A" * (20 * MB + 1)).json()["code"] == "text_too_large"


def test_an_aborted_upload_leaves_nothing(service):
    with begin_post(service, 10 * MB) as connection:
        connection.sendall(PART + b"A" * 3 * MB)
        until(lambda: list((service.data_dir / "uploads").glob("*/input/0")))
    until(lambda: not uploads(service))
    assert "Traceback" not in service.launcher.log


def test_a_stalled_upload_is_ended(service):
    with begin_post(service, 10 * MB) as connection:
        connection.sendall(PART)
        assert connection.recv(4096).startswith(b"HTTP/1.1 408")
    assert not uploads(service)


def test_an_upload_to_a_killed_web_process_leaves_nothing(service):
    with begin_post(service, 10 * MB) as connection, suppress(ConnectionError):
        connection.sendall(PART + b"A" * 3 * MB)
        until(lambda: list((service.data_dir / "uploads").glob("*/input/0")))
        service.process("web").kill()
    until(lambda: not uploads(service))
    until(service.is_healthy)


def zipped(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        for index, content in enumerate(members):
            files.writestr(f"{index}.axt", content)
    return archive.getvalue()


def swelling(head, filler, times=1000):
    """10 MB that many times, when decompressed."""
    return gzip.compress(head) + gzip.compress(filler * (10 * MB // len(filler))) * times


BOMBS = {
    "one endless line": lambda: [swelling(b">a\n", b"A")],
    "blank lines": lambda: [swelling(axt_record(), b"\n")],
    "comments in counts": lambda: [swelling(counts_file(), b"#\n")],
    "valid records": lambda: [swelling(b"", axt_record(length=20), times=400)],
    "gzip in a zip": lambda: [zipped([swelling(b">a\n", b"A")])],
    "many files, each under the limit": lambda: [gzip.compress(axt_record() * 7000)] * 30,
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_decompression_bomb_is_refused_under_the_memory_cap(service, kind):
    error = service.wait(service.submit(*BOMBS[kind]()))["error"]
    assert (error["code"], error["fault"]) == ("too_large", "user"), error


def test_archive_members_and_families_are_bounded(service):
    for content, limit in ((zipped([axt_record()] * 4), "3"), (family_counts_file(5), "4")):
        error = service.wait(service.submit(content))["error"]
        assert error["code"] == "too_large", error
        assert limit in error["message"]


def test_options_are_bounded(service):
    problem = service.post(counts_file(), bootstrap=601).json()
    assert (problem["option"], "600" in problem["message"]) == ("bootstrap", True)


def from_address(address):
    return {"X-Forwarded-For": address}


def test_a_full_queue_says_when_to_come_back(tmp_path):
    settings = {"max_queued_per_client": 2, "max_queued": 3, "trusted_proxies": "127.0.0.1"}
    with running_service(tmp_path, **settings) as service:

        def post(address):
            return service.post(counts_file(), headers=from_address(address), **QUICK)

        with service.hold_workers():
            # The first three are one network, and so one client.
            answers = [post(f"2001:db8:{end}") for end in (":1", ":2", ":3", "1::", "2::")]
            assert [answer.status_code for answer in answers] == [202, 202, 429, 202, 503]
            assert [answers[i].json()["fault"] for i in (2, 4)] == ["user", "server"]
            assert all(int(answers[i].headers["retry-after"]) > 0 for i in (2, 4))
        service.wait(answers[0].json())
        until(lambda: post("2001:db8::4").status_code == 202)


def test_a_stranger_cannot_dodge_the_rate_limit_with_a_header(tmp_path):
    with running_service(tmp_path, max_submissions_per_hour=2) as service:
        jobs = [service.submit(b"x", headers=from_address(f"192.0.2.{n}")) for n in (1, 2)]
        refused = service.post(b"x", headers=from_address("192.0.2.3"))
        assert (refused.status_code, refused.json()["code"]) == (429, "rate_limited")
        assert 3000 < int(refused.headers["retry-after"]) <= 3600
        assert service.http.post(f"{jobs[0]['links']['self']}/rerun").status_code == 429
        page = service.http.post("/", files={"file": ("x", b"x")})
        assert (page.status_code, page.headers["content-type"][:9]) == (429, "text/html")
        assert "retry-after" in page.headers


def test_a_client_has_a_quota_of_stored_bytes_and_a_deletion_frees_it(tmp_path):
    settings = {"max_stored_bytes_per_client": "5MB", "trusted_proxies": "127.0.0.1"}
    with running_service(tmp_path, **settings) as service:
        big = axt_record() * 500  # 2 MB
        first, second = (service.wait(service.submit(big, **QUICK)) for _ in range(2))
        with begin_post(service, len(big)) as connection:
            assert connection.recv(4096).startswith(b"HTTP/1.1 413")
        chunks = iter([PART, big, b"\r\n--b--\r\n"])
        refused = service.http.post("/api/v1/jobs", content=chunks, headers=MULTIPART)
        problem = refused.json()
        assert (refused.status_code, problem["code"]) == (413, "quota_exceeded")
        assert all(words in problem["message"] for words in ("at most 5 MB from", "Delete"))
        assert not uploads(service)
        service.submit(big, headers=from_address("192.0.2.1"), **QUICK)

        # A rerun shares the files, and keeps them.
        rerun = service.http.post(f"{first['links']['self']}/rerun").raise_for_status().json()
        service.http.delete(first["links"]["self"])
        assert service.post(big, **QUICK).status_code == 413
        service.http.delete(rerun["links"]["self"])
        assert service.post(big, **QUICK).status_code == 202
        assert service.get(second)["status"] == "succeeded"
