"""Gives reports their ids and their order, and limits the rate of notices.

Each query takes a whole batch of events before the next query does. The order of causes is
restored here, by sorting.
"""

from functools import cache
from operator import itemgetter
from typing import Any

import orjson

from spa.events import SECOND, Micros, Record, clock_of
from spa.events.iso import iso, place_of

Report = dict[str, Any]
Cause = tuple[Any, ...]
"""Sorts as causes happen: the clock, then one of the phases below, then position."""
BEFORE_EVENTS, EVENT, DEADLINE, PERIOD, CLEAR = -1, 0, 1, 2, 3
FOREVER = 1 << 128
"""Beyond every time, and every position: on Spark a position has a time in it."""
FIRST: Cause = (-FOREVER, 0, 0)
AT_END: Cause = (FOREVER, 0, 0)
AT_VERY_END: Cause = (FOREVER * 2, 0, 0)
AFTER_QUERIES = 1 << 30
"""A table's index, by which its notices come after the queries' reports of the same event."""

NOTICES_AT_FIRST = 10
NOTICE_INTERVAL: Micros = 600 * SECOND
MOST_IDS_REMEMBERED = 10_000


def when(time: Micros | None) -> str | None:
    return None if time is None else iso(time)


class EncodedReport(dict[str, Any]):
    """A report with the JSON that was made for its id. Whoever changes it must set that to None."""

    __slots__ = ("json",)
    json: bytes | None


@cache
def _blake2b() -> Any:
    try:
        from _blake2 import blake2b  # The very class that hashlib gives, once it has loaded OpenSSL.
    except ImportError:
        from hashlib import blake2b

    return blake2b


def _hexdigest(data: bytes) -> str:
    text: str = _blake2b()(data, digest_size=10).hexdigest()
    return text


def digest(content: Any) -> str:
    try:
        return _hexdigest(orjson.dumps(content, default=str, option=orjson.OPT_NON_STR_KEYS))
    except TypeError:
        return _hexdigest(ascii(content).encode())


class Ids:
    """A report's id is a digest of its content. Equal reports in a row are numbered."""

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._opening = len(orjson.dumps([stream.encode(errors="replace").decode()]))
        self.moment: Any = None
        self.given: dict[str, int] = {}

    def give(self, report: EncodedReport, salt: Any = None) -> EncodedReport:
        """Its first two fields are `kind` and an empty `id`."""
        content = [self._stream, report, salt]
        try:
            data = orjson.dumps(content, default=str)
            made = _hexdigest(data)
        except TypeError:
            data, made = None, digest([self._stream, dict(report), salt])
        moment = report.get("time") or (report.get("end") or report.get("at") or {}).get("line")
        if moment != self.moment or len(self.given) >= MOST_IDS_REMEMBERED:
            self.moment, self.given = moment, {}
        repeats = self.given[made] = self.given.get(made, 0) + 1
        made = report["id"] = made if repeats == 1 else digest([made, repeats])
        report.json = data and data[self._opening : data.rfind(b",")].replace(
            b'"id":""', b'"id":"%b"' % made.encode(), 1
        )
        return report


class Outbox:
    def __init__(self, stream: str, timed: bool) -> None:
        self.stream = stream
        self.timed = timed
        """Whether any query has deadlines. If none has, position alone orders the causes."""
        self.clock: Micros = 0
        """Where the clock last stood, for what happens at the end of the input."""
        self.entries: list[tuple[Cause, Report]] = []
        self.emitted: list[tuple[Cause, Record]] = []
        self.emitter: Cause | None = None
        """While an emitted event is fed: its cause, which stands in for the event itself."""
        self.notices: dict[str, list[Any]] = {}
        """For each code: how many there were, how many are untold, and the time of the last one sent."""
        self.deferred: list[tuple[Cause, str, str, Any, Micros | None]] | None = None
        """In a shard, notices wait here, since their rate is limited for all shards together."""
        self._untaken: dict[str, Cause] = {}
        """The order of each `not_a_number` notice that is still here."""

    def cause(self, record: Record) -> Cause:
        return self.cause_at(clock_of(record[2]), record[0])

    def cause_at(self, clock: Micros, position: int) -> Cause:
        return self.emitter or (clock if self.timed else 0, EVENT, position)

    def notice(self, order: Cause, code: str, message: str, at: Any, clock: Micros | None) -> None:
        """A code that is followed by a blank and a subject is told once for that subject."""
        if self.deferred is not None:
            self.deferred.append((order, code, message, at, clock))
            return
        if " " in code:
            if code not in self.notices:
                self.notices[code] = [1, 0, clock]
                self._send(order, code.partition(" ")[0], message, at, 1)
            return
        tally = self.notices.setdefault(code, [0, 0, clock])
        tally[0] += 1
        count, untold, last = tally
        has_rested = clock is not None and last is not None and clock - last >= NOTICE_INTERVAL
        if count <= NOTICES_AT_FIRST or has_rested or count in (100, 1000) or count % 10_000 == 0:
            self._send(order, code, message + (f" ({untold:,} more left out)" if untold else ""), at, count)
            tally[1:] = 0, clock
        else:
            tally[1] += 1

    def not_a_number(self, field: str, text: str, record: Record, cause: Cause | None = None) -> None:
        """A comparison or an aggregate has met text where it needs a number.

        Each query takes a whole batch in turn, so a later one may still find an earlier line.
        """
        code, order = f"not_a_number {field}", (*(cause or self.cause(record)), -1, field)
        if code in self.notices:
            if order >= (told := self._untaken.get(code, order)):
                return
            self.entries = [entry for entry in self.entries if entry[0] != told]
            del self.notices[code]
        from spa.engine.audits import shown

        at = place_of(record)
        message = (
            f"{at['source']}:{at['line']}: `{field}` is {shown(text)}, which is no number: "
            "such values fail every comparison, and aggregates leave them out"
        )
        self.notice(order, code, message, at, None)
        self.notices.setdefault(code, [1, 0, None])
        self._untaken[code] = order

    def tell_untold(self) -> None:
        for code, tally in self.notices.items():
            if tally[1]:
                self._send(AT_END, code, f"{tally[1]:,} more `{code}` notices were left out", None, tally[0])
                tally[1] = 0

    def _send(self, order: Cause, code: str, message: str, at: Any, serial: int) -> None:
        report = {"kind": "notice", "id": "", "code": code, "message": message, "at": at}
        report["id"] = digest([self.stream, report, serial])
        self.entries.append((order, report))

    def take(self, before: Cause | None = None) -> list[tuple[Cause, Report]]:
        entries, self.entries = self.entries, []
        self._untaken.clear()
        entries.sort(key=itemgetter(0))
        if before is not None:
            self.entries = [entry for entry in entries if entry[0] >= before]
            del entries[len(entries) - len(self.entries) :]
        return entries
