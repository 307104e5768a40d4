"""Celery reaches the Redis that redis-py reaches, with the same checks."""

import subprocess
from contextlib import closing

import pytest
import redis

from dinucfit.worker.broker import RUN, Broker, BrokerDownError
from tests.running_cluster import require
from tests.running_service import Process, free_port, running_service
from tests.service_inputs import QUICK, counts_file

PASSWORD = "p%40ss%2F%3B%2B"  # p@ss/;+
URLS = {
    "database in the path": "redis://:{password}@127.0.0.1:{port}/3",
    "database in the query": "redis://:{password}@127.0.0.1:{port}?db=3",
    "password in the query": "redis://127.0.0.1:{port}/3?password={password}",
    "user": "redis://default:{password}@127.0.0.1:{port}/3",
    "protocol 2": "redis://:{password}@127.0.0.1:{port}/3?protocol=2",
    "protocol 3": "redis://:{password}@127.0.0.1:{port}/3?protocol=3",
    "health checks": "redis://:{password}@127.0.0.1:{port}/3?health_check_interval=5",
    "socket": "unix://:{password}@{socket}?db=3",
    "socket with a query": "unix://{socket}?db=3&password={password}&socket_timeout=5",
    "tls": "rediss://:{password}@127.0.0.1:{tls_port}/3?ssl_ca_certs={certificate}",
    "tls, unchecked": "rediss://:{password}@127.0.0.1:{tls_port}/3?ssl_cert_reqs=none",
}
UNTRUSTED = {
    "unknown issuer": "rediss://:{password}@127.0.0.1:{tls_port}/3",
    "another name": "rediss://:{password}@localhost:{tls_port}/3?ssl_ca_certs={certificate}",
}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Fills in a URL of a Redis with a password, on TCP, on TLS and on a socket."""
    folder = tmp_path_factory.mktemp("redis")
    facts = {"port": free_port(), "tls_port": free_port(), "password": PASSWORD}
    facts |= {"socket": folder / "s", "certificate": folder / "cert.pem"}
    sign = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    sign += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([require("openssl"), *sign.split()], cwd=folder, check=True, capture_output=True)
    flags = "--bind 127.0.0.1 --port {port} --tls-port {tls_port} --unixsocket s --requirepass "
    flags += "p@ss/;+ --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
    command = [require("redis-server"), *flags.format(**facts).split(), "--save", ""]
    server = Process(command, folder / "log", cwd=folder)
    try:
        server.wait_for("(?i)ready to accept")
        yield lambda url: url.format(**facts)
    finally:
        server.stop()


@pytest.fixture
def database(address):
    with redis.Redis.from_url(address(URLS["database in the path"])) as server:
        server.flushall()
        yield server


def send(url):
    with closing(Broker(url, "queue", lease_seconds=8)) as broker:
        broker.send(RUN, "id")


@pytest.mark.parametrize("kind", URLS)
def test_a_message_arrives(address, database, kind):
    send(address(URLS[kind]))
    assert database.llen("queue") == 1


@pytest.mark.parametrize("kind", UNTRUSTED)
def test_nothing_is_sent_to_a_server_with_a_bad_certificate(address, database, kind):
    with pytest.raises(BrokerDownError, match="CERTIFICATE_VERIFY_FAILED"):
        send(address(UNTRUSTED[kind]))
    assert not database.keys()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["protocol 3", "health checks", "socket", "tls"])
def test_a_job_runs(address, tmp_path, kind):
    with running_service(tmp_path, redis_url=address(URLS[kind])) as service:
        assert service.result(service.submit(counts_file(), **QUICK))["models"]
        assert PASSWORD not in service.launcher.log


@pytest.mark.slow
def test_the_variables_of_another_celery_app_are_ignored(tmp_path):
    names = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
    variables = {f"CELERY_{name}": f"redis+socket://{tmp_path}/none" for name in names}
    variables |= {"CELERY_LOADER": "their.Loader", "CELERY_CONFIG_MODULE": "theirs"}
    with running_service(tmp_path, variables=variables) as service:
        assert service.result(service.submit(counts_file(), **QUICK))["models"]
