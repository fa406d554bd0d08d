"""What holds for every format: however bytes are packed, encoded, cut or damaged."""

import bz2
import gzip
import lzma
import random
import sys

import pytest

from spa.errors import InputError, StateError, UsageError
from spa.formats import FORMATS, decoder
from tests.formats.reading import Reading, check_any_input, decoder_for, read, read_with_restart
from tests.formats.samples import JOURNAL, OTLP, SAMPLES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd.compress}
SAVINGS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 without mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crlf twice over": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text[:-1].encode(),
    "zeros first": lambda text: bytes(5000) + text.encode(),
    "packed utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    **{name: lambda text, pack=pack: pack(text.encode()) for name, pack in PACKERS.items()},
}
every_format = pytest.mark.parametrize("name", FORMATS)


@pytest.fixture
def small_sample(monkeypatch):
    """The parser then meets small inputs in many blocks, as it does large ones."""
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 0)


@every_format
def test_the_format_is_recognised_by_content(name):
    assert read(SAMPLES[name]).format == {"tsv": "csv"}.get(name, name)


@every_format
def test_every_way_of_saving_gives_the_same_events(name):
    plain = read(SAMPLES[name])
    assert plain.events
    for saving, save in SAVINGS.items():
        assert read(save(SAMPLES[name])).outcome() == plain.outcome(), saving


@every_format
@pytest.mark.parametrize("saving", ["utf-8 mark", "utf-16", "windows-1252", "crlf", "gzip"])
def test_a_restart_or_a_cut_at_any_byte_changes_nothing(name, saving, small_sample):
    data = SAVINGS[saving](SAMPLES[name])
    whole = read(data, format=name).outcome()
    assert read(data, 1, format=name).outcome() == whole
    for cut in range(0, len(data) + 1, 3):
        assert read_with_restart(data, cut, format=name).outcome() == whole, cut


@every_format
def test_damaged_input_gives_sound_events_or_a_clear_error(name, small_sample):
    chance = random.Random(name)
    seeds = [SAMPLES[name], *([JOURNAL, OTLP] if name.startswith("json") else [])]
    for _ in range(120):
        data = bytearray(chance.choice(seeds).encode())
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            data[at : at + chance.randrange(4)] = chance.choice(
                [b"", *(bytes([b]) for b in b'\n"{}[,\\ 9\xff')]
            )
        check_any_input(bytes(data), chance.randint(1, 40), chance.randrange(len(data)), format=name)


@pytest.mark.parametrize("name", PACKERS)
def test_packed_streams_may_follow_one_another(name):
    pack = PACKERS[name]
    assert read(pack(b'{"type":"a"}\n') + pack(b'{"type":"b"}\n') + bytes(8), 7).types == ["a", "b"]


@pytest.mark.parametrize("name", PACKERS)
def test_packed_data_that_is_cut_short_gives_what_it_can(name):
    pack = PACKERS[name]
    reading = read(pack(b'{"type":"a"}\n') + pack(b'{"type":"b"}\n')[:8])
    assert reading.types == ["a"]
    assert reading.unreadable[-1] == (2, f"the {name} data is cut short")


def test_damaged_packed_data_is_named():
    with pytest.raises(InputError, match="input:1: the gzip data is damaged"):
        read(b"\x1f\x8b\x08" + bytes(7) + b"\xff" * 50)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PK\x03\x04\x14\0\0\0" + bytes(40), "save it as CSV"),
        (b"LPKSHHRH" + bytes(100), "journalctl"),
        (b"a.log".ljust(257, b"\0") + b"ustar\0" + bytes(300), "tar archive"),
        (random.Random(1).randbytes(5000), "not text"),
        ((b"\7\0\0\0\x12\3\0\0pts/0" + bytes(27) + b"root" + bytes(340)) * 9, "not text"),
    ],
    ids=["zip", "journal", "tar", "noise", "wtmp"],
)
def test_what_is_not_text_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        read(data)


@pytest.mark.parametrize("data", [b"", b"\n\n", b"\xef\xbb\xbf", b"\xff\xfe", bytes(100), b"[]", b" [ ]\n"])
def test_an_empty_input_has_no_events_and_no_faults(data):
    reading = read(data)
    assert (reading.events, reading.unreadable) == ([], [])


def test_a_named_encoding_is_used():
    data = "type,name\na,日本\n".encode("shift_jis")
    assert read(data, 1, encoding="shift_jis").column("name") == ["日本"]


def test_a_stray_byte_costs_no_line_and_is_told_once():
    reading = read(b"caf\xe9 \xc3\x85sa\nna\xefve\n")
    assert reading.column("message") == ["café Åsa", "naïve"]
    assert reading.codes == ["encoding"]


def test_input_of_which_nothing_can_be_read_is_an_error():
    with pytest.raises(
        InputError, match=r"input:1: it is not valid JSON.*nothing in it could be read as jsonl"
    ):
        read("hello\nworld\n", format="jsonl")


def test_strict_names_the_first_fault():
    with pytest.raises(InputError, match="input:4: it is not valid JSON"):
        read(SAMPLES["jsonl"], strict=True)


@pytest.mark.parametrize(
    "options",
    [{"format": "xml"}, {"encoding": "hex"}, {"split": "x"}, {"timezone": "Mars/Base"}, {"year": 0}],
    ids=str,
)
def test_wrong_options_are_refused_at_once(options):
    with pytest.raises(UsageError):
        decoder_for(**options)


def test_a_damaged_state_is_refused():
    with pytest.raises(StateError):
        decoder_for().restore({"format": "jsonl", "offset": 3})


def test_a_live_source_gives_whole_lines_at_once_and_never_half_of_one():
    live = decoder_for(live=True)
    assert Reading().take(live.feed(b'{"ts":1}\n')).times == [1_000_000]
    assert Reading().take(live.feed(b'{"type":"a"}\n{"ty')).times == [None]
    assert Reading().take(live.flush()).events == []
    assert Reading().take(live.feed(b'pe":"b"}\n')).types == ["b"]


def test_a_live_log_gives_its_last_line_when_it_falls_silent():
    live = decoder_for(live=True)
    assert Reading().take(live.feed(b"up\nhal")).events == []
    assert Reading().take(live.flush()).column("message") == ["up"]
    assert live.state()["offset"] == 3


def test_a_later_range_can_be_read_with_the_state_of_the_start():
    rows = [f"2026-03-01T10:00:00Z,a,{n}\n".encode() for n in range(9000)]
    head = decoder_for()
    Reading().take(head.feed(b"time,type,n\n" + b"".join(rows[:5000])))
    worker = decoder_for()
    worker.restore({**head.state(), "line": 8002})
    reading = Reading().take(worker.feed(b"".join(rows[8000:])))
    assert (reading.lines[0], reading.events[0]["n"], len(reading.events)) == (8002, "8000", 1000)
