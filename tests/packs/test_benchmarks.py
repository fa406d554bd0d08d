"""The benchmark's machinery, and that its contenders agree. Nothing here depends on how long they take."""

import sys
from xml.etree import ElementTree

import pytest

from benchmarks.catalogue import Suite
from benchmarks.figures import Figure
from benchmarks.harness import MB, Bench, Contender, Failed, expect_same, printed_number
from benchmarks.page import BEGIN, END, Page
from benchmarks.suites import loops, sequence


def python(name, code):
    return Contender(name, [sys.executable, "-c", code], printed_number)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, rounds=1)


def test_memory_is_the_contender_s_own(bench):
    small, large = bench.race(python("small", "print(1)"), python("large", "print(len(b'x' * 100_000_000))"))
    assert small.peak_bytes < 25 * MB
    assert 100 * MB < large.peak_bytes < 125 * MB


@pytest.mark.parametrize(
    ("one", "other", "complaint"), [(1, 2, "found 1, expected 2"), (0, 0, "found nothing")]
)
def test_contenders_must_find_the_same_and_something(bench, one, other, complaint):
    with pytest.raises(Failed, match=complaint):
        expect_same(*bench.race(python("one", f"print({one})"), python("other", f"print({other})")))


def test_a_contender_that_breaks_or_hangs_fails_the_case(bench):
    with pytest.raises(Failed, match=r"exited with 1:\nout of luck"):
        bench.race(python("broken", "raise SystemExit('out of luck')"))
    with pytest.raises(Failed, match="had not finished"):
        bench.race(python("stuck", "import time; time.sleep(600)"), timeout=0.1)


def test_a_run_of_one_case_changes_only_its_rows(tmp_path):
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "docs").mkdir()
    text = tmp_path / "docs" / "performance.md"
    text.write_text(f"Before.\n{BEGIN}\n{END}\nAfter.\n")
    suites = [Suite("s", "Heading", "", {"s.first": print, "s.second": print})]
    Page(tmp_path, suites).record("s.second", [Figure("Memory <a|b>", 90, at_most=150, unit="MB")])
    Page(tmp_path, suites).record("s.first", [Figure("Speed", 2, at_least=1.5)])
    Page(tmp_path, suites).record("s.first", [Figure("Speed", 1.25, at_least=1.5)])
    lines = text.read_text().splitlines()
    assert (lines[0], lines[-1]) == ("Before.", "After.")
    speed, memory = (line for line in lines if line.startswith(("| Speed", "| Memory")))
    assert "1.25" in speed
    assert "missed" in speed
    assert memory == "| Memory <a\\|b> | **90 MB** | ≤ 150 MB |  | `second` |"
    assert "Memory <a|b>" in ElementTree.parse(text.with_suffix(".svg")).getroot().itertext()


@pytest.mark.parametrize("case", [sequence.sparse, *loops.CASES], ids=lambda case: case.__name__)
def test_spa_finds_what_the_hand_written_loop_finds(tmp_path, case):
    assert list(case(Bench(tmp_path, scale=0.015, rounds=1)))
