import pytest

from spa.formats.edn_values import edn_values
from tests.formats.reading import read
from tests.formats.samples import SAMPLES


def test_an_edn_history():
    reading = read(SAMPLES["edn"])
    assert (reading.types, reading.lines, reading.unreadable) == (["invoke", "info", "ok"], [2, 4, 6], [])
    assert reading.column("value") == [[1, None], {"n1": ["n3", "Åsa"]}, [0.5, 2, "}", "2026"]]
    assert reading.column("process") == [0, "nemesis", 0]
    assert reading.times == [1500, 2500, 3500]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (":a/b", "a/b"),
        ("java.net.Socket$1", "java.net.Socket$1"),
        ('"a\\n\\"\\u00e9\\ud83d\\ude00;"', 'a\n"é😀;'),
        ("[-1 +2 1.5M 1e3 0x1f true nil ##NaN]", [-1, 2, 1.5, 1000.0, 31, True, None, None]),
        ("123456789012345678901234567890N", "123456789012345678901234567890"),
        ("[\\a \\newline \\u0041]", ["a", "\n", "A"]),
        ("#{3 1 2}", [1, 2, 3]),
        ("{1 2, [3] 4, nil 5}", {"1": 2, "[3]": 4, "null": 5}),
        ("[1 #_ #_ [2] 3 4]", [1, 4]),
        ('#object[Thing 0x1 "x"]', ["Thing", 1, "x"]),
        ("[[:r 1 nil] [:append 1 2]]", [["r", 1, None], ["append", 1, 2]]),
    ],
)
def test_edn_values(text, value):
    assert edn_values(text) == [value]


@pytest.mark.parametrize("damaged", ["{:type}", "{:type :x", "{:type [:x}", "oops"])
def test_a_damaged_map_costs_only_itself(damaged):
    reading = read(f"{{:type :a}}\n{damaged}\n{{:type :b}}\n")
    assert (reading.types, reading.skipped) == (["a", "b"], [2])


def test_jepsens_json_counts_nanoseconds_too():
    assert read('{"index":0,"time":3000000,"type":"invoke","process":0,"f":"read"}\n').times == [3000]


def test_a_jepsen_log():
    reading = read(SAMPLES["jepsen"])
    assert reading.lines == [2, 3, 4]
    assert reading.events[1] == {"type": "info", "process": "nemesis", "f": "start", "value": "Cut off {Åsa"}
    assert reading.events[2] == {
        "type": "info",
        "process": 0,
        "f": "cas",
        "value": [1, 2],
        "error": "timed-out",
    }


@pytest.mark.parametrize(
    "start",
    [
        "",
        "INFO  jepsen.util - ",
        "INFO [2026-03-01 10:00:00,123] jepsen worker 3 - jepsen.util ",
        "2026-03-01 10:00:00,123{GMT}\tINFO\t[jepsen worker 3] jepsen.util: ",
        "2026-03-01 10:00:00,123{GMT}\tINFO\t[jepsen worker 3] jepsen.print: ",
    ],
)
@pytest.mark.parametrize("blank", ["\t", "   "])
def test_the_layouts_of_jepsens_log(start, blank):
    line = start + blank.join(["3", ":ok", ":txn", "[[:r 1 nil]]"])
    assert read(line).events == [{"type": "ok", "process": 3, "f": "txn", "value": [["r", 1, None]]}]


def test_every_line_of_the_porcupine_histories_is_read(shared_data):
    files = sorted((shared_data / "porcupine").glob("*/*"))
    assert len(files) == 56
    for file in files:
        reading = read(file.read_bytes())
        assert len(reading.events) == len(file.read_text().splitlines())
        assert set(reading.types) <= {"invoke", "ok", "fail", "info"}


def test_terms():
    reading = read(SAMPLES["terms"])
    assert reading.events == [
        {"type": "send", "args": ["a", "b"]},
        {"type": "net_failure"},
        {"type": "recv", "args": ["Åsa's", "x. y", {"type": "f", "args": [-1.5, [1, True]]}, {"k": None}]},
        {"type": "login", "user": "bob", "time": 5},
    ]
    assert (reading.lines, reading.times[-1]) == ([2, 2, 3, 5], 5_000_000)
    assert read("[a, b(1)].\n").types == ["a", "b"]


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        ("send(a, b)", "does not end in a full stop"),
        ("send(a b).", "expected `,` or `)`, and found 'b'"),
        ("send(X).", "would be a variable"),
        ("send('a).", "a quote is not closed"),
        ("42.", "expected a term"),
    ],
)
def test_a_damaged_term_costs_only_itself(damaged, cause):
    reading = read(f"a(1).\n{damaged}\nb.\n")
    assert (reading.types, reading.skipped) == (["a", "b"], [2])
    assert cause in reading.unreadable[0][1]


def test_sentences_are_not_terms():
    assert read("starting up.\ndone.\nall is well.\n").format == "text"


@pytest.mark.parametrize("value", ["[1 2]", "[[1] 2]", "(1 2)", "#{1 2}"])
@pytest.mark.parametrize(
    "line", ["INFO  jepsen.util - 0\t:ok\t:cas\t%s\n", "{:type :ok, :f :cas, :value %s}\n"]
)
def test_equal_lines_give_events_that_share_nothing(line, value):
    first, second, third = read(line % value * 3).events
    for spoilt in (first, second):
        while type((innermost := spoilt["value"])[0]) is list:
            spoilt["value"] = innermost[0]
        innermost.clear()
    assert third["value"] == read(line % value).events[0]["value"] == edn_values(value)[0]


def test_printed_maps_are_read_alike_among_others():
    entries = ['"a, b"', '"}"', '"x;#"', '"a\\"b"', "007", "[1, 2]", "{:a 1}", "1 ; c\n", '""', "nil"]
    reading = read("".join(f" {{:type :a, :value {each}}}\n" for each in entries * 2))
    assert reading.column("value") == [edn_values(each)[0] for each in entries * 2]
    assert reading.lines == [number for number in range(1, 23) if number not in (9, 20)]
