import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")
    parser.addoption(
        "--refreeze", action="store_true", help="store the figures of the chosen frozen results"
    )


def _fail_if_skipped(report, config):
    if report.skipped and config.getoption("no_skips") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _fail_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped((yield), collector.config)


def _folder(variable):
    return Path(os.environ.get(variable) or pytest.skip(f"{variable} is not set"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party files, which are not part of the project."""
    return _folder("DINUCFIT_TEST_DATA")


@pytest.fixture(scope="session")
def cases():
    """The folder of small awkward files, with the right results in expected.json."""
    return _folder("DINUCFIT_TEST_CASES")


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """A small simulated input of every kind."""
    from tests.input_kinds import Inputs

    return Inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield
