"""JSON whose records are not yet events: the journal, OpenTelemetry logs, lists, traces and histories."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from spa.events import Event, Micros
from spa.events.epochs import from_epoch
from spa.events.iso import iso
from spa.formats.blocks import without_colours
from spa.formats.options import TIME_FIELDS, TYPE_FIELDS, ReadOptions
from spa.formats.records import Parser, Records
from spa.formats.time_fields import date_field, history_times, is_operation

_JOURNAL_FIELDS = (
    ("host", ("_HOSTNAME",)),
    ("program", ("SYSLOG_IDENTIFIER", "_COMM")),
    ("pid", ("_PID", "SYSLOG_PID")),
    ("unit", ("_SYSTEMD_UNIT",)),
    ("message", ("MESSAGE",)),
)
_OTLP_FIELDS = (("severity", "severityText"), ("trace_id", "traceId"), ("span_id", "spanId"))
_LISTS_OF_EVENTS = ("Records", "records", "events", "traceEvents", "logEvents")
WRAPPERS = (*_LISTS_OF_EVENTS, "data", "items", "results", "entries", "logs", "rows", "value")
_NULL_MESSAGE = (
    "the journal gives no message for this entry, as it does for long ones; export it with `journalctl --all`"
)
SHAPE_ERRORS = (AttributeError, TypeError, ValueError, KeyError, OverflowError)


class Enveloped(Parser):
    """A parser whose first record shows what kind they all are."""

    remembered: tuple[str, ...] = ("envelope",)
    envelope: str | None = None

    def envelope_of(self, record: Event) -> str:
        if "__REALTIME_TIMESTAMP" in record:
            return "journal"
        if "resourceLogs" in record:
            return "otlp"
        if _is_trace(record) or "traceEvents" in record:
            return "trace"
        with suppress(ValueError):
            if listed(record, self.options) is None:
                return "history" if is_operation(record) else ""
        return "list"

    def opened(self, records: Records) -> Records:
        if self.envelope is None and records.events:
            self.envelope = self.envelope_of(records.events[0])
        if self.envelope == "journal":
            for event, line in zip(records.events, records.lines, strict=True):
                if event.get("MESSAGE", "") is None:
                    records.remarks.append((line, "no_message", _NULL_MESSAGE))
                _from_journal(event)
        elif self.envelope == "otlp":
            cause = "it is not an OpenTelemetry export of logs, or too large a one"
            return _unpacked(records, otlp_events, cause)
        elif self.envelope in ("list", "trace"):
            records = _unpacked(
                records, self._unwrapped, "it wraps too many events, each with too many fields"
            )
        if self.envelope == "history" and not self.options.time_format:
            records.times = history_times(records.events, self.times)
        elif self.envelope == "trace" and not self.options.time_format:
            records.times = list(map(_trace_time, records.events))
            self.times.taken["trace"] = "time from `ts`, in microseconds"
        return records

    def _unwrapped(self, record: Event) -> list[Event]:
        events = listed(record, self.options, is_expected=True)
        return [record] if events is None else events


def listed(
    record: Event, options: ReadOptions, is_expected: bool = False, any_name: bool = True
) -> list[Event] | None:
    """The events of `{"Records": [...]}`, as CloudTrail, devices and the answers of many APIs wrap them.

    An order with its items is one event. A wrapper has times inside, and no type or time outside.
    """
    lists = [
        name
        for name, value in record.items()
        if type(value) is list and all(type(each) is dict for each in value)
    ]
    filled = [name for name in lists if record[name]]
    name = next(
        (name for name in WRAPPERS if name in lists), filled[0] if any_name and len(filled) == 1 else None
    )
    if name is None or options.explode:
        return None
    from spa.formats.exploding import elements

    events: list[Event] = record[name]
    if name != "traceEvents" and (len(record) > 1 or name not in _LISTS_OF_EVENTS):
        given = (options.time_field or "time", options.type_field or "type")
        time_name, type_name = (each if each in record else each.partition(".")[0] for each in given)
        timed = {time_name, *TIME_FIELDS}
        if not record.keys().isdisjoint({type_name, *TYPE_FIELDS, *timed}) or not (events or is_expected):
            return None
        if name not in WRAPPERS and date_field(record, options):
            return None
        undated = [event for event in events if event.keys().isdisjoint(timed)]
        if undated and not (
            (found := date_field(undated[0], options))
            and all(found.partition(".")[0] in each for each in undated)
        ):
            return None
    return elements(record, name, events)


def _is_trace(record: Event) -> bool:
    """Chrome's format, which many profilers write."""
    return (
        type(phase := record.get("ph")) is str and len(phase) == 1 and ("pid" in record or "name" in record)
    )


