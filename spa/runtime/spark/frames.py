"""A DataFrame's rows to events, and reports to a DataFrame."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import Any

import pyarrow
from pyarrow.compute import binary_join_element_wise, run_end_encode
from pyspark import TaskContext
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, functions

from spa.errors import InputError
from spa.events import Event, EventBatch, Unreadable
from spa.formats import Decoder, Normaliser
from spa.formats.arrow.reader import ArrowReader
from spa.formats.arrow.values import binary_array
from spa.formats.choices import Choices
from spa.formats.json.envelopes import listed
from spa.formats.messages import decode_message, one_object
from spa.formats.records import Records
from spa.runtime.spark.rows import ROWS, RowMaker
from spa.runtime.spark.sorting import Origin
from spa.runtime.spark.work import Work, unhurried_collection

UNNAMED = "<spark>"
KAFKA_COLUMNS = {"value", "topic", "partition", "offset"}
EXACT_TIMES = {
    "timeZone": "UTC",
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
    "ignoreNullFields": "true",
}
PLAIN_TYPES = {"string", "boolean", "byte", "short", "integer", "long", "float", "double", "date", "void"}
PLAIN_TYPES |= {"timestamp", "timestamp_ntz"}
ENVELOPE_FIELDS = {"resourceLogs", "__REALTIME_TIMESTAMP", "log"}
"""A record with one of these may be a wrapping, which the reader of JSON takes off."""
REPORT_FIELDS = "id string, kind string, query string, key string, time string, message string"


def routed(frame: DataFrame, work: Work) -> DataFrame:
    """Kafka's messages and the lines of text files are read as spa reads them. Any other row is one event."""
    if KAFKA_COLUMNS.issubset(frame.columns):
        messages = frame.select(
            functions.col("topic").cast("string"),
            functions.col("partition").cast("long"),
            functions.col("value").cast("binary"),
            functions.col("offset").cast("long"),
        )
        return messages.where("value is not null").mapInArrow(partial(_read_messages, work), ROWS)
    if frame.dtypes in ([("value", "string")], [("value", "binary")]):
        text = functions.col("value")
    elif _has_plain_columns(frame):
        return _with_origins(frame, "*").mapInArrow(partial(_read_tables, work), ROWS)
    else:
        text = functions.to_json(functions.struct("*"), EXACT_TIMES)
        work = work._replace(reading=work.reading._replace(format="jsonl"))
    return _with_origins(frame, text).mapInArrow(partial(_read_lines, work), ROWS)


def _has_plain_columns(frame: DataFrame) -> bool:
    """Whether a row is the same event by its columns as by its JSON, from which a report's id is made."""

    def is_plain(kind: Any) -> bool:
        if kind.typeName() == "struct":
            return len(set(kind.names)) == len(kind) and all(is_plain(each.dataType) for each in kind)
        return is_plain(kind.elementType) if kind.typeName() == "array" else kind.typeName() in PLAIN_TYPES

    return is_plain(frame.schema) and ENVELOPE_FIELDS.isdisjoint(frame.columns)


def _with_origins(frame: DataFrame, content: Any) -> DataFrame:
    """Two columns come first, which name the file and its piece."""
    try:
        file, start = functions.input_file_name(), functions.input_file_block_start()
        return frame.select(file.alias("$file"), start.alias("$start"), content)
    except AnalysisException:  # a join has no one file
        return frame.select(functions.lit("").alias("$file"), functions.lit(-1).alias("$start"), content)


def as_reports(frame: DataFrame) -> DataFrame:
    """The fields that most reports have become columns, beside the whole report as JSON."""
    parsed = frame.select(functions.from_json("report", REPORT_FIELDS).alias("fields"), "report")
    columns = parsed.select("fields.*", "report")
    return columns.withColumn("time", functions.col("time").try_cast("timestamp"))


def _runs(tables: Iterator[Any]) -> Iterator[tuple[tuple[str, int], Any]]:
    """Cuts the tables where either of the first two columns changes, and gives their values and the rest."""
    for table in filter(len, tables):
        names, numbers, rest = table.column(0), table.column(1), table.select(range(2, table.num_columns))
        ends = {end for each in (names, numbers) for end in run_end_encode(each).run_ends.to_pylist()}
        for start, end in pairwise([0, *sorted(ends)]):
            yield (names[start].as_py(), numbers[start].as_py()), rest.slice(start, end - start)


