import pytest

from tests.browser import chromium
from tests.daemon.conftest import daemon  # noqa: F401


@pytest.fixture(scope="module")
def browser():
    with chromium():
        yield
