"""Each file of patterns/examples, run by the command in its opening comment."""

import re
import shlex

import pytest

from spa.language import load, packs_folder

FOLDER = packs_folder() / "examples"
NAMES = sorted(path.stem for path in FOLDER.glob("*.spa"))


@pytest.fixture
def example(spa_cli, monkeypatch):
    monkeypatch.chdir(FOLDER)

    def run(name):
        command = re.search(r"^% \$ spa (.*)", (FOLDER / f"{name}.spa").read_text(), re.MULTILINE)
        return spa_cli(*shlex.split(command[1]))

    return run


def verdicts(call):
    return [report["verdict"] for report in call.of_kind("verdict")]


def answers(call, variable):
    return [sorted(answer[variable] for answer in report["answers"]) for report in call.of_kind("verdict")]


def test_every_example_is_run_here_and_listed():
    for name in NAMES:
        assert f"test_{name}" in globals()
        assert f"`{name}.spa`" in (FOLDER.parents[1] / "docs" / "packs.md").read_text()


@pytest.mark.parametrize("name", [name for name in NAMES if load(FOLDER / name).queries])
def test_an_example_passes_its_own_tests(spa_cli, name):
    call = spa_cli("test", FOLDER / f"{name}.spa")
    assert call.reports
    assert [result for result in call.reports if not result["passed"]] == []


def test_failures(example):
    call = example("failures")
    assert call.of_kind("verdict")[0]["answers"] == [{"Cascades": 2, "Disks": 3}]
    assert [(match["start"]["line"], match["end"]["line"]) for match in call.of_kind("match")] == [
        (2, 4),
        (9, 10),
    ]


def test_abc(example):
    assert verdicts(example("abc")) == ["valid", "valid", "invalid", "incomplete"]


def test_spans(example):
    call = example("spans")
    [violation] = call.of_kind("violation")
    assert violation["event"] == {"type": "leave", "trace": "t2", "name": "search"}
    assert [match["message"] for match in call.of_kind("match")] == ["cart runs a query in a loop"]


def test_actors(example):
    [violation] = example("actors").of_kind("violation")
    assert (violation["at"]["line"], violation["event"]["type"]) == (10, "put")


def test_gaps(example):
    assert verdicts(example("gaps")) == ["valid", "valid", "valid", "invalid"]


def test_eliza(example):
    assert [match["message"] for match in example("eliza").of_kind("match")] == [
        "how long have you been worried about your servers",
        "what makes you think your pager hates you",
        "tell me more about your manager",
        "please go on",
        "why do you need a holiday",
    ]


def test_postfix(example):
    translations = ["".join(only) for [only] in answers(example("postfix"), "Postfix")]
    assert translations == ["abc*+", "ab+c*", "ab-c-", "abc-/d*"]


def test_derivative(spa_cli):
    terms = (FOLDER / "derivative.txt").read_text().splitlines()
    assert [spa_cli("reduce", "-r", FOLDER / "derivative.spa", term).out.strip() for term in terms] == [
        "add(1, 0)",
        "mul(mul(const(3), pow(x, 2)), 1)",
        "mul(cos(mul(x, x)), add(mul(1, x), mul(x, 1)))",
    ]


def test_questions(example):
    assert answers(example("questions"), "Answer") == [["ben"], ["lima"], ["db1", "web1"], ["web2"]]