def _pieces(tables: Iterator[Any]) -> Iterator[tuple[Origin, Iterator[Any]]]:
    for (file, start), runs in groupby(_runs(tables), itemgetter(0)):
        origin = Origin(file, start) if file else Origin(UNNAMED, TaskContext.get().partitionId())
        yield origin, (table for _, table in runs)


class _FrameRowMaker(RowMaker):
    """A DataFrame of reports has no summary, so what a reader took for the time and zone is a notice."""

    def __init__(self, work: Work) -> None:
        super().__init__(work)
        self._choices = Choices()

    def rows(self, batch: EventBatch, source: str, part: int) -> Iterator[Any]:
        # With the words in its code, each is told once, whichever task or micro-batch meets it.
        news = self._choices.add(batch.choices)
        batch.notes = [*batch.notes, *((f"reading {words}", f"{name}: {words}") for name, words in news)]
        return super().rows(batch, source, part)


@unhurried_collection
def _read_tables(work: Work, tables: Iterator[Any]) -> Iterator[Any]:
    maker = _FrameRowMaker(work)
    for origin, own in _pieces(tables):
        reader = ArrowReader(Normaliser(origin.source, work.reading, work.program.line_rules), work.interest)
        for batch in _unless_faulty(work, origin.source, chain.from_iterable(map(reader.batches, own))):
            yield from maker.rows(batch, *origin)
    yield from maker.finish()


@unhurried_collection
def _read_lines(work: Work, tables: Iterator[Any]) -> Iterator[Any]:
    maker = _FrameRowMaker(work)
    for origin, own in _pieces(tables):
        for batch in _unless_faulty(work, origin.source, _decoded(work, origin.source, own)):
            yield from maker.rows(batch, *origin)
    yield from maker.finish()


def _decoded(work: Work, source: str, tables: Iterator[Any]) -> Iterator[EventBatch]:
    decoder = Decoder(source, work.reading, work.program.line_rules, work.interest)
    for table in tables:
        yield from decoder.feed(_as_in_a_file(table.column(0)))
    yield from decoder.close()


def _as_in_a_file(lines: Any) -> bytes:
    """Each line with its end. A null is an empty line."""
    nothing, end = binary_array([b"", b"\n"], is_text=False).cast(pyarrow.large_binary())
    ended = binary_join_element_wise(lines.cast(end.type), nothing, end, null_handling="replace")
    _, offsets, data = ended.buffers()
    text: bytes = data[: memoryview(offsets).cast("q")[len(ended)]].to_pybytes()
    return text


def _unless_faulty(work: Work, source: str, batches: Iterator[EventBatch]) -> Iterator[EventBatch]:
    try:
        yield from batches
    except InputError as error:
        # A stream that stopped here would meet the same rows at each restart.
        if not work.settings.tolerant or work.reading.strict:
            raise
        cause = str(error).removeprefix(source).lstrip(":0123456789 ")
        yield EventBatch.empty(unreadable=[Unreadable(source, 1, f"the rest is skipped: {cause}")])


@unhurried_collection
def _read_messages(work: Work, tables: Iterator[Any]) -> Iterator[Any]:
    maker, line_rules = _FrameRowMaker(work), work.program.line_rules
    for (topic, partition), table in _runs(tables):
        source = f"{topic}/{partition}"
        payloads, offsets = table.column(0).to_pylist(), table.column(1).to_pylist()
        batch = _plain_objects(work, source, topic, payloads, offsets)
        if batch is None:
            batch = EventBatch.joined(
                [
                    decode_message(payload, topic, work.reading, line_rules, source=source, line=offset)
                    for payload, offset in zip(payloads, offsets, strict=True)
                ]
            )
        # A partition may be read by several tasks, and only its offsets order them.
        yield from maker.rows(batch, source, offsets[0])
    yield from maker.finish()


def _plain_objects(
    work: Work, source: str, topic: str, payloads: list[bytes], offsets: Any
) -> EventBatch | None:
    """The usual messages, each one JSON object, all at once."""
    events = []
    for payload in payloads:
        event = None if work.reading.decoder else one_object(payload, work.reading)
        if event is None or (b"[" in payload and _holds_events(event, work)):
            return None
        event["topic"] = topic
        events.append(event)
    normaliser = Normaliser(source, work.reading, work.program.line_rules, live=True)
    normaliser.default_type = topic
    batch = normaliser.settled(Records(events, offsets), len(events))
    return batch if normaliser.times.undecided is None else None


def _holds_events(event: Event, work: Work) -> bool:
    try:
        return listed(event, work.reading, any_name=False) is not None
    except ValueError:
        return False
