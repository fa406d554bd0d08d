from contextlib import ExitStack

import pytest

from tests.daemon.running import Daemon


@pytest.fixture
def daemon(tmp_path):
    """Makes daemons that are not yet started, and ends them after the test."""
    with ExitStack() as stack:
        yield lambda rules=None, name="daemon", **settings: stack.enter_context(
            Daemon(tmp_path / name, rules, **settings)
        )