def _trace_time(event: Event) -> Micros | None:
    value = event.get("ts")
    return round(value) if isinstance(value, int | float) and abs(value) < 1e17 else None


def _from_journal(event: Event) -> None:
    event["type"] = "line"
    stamp = event.get("__REALTIME_TIMESTAMP")
    if stamp is not None:
        event["time"] = iso(int(stamp)) if _is_digits(stamp) else stamp
    for name, sources in _JOURNAL_FIELDS:
        value = next((event[source] for source in sources if event.get(source) is not None), None)
        if type(value) is list and value:
            # Text that is not printable comes as a list of bytes, and a field set twice as a list of texts.
            is_bytes = all(type(item) is int and 0 <= item < 256 for item in value)
            value = (
                without_colours(bytes(value).decode(errors="replace")).rstrip("\0") if is_bytes else value[0]
            )
        if value is not None:
            event[name] = int(value) if name == "pid" and _is_digits(value) else value
    event.pop("MESSAGE", None)


def _is_digits(value: Any) -> bool:
    return type(value) is str and len(value) < 19 and value.isdecimal()


def _unpacked(exports: Records, events_of: Callable[[Event], Iterable[Event]], cause: str) -> Records:
    records = exports.emptied()
    for export, line in zip(exports.events, exports.lines, strict=True):
        try:
            events = list(events_of(export))
        except SHAPE_ERRORS:
            records.skip(line, cause)
            continue
        for event in events:
            records.add(event, line)
    return records


def otlp_events(export: Event) -> Iterator[Event]:
    """Raises one of `SHAPE_ERRORS` if it is not an export of logs."""
    from spa.formats.exploding import MOST_COPIED

    copied = 0
    for group in export["resourceLogs"]:
        resource = _attributes((group.get("resource") or {}).get("attributes"))
        for scope in group.get("scopeLogs") or ():
            for record in scope.get("logRecords") or ():
                copied += len(resource) + 1
                if copied > MOST_COPIED:
                    raise ValueError
                yield _log_record(record, resource)


def _log_record(record: dict[str, Any], resource: dict[str, Any]) -> Event:
    event = {**resource, **_attributes(record.get("attributes"))}
    body = _any_value(record.get("body") or {})
    if type(body) is dict:
        event.update(body)
    elif body is not None:
        event["message"] = body
    event["type"] = record.get("eventName") or event.get("event.name") or event.get("type") or "line"
    stamp = int(record.get("timeUnixNano") or 0) or int(record.get("observedTimeUnixNano") or 0)
    if stamp:
        event["time"] = iso(from_epoch(stamp))
    event.update({name: record[source] for name, source in _OTLP_FIELDS if record.get(source)})
    return event


def _attributes(pairs: Any) -> dict[str, Any]:
    return {str(pair["key"]): _any_value(pair.get("value") or {}) for pair in pairs or ()}


def _any_value(wrapped: dict[str, Any]) -> Any:
    for kind, value in wrapped.items():
        if kind == "arrayValue":
            return [_any_value(item) for item in value.get("values") or ()]
        if kind == "kvlistValue":
            return _attributes(value.get("values"))
        if kind == "intValue":  # written as text, since it may need 64 bits
            with suppress(ValueError):
                return int(value) if -(2**63) <= int(value) < 2**63 else value
        return value
    return None
