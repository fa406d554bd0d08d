"""Fixtures that the whole suite shares."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from spa.cli import main
from tests.broker import Broker

pytest.register_assert_rewrite("tests.formats.reading")
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


class Call(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def reports(self):
        return [json.loads(line) for line in self.out.split("\n") if line]

    def of_kind(self, kind):
        return [report for report in self.reports if report["kind"] == kind]


@pytest.fixture
def spa_cli(tmp_path, monkeypatch, capsys):
    """Runs a command inside this process, in `tmp_path`, with its output piped."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "internal error" not in err
        return Call(code, out, err)

    return call


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


def pytest_make_parametrize_id(val, argname):
    """Every worker must collect the same names, and compressed bytes have the time in them."""
    return argname if isinstance(val, bytes) else None
