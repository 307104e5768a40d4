import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from dinucfit.cli import main
from dinucfit.client import ServerError, analyze_on_server
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from tests.running_service import PATIENCE, free_port, running_service, until
from tests.service_inputs import QUICK, counts_file, fasta_pair, local_result, numbers

COUNTS = counts_file().decode()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    settings = {"max_upload_bytes": 200_000, "max_bootstrap": 100, "max_queued_per_client": 1}
    with running_service(tmp_path_factory.mktemp("client"), free_port(), **settings) as service:
        yield service


def in_background(pool, service, awaited):
    """An analysis, once its progress has said the awaited words."""
    said = threading.Event()

    def progress(stage, fraction):
        if awaited in stage:
            said.set()

    future = pool.submit(analyze_on_server, service.url, COUNTS, Options(**QUICK), progress)
    assert said.wait(PATIENCE)
    return future


def assert_right(future):
    result, files = future.result(PATIENCE)
    assert (
        result.model_dump(mode="json")["models"] == local_result(counts_file(), **QUICK)["models"]
    )
    assert files["replicates.tsv"].count(b"\n") > QUICK["bootstrap"]


def assert_same_on_server(service, capsys, arguments):
    results = []
    for extra in ([], ["--server", service.url + "/"]):
        assert main(["analyze", *arguments, "--bootstrap", "20", "--json", "-", *extra]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "flags", [[], ["--resample", "copy", "--include", "CG>CA,CG>CC"], ["--method", "robust"]]
)
def test_a_file_over_the_servers_limit_gives_the_local_result(service, tmp_path, capsys, flags):
    path = tmp_path / "genome.fa"
    path.write_bytes(fasta_pair(length=150_000))
    assert service.post(path).status_code == 413
    assert_same_on_server(service, capsys, [str(path), "--format", "fasta", *flags])


def test_the_robust_method_gives_the_local_result_on_copies(service, tmp_path, capsys):
    path = tmp_path / "copies.align"
    assert main(["simulate", "--length", "300", "--copies", "200", "-o", str(path)]) == 0
    flags = ["--method", "robust", "--clock", "2e-9", "--positions", "1-100,120-280"]
    assert_same_on_server(service, capsys, [str(path), *flags])


def test_a_map_with_its_covariate_gives_the_local_result(service, tmp_path, capsys):
    path, graph = tmp_path / "genome.fa", tmp_path / "map.bedgraph"
    path.write_bytes(fasta_pair(length=60_000))
    graph.write_text("".join(f"daughter {k}000 {k + 1}000 {k % 7}\n" for k in range(60)))
    assert_same_on_server(service, capsys, [str(path), str(graph), "--window", "10kb"])


@pytest.mark.slow
def test_a_trio_gives_the_local_result(service, tmp_path, capsys):
    path = str(tmp_path / "trio.maf")
    assert main(["simulate", "--trio", "--length", "5000", "--scale", "0.3", "-o", path]) == 0
    roles = ["--daughter", "daughter", "--outgroup", "outgroup"]
    assert_same_on_server(service, capsys, [path, *roles, "--max-processes", "1"])


def test_errors_are_those_of_a_local_analysis(service):
    with pytest.raises(OptionError, match=r"^Option bootstrap: This server allows at most 100"):
        analyze_on_server(service.url, COUNTS, Options())
    with pytest.raises(InputError, match="line 4"):
        analyze_on_server(service.url, COUNTS.replace("AAG\t", "AAG\tx"), Options(**QUICK))


def analyze_on_newer_server(service, monkeypatch, change):
    """The result is changed on its way to the client."""
    request = httpx.Client.request

    def request_and_change(http, method, url, **body):
        response = request(http, method, url, **body)
        if not url.endswith("/result"):
            return response
        document = response.json()
        change(document)
        return httpx.Response(200, json=document)

    monkeypatch.setattr(httpx.Client, "request", request_and_change)
    return analyze_on_server(service.url, COUNTS, Options(**QUICK))[0]


def test_a_newer_servers_options_and_fields_are_passed_over(service, monkeypatch):
    def change(document):
        document["options"] |= {"later": 1, "resample": "window"}
        document["later"] = document["models"][0]["rates"][0]["later"] = {"a": 1}

    result = analyze_on_newer_server(service, monkeypatch, change).model_dump(mode="json")
    assert numbers(result) == numbers(local_result(counts_file(), **QUICK))


@pytest.mark.parametrize("fields", [{"schema_version": 2}, {"stop_reason": "later"}])
def test_a_result_whose_meaning_is_unknown_is_refused(service, monkeypatch, fields):
    with pytest.raises(ServerError, match="Upgrade"):
        analyze_on_newer_server(service, monkeypatch, lambda document: document.update(fields))


def test_a_wrong_address_is_explained(service):
    with pytest.raises(OptionError, match="http://HOST:PORT"):
        analyze_on_server("localhost:8000", COUNTS, Options())
    with pytest.raises(ServerError, match="Cannot reach"):
        analyze_on_server(f"http://127.0.0.1:{free_port()}", COUNTS, Options())
    with pytest.raises(ServerError, match="front page"):
        analyze_on_server(f"{service.url}/help", COUNTS, Options())


@pytest.mark.slow
def test_it_waits_as_long_as_retry_after_says(service):
    with ThreadPoolExecutor() as pool:
        with service.hold_workers():
            service.submit(counts_file(), **QUICK)
            future = in_background(pool, service, "next try in 10 s")
        assert_right(future)


@pytest.mark.slow
def test_it_outlasts_a_restart_of_the_server(service):
    until(service.is_healthy)
    with ThreadPoolExecutor() as pool:
        service.process("worker").suspend()
        future = in_background(pool, service, "Waiting")
        service.launcher.kill()
        service.launcher.start()
        assert_right(future)
