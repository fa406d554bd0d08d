"""Input past a limit costs only its own record. With a cost worse than linear, these tests would not end."""

import bz2
import tracemalloc
from itertools import islice

import orjson
import pytest

from spa.errors import InputError
from spa.formats.options import MAX_DEPTH, MAX_RECORD, TOO_DEEP, TOO_LONG
from spa.language.lines import LineRule, LineRules
from tests.formats.reading import Reading, decoder_for, read

AROUND = {
    "jsonl": ('{"type":"a"}\n', '{"type":"x","v":"', '"}\n', '{"type":"b"}\n'),
    "json": ('[{"type":"a"},\n', '{"type":"x","v":"', '"},\n', '{"type":"b"}]\n'),
    "csv": ("type,v\na,1\n", 'x,"', '"\n', "b,2\n"),
    "edn": ("{:type :a}\n", '{:type :x :v "', '"}\n', "{:type :b}\n"),
    "terms": ("a.\n", 'x("', '").\n', "b.\n"),
    "logfmt": ("type=a\n", "type=x v=", "\n", "type=b\n"),
}


@pytest.mark.parametrize("name", AROUND)
def test_an_endless_line_is_skipped_in_bounded_memory(name):
    first, opening, closing, last = (part.encode() for part in AROUND[name])
    decoder, reading, filler = decoder_for(format=name), Reading(), b"y" * 2**20
    tracemalloc.start()
    for data in (first, opening, *[filler] * 50, closing, last):
        reading.take(decoder.feed(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    reading.take(decoder.close())
    line = first.count(b"\n") + 1
    assert (reading.types, reading.lines[-1], reading.unreadable) == (
        ["a", "b"],
        line + 1,
        [(line, TOO_LONG)],
    )
    assert peak < 10 * MAX_RECORD


@pytest.mark.parametrize("name", AROUND)
def test_a_record_just_within_the_limit_is_read(name):
    first, opening, closing, last = AROUND[name]
    assert read(first + opening + "y" * (MAX_RECORD - 30) + closing + last).types == ["a", "x", "b"]


def test_strict_refuses_an_endless_line_before_it_ends():
    with pytest.raises(InputError, match="input:1: it is longer"):
        Reading().take(decoder_for(strict=True).feed(b"y" * 2 * MAX_RECORD))


@pytest.mark.parametrize(
    ("name", "opening", "closing"),
    [
        ("jsonl", '{"v":', "}\n"),
        ("json", '{"v":', "},\n"),
        ("edn", "{:v ", "}\n"),
        ("terms", "event{v:", "}.\n"),
    ],
)
def test_nesting(name, opening, closing):
    first, _, _, last = AROUND[name]
    for depth in (MAX_DEPTH, 2000, 100_000):
        reading = read(first + opening + "[" * depth + "]" * depth + closing + last, format=name)
        assert (reading.types, reading.unreadable) == (["a", "b"], [(2, TOO_DEEP)])
    deepest = read(
        first + opening + "[" * (MAX_DEPTH - 1) + "]" * (MAX_DEPTH - 1) + closing + last, format=name
    )
    assert orjson.loads(orjson.dumps(deepest.events))[1]["type"] == "event"


@pytest.mark.parametrize("text", ["[" * 100_000 + "]" * 100_000, '{"a":' * 100_000], ids=["lists", "objects"])
def test_a_file_that_is_nothing_but_nesting(text):
    with pytest.raises(InputError, match="nested deeper"):
        read(text)


@pytest.mark.parametrize("size", [2**20, MAX_RECORD + 2**19])
def test_holes_of_zeros(size):
    event = b'{"type":"a"}\n'
    reading = read(bytes(size) + event + bytes(size) + event + event[:5] + bytes(size) + event + bytes(size))
    assert (reading.lines, reading.skipped, reading.lines_read) == ([1, 2, 3], [3], 3)


def test_a_decompression_bomb_comes_out_in_pieces():
    bomb = bz2.compress(b"y" * 2**22) * 10_000
    assert Reading().take(islice(decoder_for().feed(bomb), 200)).unreadable == [(1, TOO_LONG)]


def test_a_header_has_a_limit():
    with pytest.raises(InputError, match="header is limited to 100,000 characters"):
        read("type," + "n," * 60_000 + "\na,1\n", format="csv")


def test_repeats_come_out_in_pieces_and_have_a_limit():
    line = "Mar  3 10:00:01 h a: message repeated {} times: [ x]\n"
    batches = decoder_for().feed(line.format(100_000).encode() * 2000)
    assert [len(batch.events) for batch in islice(batches, 3)] == [20_000] * 3
    reading = read(line.format(2) + line.format(10**12))
    assert (reading.lines, reading.skipped) == ([1, 1], [2])


def test_a_stack_trace_without_end_is_cut():
    assert read("head\n" + " x\n" * 1002).lines == [1, 1002, 1003]


@pytest.mark.parametrize(
    ("text", "is_regex"),
    [
        ("(?P<a>(a+)+)b$", True),
        ("<a:text> <b:text> <c:text> <d:text> <e:text> <f:text> b", False),
        ("<_>a<_>a<_>a<_>ab", False),
    ],
)
def test_rules_built_to_backtrack(text, is_regex):
    rules = LineRules([LineRule("x", text, is_regex)])
    messages = [f"ab b {unit * size}!" for unit in ("a", "a ") for size in (30, 60, 190, 300_000)]
    assert read("\n".join(messages), rules=rules).types == ["line"] * 8
