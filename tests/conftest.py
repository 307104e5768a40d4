import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party files, which are not part of the project."""
    folder = os.environ.get("DINUCFIT_TEST_DATA")
    if not folder:
        pytest.skip("DINUCFIT_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield
