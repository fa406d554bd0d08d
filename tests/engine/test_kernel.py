"""The kernel's indexes and counters beside the general engine, on inputs large enough to need them."""

import pytest

from spa.engine import Engine, Settings
from spa.engine.strategy import strategy_for
from spa.language import compile_text
from tests.engine.harness import batch_of, run, seeds, showing
from tests.reference.cases import disordered
from tests.reference.matcher import Event

VALUES = [
    0,
    1,
    7,
    7.0,
    7.5,
    -3,
    10**20,
    "7",
    " 7",
    "x",
    "Probe1x",
    "10.1.2.3",
    "10.9.0.1",
    "::1",
    None,
    True,
    [7],
]
TESTS = [
    *(
        "7",
        "7.5",
        '"7"',
        "x",
        "null",
        "true",
        "_",
        "1 ; x",
        "> 1",
        ">= 7",
        "< 7",
        "<= -3",
        "!= 7",
        "in [1, x]",
    ),
    *(
        '~ "7"',
        '~ "(?i)probe"',
        '~ "^1"',
        'in cidr("10.0.0.0/8")',
        'in cidr("10.1.0.0/16")',
        'in cidr("::/0")',
    ),
]
RULES = [
    "[a{id: I}] -> [b{id: J}], {I = J} within 40s",
    "[a{id: I, v: V}] -> [b{id: I, v: != V}] within 90s overlapping",
    "[a{id: I}], [not b{id: I}]*, [a{id: I}]",
    "[a{id: I}], [not b{id: I}]*, [a{id: I}] within 30s",
    "[a{v: V}] -> [b{v: W}], {W > V + 90} within 60s",
    "[a{v: V}] -> [b{v: W}], {abs(W - V) > 90} within 60s",
    "[a{id: I, time: A}] -> [b{id: I, time: B}], {B - A >= 9} within 30s",
    "[a{id: I}], no([b{id: I}], 20s)",
    "times(12, [a]) by k within 15s",
    "times(12, [a]) -> [c] by k within 25s",
    "times(3, [a]) -> [b] -> [c] by k within 20s",
    "times(3, [a]) -> [c] within 20s overlapping",
    "[a ; b]{7}, [c] by k within 20s",
    "[a ; b]{5}, [c] by k within 9s",
    "[b] -> times(7, [a]) -> [c] by k within 12s",
    "[c] -> [a ; b]{6} -> [c] by k within 20s",
    "[c] -> times(6, [a]) -> times(6, [b]) -> [c] within 14s",
    "[b]?, [a ; b]{6} -> [c] within 5s overlapping",
    "[c] -> times(8, [a]) -> [c] by k",
    "[a ; b] -> [not c]{2,4}, [b]? -> [c], no([c], 2s) within 9s",
    "([a] ; [b], [b]), times(7, [_]) -> [c], no([c], 2s) within 5s",
    "[a]+, [c] by k over [a ; c] within 30s",
]


def test_many_rules_share_an_index_and_each_finds_its_own_events():
    found = 0
    for random in seeds("index", 25):
        pick = random.choice

        def event_pattern(random=random, pick=pick):
            tests = [
                f"{pick(['', '', '', 'not '])}{pick('xy')}: {pick(TESTS)}"
                for _ in range(random.randint(1, 3))
            ]
            return f"{pick('aab_')}{{{', '.join(tests)}}}"

        rules = [
            f"match q{n}: [{' ; '.join(event_pattern() for _ in range(pick([1, 1, 3])))}]." for n in range(40)
        ]
        program = compile_text("\n".join(rules))
        events = [
            Event(n, n, n + 1, {"type": pick("abc"), pick("xxz"): pick(VALUES), "y": pick(VALUES)})
            for n in range(150)
        ]
        with showing(rules, events):
            reports = run(program, events)
            assert reports == run(program, events, general=True)
        found += len(reports)
    assert found > 10_000


def alike_in_both_engines(random, program, events):
    """The kernel is now and then restored from a snapshot."""
    settings, size = Settings(input_ends=True), len(events) // 6 - 3
    engine, reports = Engine(program, settings), []
    for at in range(0, len(events), size):
        reports += engine.feed(batch_of(events[at : at + size]))
        engine = Engine.restore(program, engine.snapshot(), settings) if random.random() < 0.3 else engine
    reports += engine.finish()
    assert reports == run(program, events, general=True, input_ends=True)
    return reports


@pytest.mark.parametrize("verb", ["match", "count"])
@pytest.mark.parametrize("rule", RULES)
def test_many_open_attempts_report_as_in_the_general_engine(rule, verb):
    program, found = compile_text(f"{verb} q: {rule}."), 0
    assert strategy_for(program.queries[0]).name == "kernel"
    for round_, random in enumerate(seeds(rule, 4)):
        events = []
        for n in range(600):
            fields = {"k": random.choice("uuuv"), "id": random.randrange(60), "v": random.randrange(100)}
            events.append(Event(n, n // 3, n + 1, {"type": random.choice("aaaaaabbbbc"), **fields}))
        reports = alike_in_both_engines(random, program, disordered(random, events) if round_ % 2 else events)
        found += sum(report.get("count", report["kind"] == "match") for report in reports)
    assert found


@pytest.mark.parametrize("repetition", ["[b]{4500}", "times(4500, [b])"])
@pytest.mark.parametrize("before", ["", "[a],", "[a] ->", "[a]?,", "[a]*, [d] ->"])
@pytest.mark.parametrize("after", ["", ", [c]", "-> [c]"])
def test_a_long_repetition_has_a_counter_wherever_it_stands(before, repetition, after):
    [query] = compile_text(f"match q: {before} {repetition} {after} within 1d.").queries
    assert strategy_for(query).has_counters


@pytest.mark.parametrize(
    ("rule", "has_counter"),
    [("times(4, [a]) -> [b] within 1m", True), ("times(4, [a]) -> [b]", False), ("[a]{4} within 1m", False)],
)
def test_a_short_repetition_has_a_counter_only_with_gaps_under_a_window(rule, has_counter):
    [query] = compile_text(f"match q: {rule}.").queries
    assert strategy_for(query).has_counters == has_counter


def test_repetitions_among_other_steps_and_deadlines_report_as_in_the_general_engine():
    """No match is so long that its report would leave out events, and so rank it by its ends alone."""
    steps = ["[a]", "[c]", "[b{v: V}]", "[a]?", "([a] ; [b], [c])", "[c], no([c], 2s)", "[b], no([c], 1s)"]
    found = 0
    for random in seeds("repetitions", 60):
        pick = random.choice
        repetition = pick(["times({1}, {0})", "{0}{{{1}}}", "{0}{{{1},8}}"])
        repeated = repetition.format(pick(["[a]", "[a ; b]", "[_]", "[a{v: V}]"]), pick([2, 3, 6, 7]))
        first, *others = pick(steps), repeated, *random.choices(steps, k=pick([0, 1, 2]))
        pattern = first + "".join(pick([", ", " -> "]) + each for each in others)
        rule = f"{pick(['match', 'count'])} q: {pattern} {pick(['', 'within 5s', 'within 9s'])}."
        fields = [{"type": pick("aaaaaabbbc"), "v": pick([1, 1, 1, 2])} for _ in range(120)]
        events = [Event(n, n // 3, n + 1, each) for n, each in enumerate(fields)]
        events = disordered(random, events) if random.random() < 0.5 else events
        with showing([rule], events):
            found += len(alike_in_both_engines(random, compile_text(rule), events))
    assert found > 100
