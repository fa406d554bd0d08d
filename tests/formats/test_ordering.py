"""Files that are newest first, and `--sort`."""

import random
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from spa.events import EventBatch
from spa.io.files import ordering
from tests.formats.samples import jsonl


def batches(times, size):
    for at in range(0, len(times), size):
        lines = list(range(at, min(at + size, len(times))))
        yield EventBatch([{"type": "a"} for _ in lines], times[at : at + size], ["in"] * len(lines), lines)


def lines_of(ordered):
    return [line for batch in ordered for line in batch.lines]


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_sorting_is_stable_however_many_runs_there_are(size, monkeypatch):
    for name, value in {
        "RUN_EVENTS": 20,
        "BLOCKS_IN_A_RUN": 3,
        "MOST_RUNS_MERGED": 3,
        "_KEPT_IN_MEMORY": 100,
    }.items():
        monkeypatch.setattr(ordering, name, value)
    times = [None, None, *random.Random(size).choices(range(1, 40), k=400)]
    assert lines_of(ordering.sorted_by_time(batches(times, size))) == sorted(
        range(402), key=lambda at: times[at] or 0
    )


@pytest.mark.parametrize("size", [1, 3, 1000])
@pytest.mark.parametrize(
    ("times", "order"),
    [
        ([9, 8, 8, 5], [3, 2, 1, 0]),
        ([None, 9, 8, 7], [3, 2, 1, 0]),
        ([9, 8, 7, 6, 7, 5, 4], [6, 5, 4, 3, 2, 1, 0]),
        ([9, 1, 2, 3], [0, 1, 2, 3]),
        ([2, 1], [0, 1]),
        ([*range(50, 10, -1), *range(60, 160)], list(range(140))),
    ],
    ids=["falling", "a title", "one late", "one early", "a single step", "only at first"],
)
def test_only_a_file_that_is_newest_first_is_read_backwards(times, order, size):
    assert lines_of(ordering.oldest_events_first(batches(times, size), "in", False)) == order


@pytest.mark.parametrize("options", [(), ("--workers", "2")])
def test_a_journal_that_is_newest_first_beside_another_file(options, spa_cli, monkeypatch):
    # Its years are guessed from today's date. In the last days of December, it would be a year old.
    today = datetime(2026, 1, 3, tzinfo=UTC)
    monkeypatch.setattr(time, "time_ns", lambda: int(today.timestamp()) * 10**9)
    days = ["Jan  2", "Jan  1", "Dec 31", "Dec 29"]
    Path("a.log").write_text("".join(f"{day} 09:00:00 h app: {day[-2:]}\n" for day in days))
    result = spa_cli("match", "[line]{4} by host", "a.log", *options)
    assert [(each["start"]["line"], each["end"]["line"]) for each in result.reports] == [(4, 1)]
    assert "newest first, so read backwards" in result.err


@pytest.mark.parametrize("options", [(), ("--workers", "2")])
def test_sort_orders_all_the_inputs(options, spa_cli):
    times = random.Random(1).sample(range(6000), 6000)
    for name, part in (("a", times[:3000]), ("b", times[3000:])):
        Path(name).write_text(
            jsonl(*({"time": 10**9 + time, "type": "ab"[time % 2], "k": time // 2} for time in part))
        )
    result = spa_cli("count", "[a], [b] by k within 1s", "a", "b", "--sort", *options)
    assert [each.get("count") for each in result.reports] == [1] * 3000


def test_sort_needs_an_end(spa_cli):
    Path("a").write_text("")
    assert (
        "--sort needs inputs that end"
        in spa_cli("count", "[a]", "a", "--sort", "--follow", "--timeout", "1s").err
    )


def test_the_summary_says_what_was_chosen(spa_cli):
    for name in "abcde":
        Path(name).write_text(jsonl({"Created": "2025-03-03 09:00:00"}))
    Path("plain").write_text(jsonl({"time": "2025-03-03T09:00:00Z"}))
    chosen = "a, b and 3 more: time from `Created`; zone not written, so UTC (--timezone)"
    assert spa_cli("count", "[_]", *"abcde", "plain").err.splitlines()[1:] == [chosen]
    assert spa_cli("events", "plain").err.splitlines()[1:] == ["plain: time from `time`; zone as written"]
