"""Gives each query its own reading of the events that queries read differently.

That is a line which the rules of several files fit, or a record that has gained a type while some
query asks for it by its plain one, such as `line` or `event`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from spa.engine.order import Stretch
from spa.events import Event
from spa.events.batch import parsed
from spa.language import Query
from spa.language.lines import CONTESTED, LineRules
from spa.language.rule_sets import PLAIN

IsTaken = Callable[[Query], bool]


class ContestedLines:
    """Such an event becomes a row for each reading. All have its position, and a query takes only one."""

    def __init__(self, line_rules: LineRules, stretch: Stretch, positions: Sequence[int]) -> None:
        self._is_taken: dict[int, IsTaken] = {}
        batch, origins, rows, types = stretch.batch, [], [], []
        for origin, (row, kind) in enumerate(zip(batch.rows, batch.types, strict=True)):
            if kind != CONTESTED and kind not in line_rules.double_types:
                origins.append(origin)
                rows.append(row)
                types.append(kind)
                continue
            for event, is_taken in _readings(parsed(row), kind, line_rules):
                self._is_taken[len(rows)] = is_taken
                origins.append(origin)
                rows.append(event)
                types.append(event["type"])
        spread = batch.take(origins)
        spread.rows, spread.types[:] = rows, types
        self.positions = [positions[origin] for origin in origins]
        self.stretch = Stretch(
            spread,
            stretch.clocks and [stretch.clocks[origin] for origin in origins],
            stretch.until,
            frozenset(row for row, origin in enumerate(origins) if origin in stretch.late),
        )

    def own(self, query: Query, rows: list[int], masks: list[int]) -> tuple[list[int], list[int]]:
        """A query's share, without the readings that are other queries'."""
        known = self._is_taken
        kept = [place for place, row in enumerate(rows) if row not in known or known[row](query)]
        return [rows[place] for place in kept], [masks[place] for place in kept]


def _readings(event: Event, kind: str, line_rules: LineRules) -> Iterator[tuple[Event, IsTaken]]:
    if kind != CONTESTED:
        own, plain = line_rules.double_types[kind]
        yield from _both(event, own, plain, lambda query: True)
    elif (sets := line_rules.rule_sets) is not None:
        event = dict(event)
        match event.pop(CONTESTED, None):
            case [str(text), str() | None as kept_type]:
                pass
            case _:
                text, kept_type = str(event.get("message", "")), None
        readings, captures = sets.read(text, plain := kept_type or "line")
        for rule in readings.rules:
            is_taken = partial(_takes, readings.taken_by, rule)
            if rule == PLAIN:
                yield {**event, "type": plain}, is_taken
                continue
            own = sets.rules[rule].name
            read = {**event, "message": event.get("message", text), **captures[rule]}
            yield from _both(read, own, plain, is_taken) if kept_type else [({**read, "type": own}, is_taken)]


def _both(event: Event, own: str, plain: str, is_taken: IsTaken) -> Iterator[tuple[Event, IsTaken]]:
    yield {**event, "type": own}, lambda query: is_taken(query) and not _prefers(plain, own, query)
    yield {**event, "type": plain}, lambda query: is_taken(query) and _prefers(plain, own, query)


def _prefers(plain: str, own: str, query: Query) -> bool:
    return plain in query.needs.types and own not in query.needs.types


def _takes(taken_by: dict[str, int], rule: int, query: Query) -> bool:
    return taken_by.get(query.name, PLAIN) == rule
