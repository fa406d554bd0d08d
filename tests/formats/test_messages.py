import gzip

import pytest

from spa.errors import InputError
from spa.formats import Normaliser, ReadOptions
from spa.formats.messages import decode_message
from tests.formats.reading import Reading, line_rules

RULES = line_rules(up="online")


def message(payload, **options):
    return Reading().take([decode_message(payload, "site/door", ReadOptions(**options), RULES, line=7)])


@pytest.mark.parametrize(
    ("payload", "events"),
    [
        (b'{"type":"a"}', [{"type": "a"}]),
        (b'{"n":1,"topic":"forged"}', [{"type": "door", "n": 1}]),
        (b'[{"type":"a"},{}]', [{"type": "a"}, {"type": "door"}]),
        (b'{"type":"a"}\r\n{"type":"b"}', [{"type": "a"}, {"type": "b"}]),
        (gzip.compress(b'{"type":"a"}', mtime=0), [{"type": "a"}]),
        (b"21.5", [{"type": "door", "value": 21.5}]),
        (b"OPEN\n", [{"type": "door", "value": "OPEN"}]),
        (b"online", [{"type": "up", "message": "online"}]),
        (b"door is open", [{"type": "line", "message": "door is open"}]),
        (b"", []),
    ],
)
def test_payloads(payload, events):
    reading = message(payload)
    assert reading.events == [{**event, "topic": "site/door"} for event in events]
    assert (reading.times, reading.lines, reading.unreadable) == ([None] * len(events), [7] * len(events), [])


@pytest.mark.parametrize(
    "payload",
    [b'{"type":', b"{broken", b"\x00\x01\x02\xff", b"[" * 5000, b'{"time":"03/04/2026"}', b"{}\n" * 100_001],
    ids=lambda payload: repr(payload[:12]),
)
def test_a_bad_payload_is_unreadable_or_under_strict_an_error(payload):
    reading = message(payload)
    assert (reading.events, reading.skipped) == ([], [7])
    with pytest.raises(InputError):
        message(payload, strict=True)


def test_events_from_a_program_are_left_as_they_were():
    events = [{"ts": 1, "event": "a"}, "text", {"type": "line", "message": "online"}]
    reading = Reading().take([Normaliser("python", ReadOptions(), RULES).batch(events, 5)])
    assert (reading.types, reading.times) == (["a", "up"], [1_000_000] * 2)
    assert (reading.lines, reading.skipped) == ([5, 7], [6])
    assert events == [{"ts": 1, "event": "a"}, "text", {"type": "line", "message": "online"}]
