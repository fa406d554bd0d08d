"""The compiled reader of EDN and of Jepsen's log must make of any text what plain Python does."""

from random import Random

import pytest

from spa.errors import InputError
from spa.formats import edn_values as edn
from tests.formats.reading import read

pytestmark = pytest.mark.skipif(not edn._native, reason="the reader is not built")

USUAL = [":type", ":ok", ":a/b", "nil", "true", "7", "0", "007", "-3", "1.5", '"x 1 y"', '""', '"Åsa, }"']
RARE = [
    *[
        r'"a\"b"',
        r'"\\"',
        r'"\u00e5\n"',
        r'"😀"',
        r":å",
        r":",
        r"nil?",
        r"0x1F",
        r"1/2",
        r"2N",
        r"##Inf",
        r"#inst",
        r"#a.b/C",
        r"#_",
        r"#_x",
        r"#",
        r'#"a+"',
        r"\a",
        r"\space",
        r"a#b",
    ],
    *("9" * digits for digits in (18, 19, 20)),
    *('"a\nb"', '"a\\\nb"', "; c\n", ":" + "k" * 40, "[" * 60 + "]" * 60, "\x1c", "\xa0", "\0"),
]
DAMAGE = [*'{}[]()"\\#; \n', "#{", ""]


def value(random, depth=0):
    if depth > 3 or random.random() < 0.75:
        return random.choice(RARE if random.random() < 0.1 else USUAL)
    return collection(random, *random.choice(["{}", "[]", "()", ("#{", "}")]), depth)


def collection(random, opener, closer, depth=0):
    gaps = [" "] * 20 + [", ", "\t", "\n", "\r\n ", ""]
    items = [value(random, depth + 1) + random.choice(gaps) for _ in range(2 * random.randrange(4))]
    return opener + "".join(items).rstrip(" ") + closer


def damaged(random, text):
    at = random.randrange(len(text))
    return text if random.random() < 0.7 else text[:at] + random.choice(DAMAGE) + text[at + 1 :]


def both_ways(monkeypatch, reading):
    def outcome():
        try:
            return repr(reading())  # As text, 1 differs from True, and the order of fields shows.
        except (ValueError, InputError) as error:
            return str(error)

    compiled = outcome()
    with monkeypatch.context() as patch:
        patch.setattr(edn, "_native", None)
        return compiled, outcome()


def test_values_are_read_alike(monkeypatch, rounds=3000):
    for seed in range(rounds):
        random = Random(seed)
        text = damaged(random, " ".join(value(random) for _ in range(3)))
        compiled, plain = both_ways(monkeypatch, lambda text=text: edn.edn_values(text))
        assert compiled == plain, text


def test_files_are_read_alike(monkeypatch, rounds=400):
    for seed in range(rounds):
        random = Random(seed)
        ends = ["\n"] * 5 + ["\r\n", "\n ", "\n\n", " ", ",\n"]
        maps = [damaged(random, collection(random, "{:type :ok ", "}")) for _ in range(8)]
        text = random.choice(["%s", "[%s]"]) % "".join(each + random.choice(ends) for each in maps)
        size = random.choice([7, 100, 10_000])
        compiled, plain = both_ways(monkeypatch, lambda text=text, size=size: read(text, size, format="edn"))
        assert compiled == plain, text


def log_line(random):
    def either(usual, *rare):
        return random.choice(rare) if random.random() < 0.1 else usual

    logger = either(
        "jepsen.util", "jepsen.", "jepsen.a-b_c", "jepsen.å", "jepsen." + "x" * 61, "jepsen.x jepsen.y"
    )
    start = either(
        "INFO  ", "", " ", "1 :ok :x ", ":a :ok :x ", "2026-01-01 12:00:00 INFO [jepsen worker 1] "
    )
    parts = [
        either(start + logger + either(" - ", ": ", " ", " -", " -  "), "", " ")
        + either("3", ":nemesis", "9" * 19),
        either(":ok", ":invoke", ":info", ":okay", "ok"),
        either(":read", "read", ":", ":a/b", ":cas?", ":é"),
        either(value(random), "", "1 2", "nil\t:timeout"),
    ]
    return damaged(random, "".join(each + either("\t", " ", "  \t", "") for each in parts).rstrip("\t"))


def test_logs_are_read_alike(monkeypatch, rounds=400):
    for seed in range(rounds):
        random = Random(seed)
        text = "\n".join(log_line(random) for _ in range(10))
        compiled, plain = both_ways(monkeypatch, lambda text=text: read(text, format="jepsen"))
        assert compiled == plain, text


def test_it_takes_the_usual_lines_of_a_log():
    starts = [
        "",
        "INFO  jepsen.util - ",
        "2026-01-01 12:00:00,000{GMT}\tINFO\t[jepsen worker 3] jepsen.util: ",
    ]
    lines = [*(f"{start}3\t:ok\t:cas\t[1 2]" for start in starts), "INFO  jepsen.core - Done"]
    event = {"type": "ok", "process": 3, "f": "cas", "value": [1, 2]}
    assert edn.log_lines("\n".join(lines)) == [event, event, event, lines[-1]]


def test_it_takes_the_lines_of_a_usual_history():
    line = '{:index 1, :type :ok, :f :txn, :value [[:r 1 #{2 1}] [:append 1.5 "a\\n"]], :error {1 nil}}'
    event = {"index": 1, "type": "ok", "f": "txn", "value": [["r", 1, [1, 2]], ["append", 1.5, "a\n"]]}
    text = f"{line}\r\n {line}\n; the end"
    found = [event | {"error": {"1": None}}] * 2
    assert edn.usual_maps(text, 0) == (found, len(line) + 3, 2 * len(line) + 3)
