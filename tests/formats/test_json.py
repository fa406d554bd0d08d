import json

import pytest

from tests.formats.reading import line_rules, read, read_with_restart
from tests.formats.samples import JOURNAL, OTLP, SAMPLES


def test_json_lines():
    reading = read(SAMPLES["jsonl"])
    assert (reading.types, reading.lines, reading.skipped) == (["login", "logout", "tick"], [1, 3, 5], [4])
    assert reading.stamps == ["2026-03-01T10:00:00Z", "2026-03-01T10:00:30.500Z", "2026-03-01T10:00:30.500Z"]


@pytest.mark.parametrize(
    "lines",
    [
        ["1,2"],
        ['{"a":1},{"b":2}'],
        ['{"a":[{"x":1}', '{"y":2}]}', "{},{}"],
        ['{"a":1', '"b":2}', "{},{}"],
        ['{"a":"x', '{"}', "{},{}"],
        ["null", '"text"', "[1]"],
    ],
    ids=str,
)
def test_broken_lines_cannot_make_events_together(lines):
    reading = read("\n".join(['{"type":"a"}', *lines, '{"type":"b"}']))
    assert reading.types == ["a", "b"]
    assert reading.skipped == list(range(2, len(lines) + 2))


def test_damaged_first_lines_do_not_hide_the_format():
    assert read('er":"bob"}\n{"type":"a"}\n{"type":"b"}\n').types == ["a", "b"]
    assert read('{"type":"x\n{"type":"a"}\n').types == ["a"]


def test_what_python_and_javascript_write_beyond_json():
    [event] = read('{"a":NaN,"b":-Infinity,"c":"NaN \\ud83d \\ud83d\\ude00 \\\\ud83d"}\n').events
    assert event == {"type": "event", "a": None, "b": None, "c": "NaN \ufffd 😀 \\ud83d"}


@pytest.mark.parametrize(
    ("record", "options", "kind"),
    [
        ({"type": "a", "event": "b"}, {}, "a"),
        ({"event": "b", "event_type": "c"}, {}, "b"),
        ({"event": {"action": "x"}, "event_type": "c"}, {}, "c"),
        ({"type": 404}, {}, "404"),
        ({"type": None, "x": 1}, {}, "event"),
        ({"type": "a", "event": {"action": "x"}}, {"type_field": "event.action"}, "x"),
        ({"type": "a"}, {"type_field": "kind"}, "a"),
    ],
)
def test_the_type(record, options, kind):
    assert read(json.dumps(record), **options).types == [kind]


def test_time_fields_have_an_order_in_every_record():
    assert read('{"ts":1}\n{"ts":2,"time":3}\n{"@timestamp":4}\n').times == [1_000_000, 3_000_000, 4_000_000]
    assert read('{"time":1,"a":{"t":9}}\n', time_field="a.t").times == [9_000_000]


def test_an_unreadable_time_is_told_and_the_event_kept():
    reading = read('{"time":5}\n{"time":"soon"}\n')
    assert reading.times == [5_000_000, 5_000_000]
    [(code, message)] = reading.notes
    assert code == "bad_time"
    assert message.startswith("input:2: cannot read the time 'soon'")


def test_arrays_and_pretty_objects():
    reading = read(SAMPLES["json"])
    assert (reading.types, reading.lines) == (["login", "logout", "tick", "extra"], [2, 4, 4, 6])
    assert reading.events[0]["user"] == 'Åsa " }'
    assert reading.unreadable == []


def test_an_array_on_one_line_may_be_longer_than_a_record():
    events = [{"type": "a", "pad": "x" * 5000, "n": n} for n in range(1000)]
    assert read(json.dumps(events)).events == events


@pytest.mark.parametrize(
    "damaged", ['{"type": "x",}', '{"type": "x', '{"type": "x"', '{"type": ["x"}', "null", '"x"', "oops!"]
)
def test_a_damaged_element_costs_only_itself(damaged):
    reading = read(f'[\n  {{"type": "a"}},\n  {damaged},\n  {{"type": "b"}}\n]\n')
    assert (reading.types, reading.skipped) == (["a", "b"], [3])


def test_an_array_that_is_cut_short_says_so():
    assert read('[{"type":"a"},\n{"type":"b"},\n').unreadable == [
        (2, "the input ends before its list is closed")
    ]
    assert read('[{"type":"a"},\n{"type":').unreadable == [(2, "the input ends inside this record")]


def test_a_pasted_array():
    reading = read('```json\n// an export\n[\n  {"type": "a"}\n]\n```\n')
    assert (reading.types, reading.unreadable) == (["a"], [])


def test_other_layouts():
    assert read('{"type":"a",\n "x":1}\n{"type":"b"}\n{"type":"c"}\n').types == ["a", "b", "c"]
    assert read('{"type":"a"}{"type":"b"} {"type":"c"}').types == ["a", "b", "c"]
    assert read('{"Records":[{"type":"a"},{"type":"b"}]}').types == ["a", "b"]
    assert read('{"type":"batch","events":[{"type":"a"}]}').types == ["batch"]


def test_the_journal():
    first, second = read(JOURNAL, rules=line_rules(up="link up")).events
    wanted = {"type": "up", "time": "2026-03-01T10:00:00.000123Z", "host": "r1", "program": "sshd", "pid": 7}
    assert first.items() >= {**wanted, "unit": "ssh.service", "message": "link up"}.items()
    assert (second["type"], second["program"], second["message"]) == ("line", "app", "\x1bhi")


@pytest.mark.parametrize("indent", [None, 2])
def test_opentelemetry(indent):
    reading = read(json.dumps(json.loads(OTLP), indent=indent))
    assert reading.stamps == ["2026-03-01T10:00:00Z", "2026-03-01T10:00:01.500Z"]
    first, second = reading.events
    assert first.items() >= {"type": "line", "message": "link up", "port": 22, "trace_id": "5b8e"}.items()
    assert second.items() >= {"type": "order.paid", "service.name": "shop", "items": [True]}.items()


@pytest.mark.parametrize("name", ["docker", "cri"])
def test_container_logs_join_traces_and_cut_lines(name):
    reading = read(SAMPLES[name])
    assert (reading.types, reading.lines) == (["line", "login"], [1, 3])
    assert reading.stamps == ["2026-03-01T10:00:00.123456Z", "2026-03-01T10:00:01Z"]
    assert reading.events[0]["message"] == "panic: Åsa\n\tmain.go:3"
    assert (reading.events[1]["user"], reading.events[1]["stream"]) == ("bob", "stdout")


def test_an_answer_that_wraps_its_events():
    items = '"items": [{"time": 1, "type": "a"}, {"time": 2, "type": "b"}]'
    assert read(f'{{"total": 2, {items}}}').types == ["a", "b"]
    assert read(f'{{"type": "order", {items}}}').types == ["order"]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_wrapper_beyond_the_limit_of_a_record_is_streamed(indent):
    large = {"total": 50, "items": [{"time": n, "type": "a", "v": "y" * 100_000} for n in range(50)]}
    small = {"items": [{"time": 50, "type": "b"}]}
    text = "".join(json.dumps(each, indent=indent) + "\n" for each in ({**large, "more": [{"a": 1}]}, small))
    reading = read(text)
    assert (reading.column("time"), reading.unreadable) == (list(range(51)), [])
    assert read_with_restart(text.encode(), 4_900_000).outcome() == reading.outcome()
    assert read(json.dumps({"type": "order", **large}, indent=indent) + '\n{"type": "b"}').skipped == [1]
