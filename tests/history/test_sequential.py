"""`sequential(Model)` beside a judge that tries every interleaving."""

from random import Random

import pytest

from spa.history.sequential import check as sequential
from tests.history.reference import MODELS, OWN_RULES, is_sequential, simulate
from tests.history.running import check, history, verdict, whole_check


@pytest.mark.parametrize("name", MODELS)
def test_the_verdict_is_that_of_trying_every_interleaving(name, monkeypatch, seeds=range(50)):
    monkeypatch.setattr(sequential, "LAGS", (1,))
    model, verdicts = MODELS[name], set()
    for seed in seeds:
        random = Random(f"{name} {seed}")
        events = simulate(
            model, random, random.randint(2, 9), random.randint(1, 3), random.choice([0, 0.2]), 0.3
        )
        reports = check(whole_check(f"sequential({model.pattern})", OWN_RULES), events, 7, restoring=True)
        assert verdict(reports) == ("valid" if is_sequential(model, events) else "invalid"), events
        verdicts.add(verdict(reports))
    assert verdicts == {"valid", "invalid"}


def lagging_replicas(count, is_counter):
    """Each process reads from a replica that is behind, but has the process's own writes."""
    random, states, seen, steps = Random(1), [0], [0] * 8, []
    for number in range(1, count):
        process = random.randrange(8)
        if random.random() < 0.4:
            steps.append((process, "did", *(("add", 1) if is_counter else ("write", number))))
            states.append(states[-1] + 1 if is_counter else number)
            seen[process] = len(states) - 1
        else:
            seen[process] = random.randint(seen[process], len(states) - 1)
            steps.append((process, "did", "read", states[seen[process]]))
    return steps, states


@pytest.mark.parametrize("model", ["register(0)", "counter(0)"])
def test_lagging_replicas_are_sequential_and_not_linearizable(model):
    events = history(*lagging_replicas(1000, "counter" in model)[0])
    assert verdict(check(whole_check(f"sequential({model})"), events)) == "valid"
    assert verdict(check(model, events)) == "invalid"


@pytest.mark.parametrize("first", ["0", "null"])
def test_a_step_back_in_a_long_history_is_shown_as_a_short_cycle(first):
    steps, _ = lagging_replicas(1000, False)
    steps = [step for step in steps if step[3]]
    steps += [
        (0, "did", "write", -1),
        (0, "did", "write", -2),
        (1, "did", "read", -2),
        (1, "did", "read", -1),
    ]
    violation, _ = check(whole_check(f"sequential(register({first}))"), history(*steps))
    assert violation["reason"] == "not_sequential"
    assert {each["value"] for each in violation["evidence"]["operations"]} == {-1, -2}


def test_a_violation_names_what_cannot_come_next():
    events = history((0, "did", "add", 1), (1, "did", "read", 1), (1, "did", "read", 0))
    violation, _ = check(whole_check("sequential(counter(0))"), events)
    assert violation["message"].splitlines()[:2] == [
        "no order fits the model and keeps each process's own; the best order places 2 of 3 operations",
        "from counter(1), it cannot go on with read -> 0 by process 1 (lines 5-6)",
    ]


def test_records_of_one_process_that_touch_keep_their_order():
    spans = [("write", 1, 0, 1), ("read", None, 1, 2)]
    records = [
        dict(zip(("f", "value", "start", "end"), each, strict=True), type="op", process=0) for each in spans
    ]
    assert verdict(check("register(null)", records)) == "valid"
    assert verdict(check(whole_check("sequential(register(null))"), records)) == "invalid"


def test_a_cycle_shows_that_a_read_found_null():
    events = history((0, "did", "write", 1), (1, "did", "read", 1), (1, "did", "read", None))
    violation, _ = check(whole_check("sequential(register(null))"), events)
    assert violation["message"].endswith("process 1  read -> null")
