"""The problems that take time to show, or to go."""

from spa.io.source_status import SourceStatus
from spa.pages.console.health import Health
from spa.pages.console.status import OutputStatus, Status

INPUT = SourceStatus("in", ready=True, caught_up=True, problem=None, latest=None, unread_bytes=0)
OUTPUT = OutputStatus("out", unsent=0, failures=0, rejected=0, problem=None)
WELL = Status(0, None, {}, {}, {}, dict, [INPUT], [OUTPUT], 0, 4096, None, None)


def seen(health, now, notices=(), **changes):
    problems = health.problems(WELL._replace(**changes), dict(notices), [], now)
    return [(each.severity, each.summary, each.since) for each in problems]


def test_a_problem_keeps_its_time_until_it_is_mended():
    health = Health()
    assert seen(health, 100, rules_problem="one") == [("failing", "The rules are stale", 100)]
    assert seen(health, 200, rules_problem="another") == [("failing", "The rules are stale", 100)]
    assert seen(health, 300) == []
    assert seen(health, 400, rules_problem="one") == [("failing", "The rules are stale", 400)]


def test_a_missing_input_is_a_failure_only_if_no_other_works():
    missing = INPUT._replace(name="gone", problem="no file")
    assert [seen(Health(), 1, sources=[missing, *others])[0][0] for others in ([], [INPUT])] == [
        "failing",
        "warning",
    ]


def test_an_input_that_stays_behind():
    health, behind = Health(), [INPUT._replace(caught_up=False)]
    assert [seen(health, now, sources=behind) for now in (1, 5, 11)] == [
        [],
        [],
        [("warning", "An input is behind", 1)],
    ]


def test_an_output_that_hangs_but_not_one_that_is_only_busy():
    health = Health()
    for now in range(1, 60):
        assert seen(health, now, reports=100 * now, outputs=[OUTPUT._replace(unsent=50)]) == []
    stuck = {"reports": 5900, "outputs": [OUTPUT._replace(unsent=50)]}
    assert seen(health, 70, **stuck) == [("warning", "An output is behind", 59)]


def test_a_loss_is_told_for_ten_minutes_and_one_from_before_the_start_is_not():
    health, loss = Health(), [("warning", "Some input could not be read", 2)]
    counts = {1: 7, 2: 8, 500: 9, 1099: 9, 1100: 9}
    assert [seen(health, now, {"unreadable": n}) for now, n in counts.items()] == [[], loss, loss, loss, []]
