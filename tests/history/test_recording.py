"""`spa.History`."""

import json
import queue
from concurrent.futures import ThreadPoolExecutor

import pytest

import spa


def verdict_on(history, call):
    monitor = spa.compile(f"use models. check q: {call}.").monitor()
    *findings, last = monitor.feed_many(history) + monitor.finish()
    assert [each for each in findings if each.kind == "notice"] == []
    return last.verdict


@pytest.mark.parametrize(("make", "wanted"), [(queue.Queue, "valid"), (queue.LifoQueue, "invalid")])
def test_threads_share_one_history(make, wanted, tmp_path):
    history, jobs = spa.History(tmp_path / "h.jsonl"), make()

    def client(name):
        for number in range(30):
            for item in (f"{name}{number}a", f"{name}{number}b"):
                with history.operation("enqueue", item):
                    jobs.put(item)
            for _ in range(2):
                with history.operation("dequeue") as taking:
                    taking.value = jobs.get()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(client, "wxyz"))
    assert verdict_on(history, "linearizable(queue([]))") == wanted
    assert [json.loads(line) for line in (tmp_path / "h.jsonl").read_text().splitlines()] == list(history)
    assert [event["index"] for event in history] == list(range(960))


def test_an_exception_is_a_crash_unless_it_is_known_to_be_a_failure():
    history = spa.History()
    with history.operation("write", 1, fails_on=KeyError):
        raise KeyError("taken")
    with history.operation("write", 2) as writing:
        writing.fail("full")
    with history.operation("write", 3, crashes_on=TimeoutError):
        raise TimeoutError
    with pytest.raises(ValueError), history.operation("write", 4, fails_on=KeyError):
        raise ValueError("odd")
    with history.operation("read", key="x") as reading:
        reading.value = 3
    assert [(e["type"], e["process"], e.get("error")) for e in list(history)[1::2]] == [
        ("fail", 0, "KeyError: 'taken'"),
        ("fail", 0, "full"),
        ("info", 0, "TimeoutError"),
        ("info", 1, "ValueError: odd"),
        ("ok", 2, None),
    ]
    assert verdict_on(history, "linearizable(register(null))") == "valid"


def test_overlapping_operations_of_a_thread_are_two_processes_and_values_are_copied():
    history, steps = spa.History(), [["r", "x", None]]
    with history.operation("txn", steps) as outer:
        with history.operation("txn", [("append", "x", 1)]):
            pass
        outer.value[0][2] = found = [1]
    found.append(2)
    assert [(event["process"], event["value"][0][2]) for event in history] == [
        (0, None),
        (1, 1),
        (1, 1),
        (0, [1]),
    ]
    assert steps == [["r", "x", None]]


@pytest.mark.parametrize("keywords", [{"fails_on": [KeyError]}, {"crashes_on": KeyError()}, {"type": "x"}])
def test_a_call_that_would_falsify_the_history_is_refused(keywords):
    history = spa.History()
    with pytest.raises(TypeError), history.operation("read", **keywords):
        raise KeyError
    assert not list(history)
