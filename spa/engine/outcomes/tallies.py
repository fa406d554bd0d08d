"""What a count holds for one key and period, and the report that it makes of that.

Periods by the clock (`counting.py`) and sessions (`sessions.py`) share this.
"""

from collections.abc import Iterable, Iterator, Sequence
from heapq import nsmallest
from typing import Any

from spa.automata.states import Values
from spa.automata.values import MISSING, number, thaw
from spa.deferred import NamedTuple
from spa.engine.compiling import outs_of
from spa.engine.keys import Key, key_fields
from spa.engine.outbox import BEFORE_EVENTS, FOREVER, PERIOD, Cause, when
from spa.engine.outcomes.measuring import Measurer
from spa.engine.runs import Run, last_event
from spa.engine.stored_parts import Part, PartReader, PartWriter
from spa.events import Micros


class Tally:
    __slots__ = ("count", "position", "time")
    count: int
    position: int
    """Of the first match, as `time` is."""
    time: Any


class MeasuredTally(Tally):
    __slots__ = ("aggregator", "last")
    aggregator: Any
    last: Any
    """With `emit`, the last event of the latest match."""


class Contender(NamedTuple):
    order: tuple[Any, ...]
    key: Key
    tally: Any
    given: Values


class Tallier:
    def __init__(self, runner: Any) -> None:
        self.runner = runner
        self.query = query = runner.query
        self.is_measured = bool(
            query.aggregates or query.measures or query.having or query.emit or query.metric
        )
        self.measurer = Measurer(runner, False, runner.settings.max_keys)
        given, outs = self.measurer.given, outs_of(query)
        self.holds = query.having and runner.automaton.guard(
            query.having.condition, given, len(query.aggregates)
        )
        self.key_names = query.report_key
        parts = [names[0] for names in query.per or ()]
        self.bound = [parts.index(var.name) if var.name in parts else -1 for var in outs]
        """For each variable, its place in the key, if `per` has put it there."""
        self.shown = [each.name for each in query.measures if each.is_shown]
        self.ranked = 0
        self.emitter: Any = None
        self.series: Any = None
        if query.emit:
            from spa.engine.outcomes.emitting import Emitter

            self.emitter = Emitter(runner, given)
        # Nothing could ask for the metrics of a run that ends, or of one shard.
        if query.metric and not runner.settings.input_ends:
            from spa.engine.outcomes.series import SeriesTable

            self.series = SeriesTable(runner, self.measurer, self.bindings)

    def new_tally(self, position: int, time: Any) -> Tally:
        if self.is_measured:
            measured = MeasuredTally.__new__(MeasuredTally)
            measured.aggregator, measured.last = self.measurer.new_aggregator(), None
            tally: Tally = measured
        else:
            tally = Tally.__new__(Tally)
        tally.count, tally.position, tally.time = 0, position, time
        return tally

    def add(self, tally: Tally, key: Key, run: Run, bindings: Values, cause: Any) -> None:
        tally.count += 1
        if self.is_measured:
            measured: Any = tally
            aggregator, value = measured.aggregator, self.measurer.read(key, run, bindings, cause)
            if value is not MISSING:
                aggregator.add(value)
            if self.emitter is not None:
                measured.last = last_event(run)
            if self.series is not None and self.runner.outbox.deferred is None:
                self.series.add(key, value)

    def emptied(self, tally: Any) -> Tally:
        """For the period after this one, if that has no match."""
        empty: Any = self.new_tally(tally.position, 0)
        empty.last = tally.last
        return empty  # type: ignore[no-any-return]

    def bindings(self, key: Key) -> Values:
        parts = (key,) if len(self.key_names) == 1 else key
        return tuple([MISSING if place < 0 else parts[place] for place in self.bound])

    def report(
        self, tallies: Iterable[tuple[Key, Any]], start: Any, end: Any, ended: Any, cause: Cause, salt: Any
    ) -> None:
        """Of one period, from `start` to `end`, which `ended` at that time. All three may be None."""
        runner, query = self.runner, self.query
        window = None if start is None else (when(start), when(end))
        is_final = start is not None or salt is None  # A total so far raises no alarm, and emits nothing.
        alarms = runner.alarms if is_final else None
        chosen = self.highest(tallies) if query.top else None
        for key, tally in tallies if chosen is None else [(key, each.tally) for key, each in chosen.items()]:
            given = self.passed(key, tally) if chosen is None else chosen[key].given
            if given is None or (alarms and alarms.suppresses(key, cause, self.clock(cause))):
                continue
            values = self.measurer.named(given)
            report = runner.new_report("count")
            report["key"], report["count"] = key_fields(self.key_names, key), tally.count
            report["window"] = None if window is None else {"start": window[0], "end": window[1]}
            if self.shown:
                report["values"] = {name: thaw(values[name]) for name in self.shown}
            if query.say:
                report["message"] = runner.say(key, {"count": tally.count, **values}, None)
            self.ranked += 1
            rank = self.ranked if query.top else tally.position
            # The time tells apart two reports on one period.
            runner.send(report, cause, rank, salt if start is None else tally.time + salt)
            if alarms:
                alarms.raise_alarm(key, report["id"], tally.position, ended, self.clock(cause))
            if self.emitter is not None and is_final:
                self.emit(key, given, tally.last, ended, cause, rank)

    def passed(self, key: Key, tally: Any) -> Any:
        """The values of the clauses' variables; or None if `having` does not hold."""
        if not self.is_measured:
            return ()
        given = self.measurer.results(tally.aggregator.result()) + self.bindings(key)
        if self.series is not None:
            self.series.note_period(key, given)
        for index, part in enumerate(self.measurer.parts(tally.aggregator)):
            if part.has_overflowed():
                text, most = self.query.aggregates[index].text, self.runner.settings.max_keys
                what = f"the values of `{text}` beyond {most:,} (--max-keys), so it is too low"
                self.runner.evicted(key, what, None, 1, self.key_names)
        return given if not self.holds or self.holds(given) else None

    def highest(self, tallies: Iterable[tuple[Key, Any]]) -> dict[Key, Contender]:
        """Of equal ones, the first to match. One that has no number comes last."""
        size, measure = self.query.top
        ranked: list[Contender] = []
        for key, tally in tallies:
            if (given := self.passed(key, tally)) is not None:
                amount = tally.count if measure is None else number(self.measurer.named(given)[measure])
                order = (1, 0) if amount is MISSING else (0, -amount)
                ranked.append(Contender((*order, tally.position, len(ranked)), key, tally, given))
        return {each.key: each for each in nsmallest(size, ranked)}

    def clock(self, cause: Cause) -> Micros:
        """A period is reported once its last microsecond has passed, and so when the clock is at its end."""
        clock: Micros = cause[0] + (cause[1] == PERIOD and bool(self.query.every))
        return clock if clock < FOREVER else self.runner.outbox.clock

    def emit(self, key: Key, given: Values, last: Any, ended: Any, cause: Cause, rank: int) -> None:
        outbox = self.runner.outbox
        if cause[1] == PERIOD and self.query.every:
            cause = (self.clock(cause), BEFORE_EVENTS, 0)
        if ended is None:
            ended = outbox.clock if outbox.timed else last and last.time
        self.emitter.emit(key, given, ended, last, cause, rank)

    def packed(self, tally: Any, to: PartWriter) -> list[Any]:
        row = [tally.count, tally.position, tally.time]
        if self.is_measured:
            row += [to.terms.pack(tally.aggregator.save()), tally.last and to.event(tally.last)]
        return row

    def unpacked(self, row: Sequence[Any], reader: PartReader) -> Tally:
        count, position, time, *measured = row
        tally: Any = self.new_tally(position, time)
        tally.count = count
        if self.is_measured and measured:
            tally.aggregator.load(reader.terms.unpack(measured[0]))
            tally.last = None if measured[1] is None else reader.events[measured[1]]
        return tally  # type: ignore[no-any-return]

    def save(self) -> Iterator[Part]:
        return iter(()) if self.series is None else self.series.save()

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        if section == "series" and self.series is not None:
            self.series.load(rows, reader)
