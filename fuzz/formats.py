"""Fuzzes the readers with atheris.

usage: python -m fuzz.formats TARGET [libFuzzer options, such as -max_total_time=180]

TARGET is a format, `detect`, `message`, `times` or `lines`. The corpus grows in build/fuzz/TARGET.
"""

import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spa"]):
    from spa.events.iso import iso
    from spa.events.stamps import stamp_in
    from spa.events.times import TimeReader
    from spa.formats import FORMATS, ReadOptions, decoder
    from spa.formats.messages import decode_message
    from spa.formats.registry import parser_class
    from spa.language.lines import LineRule, LineRules

    for name in FORMATS:
        parser_class(name)
    for name in ("logs.pairs", "logs.access", "logs.syslog_lines"):
        import_module(f"spa.formats.{name}")

import orjson

from tests.formats.reading import check_any_input, read, scanned_lines
from tests.formats.samples import ENVELOPES, INNER, JOURNAL, OTLP, SAMPLES

TIMES = ["2026-03-01T10:00:00.5+01:00", "Sun Mar  1 10:00:00 CET 2026", "13/04/26 1:05 PM", "1772359200"]
TIMES += [
    "[a] 3. März 2026 10:00:00 -03",
    "23:59:59.5 x\n00:00:01",
    "20260301100000",
    "@4000000067c56f9a00000000",
]
RULES = ["a <b:text> c <d:int>\na x y c 12", "<_>=<v:float>;<w>\nk=1.5;z", "r(?P<n>a+)b?c\nxaac"]
RULES += ["a=<b:int>, <c:float> (<_>)\na=-1, 2e3 (x y)"]
FOUND = ['{"t":{"$date":"2026-03-01T10:00:00Z"},"time":0.5}\n' * 9, "on,tz,a\n2026-03-01 10:00,+0100,x\n" * 9]
FOUND += ['{"id":1,"xs":[{"at":"2026-03-01T10:00:00Z"}]}\n' * 3, '{"ph":"B","pid":1,"ts":5}\n' * 3]
SCANNED_FIELDS = ("user", "tags", "amount", "host", "pid", "message", "status", "path")
USUAL_SYSLOG = "2026-03-01T10:00:00Z h app[1]: a b\n" * 3 + "Mar  1 10:00:00 h app: c\n" * 3


def one_format(name):
    decoder.SAMPLE_SIZE = 0  # so that small inputs reach the parser in many blocks

    def run(data):
        # How lines end is judged from the sample, which is here only the first chunk.
        data = data.replace(b"\r", b" ")
        check_any_input(data, len(data) % 23 + 1, sum(data) % (len(data) + 1), format=name)
        scanned_lines(data + b"\n", SCANNED_FIELDS, len(data) % 200 + 20, format=name)

    return run


def detect(data):
    check_any_input(data, len(data) % 23 + 1, sum(data) % (len(data) + 1))


def message(data):
    batch = decode_message(data, "a/b", ReadOptions(), LineRules())
    orjson.dumps(batch.events)
    assert all(type(event["type"]) is str for event in batch.events)


def times(data):
    values = data.decode(errors="replace").split("\n")
    zone = ("UTC", "Europe/Oslo", "-05:00")[len(data) % 3]
    one_by_one, singly = TimeReader(zone=zone), []
    for value in values:
        with suppress(ValueError):
            if stamp := stamp_in(value):
                TimeReader(zone=zone).read_stamp(stamp)
        with suppress(ValueError):
            singly.append(one_by_one.read(value))
            iso(singly[-1])
    assert TimeReader(zone=zone).column(values) in (None, singly)


def lines(data):
    text, _, line = data.decode(errors="replace").partition("\n")
    try:
        rule = LineRule("x", text.removeprefix("r"), text.startswith("r"))
    except ValueError:
        return
    rules = LineRules([rule])
    if rules.match(line):
        assert all(word in line for word in rule.literals)
    assert LineRules([rule] * 9).match(line) == rules.match(line)
    event, (name, fields) = {"type": "line", "message": line}, rules.match(line) or ("line", {})
    rules.apply([event])
    assert event == {"type": name, "message": line, **fields}
    if line.isprintable():
        events = read(f"Mar  1 10:00:00 h app: {line}\n" * 22, rules=rules, format="syslog", year=2026).events
        assert "repeated" in line or "time" in fields or events[5].items() >= event.items()


def main():
    target = sys.argv.pop(1)
    others = {"detect": detect, "message": message, "times": times, "lines": lines}
    wrapped = [
        "".join(map(wrap, ["up", "up", text] * 2)) for wrap in ENVELOPES.values() for text in INNER.values()
    ]
    seeds = {"times": TIMES, "lines": RULES}.get(
        target, [*SAMPLES.values(), JOURNAL, OTLP, USUAL_SYSLOG, *wrapped, *FOUND]
    )
    corpus = Path("build/fuzz", target)
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds):
        (corpus / f"seed-{index}").write_text(seed, encoding="utf-8")
    options = ["-max_len=1500", "-timeout=10", f"-artifact_prefix={corpus}-"]
    run = one_format(target) if target in FORMATS else others[target]
    atheris.Setup([sys.argv[0], *options, *sys.argv[1:], str(corpus)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
