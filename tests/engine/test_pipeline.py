"""No fast path changes a report: bytes through the whole pipeline, beside what they mean fed plainly."""

import json
from collections import Counter
from datetime import UTC, datetime
from unittest.mock import patch

import pytest

from spa.events import SECOND, Batch
from spa.formats import decoder
from spa.language import compile_text
from spa.monitor import Engine, Settings
from spa.streams import files
from spa.streams.job import Outcome, make_job
from spa.streams.jsonl import encode_lines
from spa.streams.pipeline import run_files
from tests.engine.harness import STRATEGIES, query_for, rules_of, seeds
from tests.engine.spellings import DECOYS, LINE_RULES, JsonWriter, SyslogWriter, in_words
from tests.reference.cases import random_program, random_trace
from tests.reference.patterns import PRELUDE

WRITERS = pytest.mark.parametrize("writer", [JsonWriter, SyslogWriter], ids=["jsonl", "syslog"])
COUNTERS = ("lines", "events", "unreadable", "keyless", "late", "pending", "suppressed", "evicted", "matches")


def spelled(reports):
    """As they are printed, in which `true` is not 1. Notices may differ where lines are passed over."""
    printed = map(json.loads, encode_lines(reports).splitlines())
    return [json.dumps({**each, "id": ""}, sort_keys=True) for each in printed if each["kind"] != "notice"]


def plainly(program, lines, source, expire):
    """No reader, and no strategy but the general one."""
    events, times, numbers, now = [], [], [], None
    for number, line in enumerate(lines, 1):
        now = line.time or now
        events += map(dict, line.events)
        times += [now * SECOND] * len(line.events)
        numbers += [number] * len(line.events)
    skipped = [(source, number, "") for number, line in enumerate(lines, 1) if line.is_unreadable]
    batch = Batch(events, times, [source] * len(events), numbers, lines_read=len(lines), unreadable=skipped)
    engine = Engine(program, Settings(expire=expire), general=True)
    reports = engine.feed(batch) + engine.finish()
    return spelled(reports), [engine.summary()[name] for name in COUNTERS], engine.exit_code


def piped(program, path, pieces, reached, **options):
    """The result and the reports' ids. `reached` counts the fast paths that the readers took."""
    feed = Engine.feed

    def noting(engine, batch):
        reached.update(passed_over=batch.passed_over, kept_as_text=len(batch.texts or ()))
        return feed(engine, batch)

    outcome = Outcome()
    with (
        patch.object(files, "chunks_of", lambda *_: iter(pieces)),
        patch.object(decoder, "SAMPLE_SIZE", 0),  # or the whole of a small file would be one block
        patch.object(Engine, "feed", noting),
    ):
        reports = [
            each for step in run_files(make_job(program, [str(path)], options), outcome) for each in step
        ]
    ids = [each["id"] for each in map(json.loads, encode_lines(reports).splitlines()) if "query" in each]
    return (spelled(reports), [outcome.counts[name] for name in COUNTERS], outcome.exit_code), ids


def cut(random, data):
    """Anywhere, also inside a character."""
    size = random.choice([40, 400, 400, 1500, 4000])
    cuts = sorted(random.choices(range(len(data)), k=1 + len(data) // size))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True) if data[start:end]]


def is_unchanged(random, queries, writer, path):
    """Returns how much of each fast path was used."""
    rules = LINE_RULES + DECOYS * (random.random() < 0.2) + in_words(PRELUDE + rules_of(queries))
    program, reached = compile_text(rules), Counter()
    for _ in range(2):
        lines = writer(random).lines(random_trace(random, random.randint(1, 30)))
        data = (
            "\n".join(line.text for line in lines) + "\n" * (random.random() < 0.8 or not lines[-1].text)
        ).encode()
        path.write_bytes(data)
        year = datetime.fromtimestamp(lines[0].time, UTC).year
        options = {"format": writer.format, "year": year, "expire": random.random() < 0.3}
        wanted, runs = plainly(program, lines, str(path), options["expire"]), []
        for pieces in ([data], cut(random, data), cut(random, data)):
            try:
                runs.append(piped(program, path, pieces, reached, **options))
                assert runs[-1] == (wanted, runs[0][1])
            except Exception as error:
                error.add_note(
                    f"{in_words(rules_of(queries))}\n{options}\n{b'<CUT>'.join(pieces).decode(errors='replace')}"
                )
                raise
        reached["reports"] += len(wanted[0])
    return reached


@WRITERS
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_reports_the_same_from_bytes(strategy, writer, tmp_path):
    reached = Counter()
    for random in seeds(f"bytes {strategy} {writer.format}", 10):
        reached += is_unchanged(random, [query_for(random, strategy)], writer, tmp_path / "input")
    assert reached["reports"]
    assert reached["kept_as_text"] or writer is SyslogWriter
    # These must see every line, unless an `over` clause happens to narrow them.
    assert reached["passed_over"] or strategy in ("check", "sequence")


@WRITERS
@pytest.mark.parametrize("family", ["everyday", "operators"])
def test_whole_programs_report_the_same_from_bytes(family, writer, tmp_path):
    for random in seeds(f"bytes {family} {writer.format}", 12):
        is_unchanged(random, random_program(random, family), writer, tmp_path / "input")
