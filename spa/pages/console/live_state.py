"""Looks keys up in a running engine: their open attempts, and their alarms. Each call does bounded work."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple

from spa.automata.values import freeze
from spa.engine import Engine
from spa.engine.keys import By, Key, key_fields
from spa.engine.outbox import when
from spa.engine.runner import Runner
from spa.errors import UsageError
from spa.events import Micros
from spa.language.source import suggestion
from spa.pages.filters import FieldValue, ReportFilter
from spa.pages.rows import plain_text
from spa.tools.explain.gathered import clearing_text, gathered_for, gathering_keys
from spa.tools.explain.open_attempts import OpenAttempts, attempt_keys
from spa.wording import listed

MOST_KEYS = 20
MOST_SEARCHED = 10_000
"""Of a query's keys, the newest, where only a part of the key is given."""


class AlarmsUp(NamedTuple):
    latest: list[dict[str, Any]]
    total: int


def alarms(engine: Engine, wanted: ReportFilter, most: int) -> AlarmsUp:
    """Those that fit the filter's query, key and labels, whenever they were raised."""
    latest, total, fields = [], 0, wanted.fields("key")
    for runner in engine.runners:
        query, labels = runner.query, runner.query.labels or {}
        if not query.until or wanted.get("query") not in ("", query.name):
            continue
        if not has_fields(labels, wanted.fields("label")):
            continue
        up = runner.alarms.up.slots
        keys = keys_among(up, query.report_key, fields).keys if fields else list(islice(reversed(up), most))
        total += len(keys if fields else up)
        latest += [
            {
                "query": query.name,
                "key": key_fields(query.report_key, key),
                "labels": labels,
                "alarm": up[key].id,
                "since": when(up[key].since),
                "suppressed": up[key].suppressed,
                "clears": clearing_text(query, up[key]),
            }
            for key in keys[:most]
        ]
    return AlarmsUp(sorted(latest, key=lambda alarm: alarm["since"] or "", reverse=True)[:most], total)


def attempts(engine: Engine, wanted: ReportFilter) -> dict[str, Any]:
    runners = {runner.query.name: runner for runner in engine.runners}
    if name := wanted.get("query"):
        if name not in runners:
            raise UsageError(f"there is no query `{name}`{suggestion(name, runners)}")
        runners = {name: runners[name]}
    keys: list[dict[str, Any]] = []
    notes, fields, unshown = [], wanted.fields("key"), []
    for name, runner in runners.items():
        if runner.query.is_history:
            notes.append(f"`{name}` checks a history, and has open operations in place of attempts.")
            continue
        room = min(MOST_KEYS - len(keys), max(2, MOST_KEYS // len(runners)))
        found = _keys_of(runner, fields, room + 1)
        keys += _told(runner, engine.clock, found.keys[:room])
        unshown += [f"`{name}`"] * (len(found.keys) > room)
        if fields and not found.is_whole:
            notes.append(
                f"Of `{name}`, only the newest {MOST_SEARCHED:,} keys were searched. Give the whole key."
            )
    if unshown:
        notes.append(f"Older keys of {listed(unshown)} are not shown. Choose a query, or give the key.")
    return {"clock": when(engine.clock), "keys": keys, "notes": notes}


def _keys_of(runner: Runner, fields: list[FieldValue], most: int) -> "FoundKeys":
    """As pairs of a key's names and the key: under `per`, attempts and matches have different keys."""
    query = runner.query
    tables = [(query.report_key, table) for table in gathering_keys(runner)] + [
        (query.by, attempt_keys(runner))
    ]
    keys: dict[tuple[By, Key], None] = {}
    is_whole = True
    for by, table in tables:
        found = (
            keys_among(table, by, fields) if fields else FoundKeys(list(islice(reversed(table), most)), True)
        )
        keys |= dict.fromkeys((by, key) for key in found.keys[:most])
        is_whole &= found.is_whole
    return FoundKeys(list(keys), is_whole)


def _told(runner: Runner, clock: Micros | None, keys: list[tuple[By, Key]]) -> Iterator[dict[str, Any]]:
    query, describer = runner.query, OpenAttempts(runner, clock) if keys else None
    for by, key in keys:
        is_open = by == query.by and key in attempt_keys(runner)
        own, more = describer.of(key) if describer and is_open else ([], 0)
        gathered = list(gathered_for(runner, key, clock)) if by == query.report_key else []
        if own or gathered:
            yield {
                "query": query.name,
                "key": key_fields(by, key),
                "attempts": [*gathered, *own],
                "more": more,
            }


class FoundKeys(NamedTuple):
    keys: list[Key]
    """The newest first."""
    is_whole: bool


def keys_among(table: dict[Key, Any], by: By, fields: list[FieldValue]) -> FoundKeys:
    """A whole key is looked up. For a part of one, the newest keys are searched."""
    newest: Iterable[Key] = islice(reversed(table), MOST_SEARCHED)
    names = [spellings[0] for spellings in by]
    readings = [each for field in fields for each in field.readings()]
    texts = [
        [each.text for each in readings if each.name == name or (len(by) == 1 and not each.name)]
        for name in names
    ]
    if not any(each.name in (None, *names) for each in readings):
        return FoundKeys([], True)
    if is_lookup := all(texts):
        parts = product(*([value for text in own for value in _values(text)] for own in texts))
        newest = [
            key for key in dict.fromkeys(each[0] if len(by) == 1 else each for each in parts) if key in table
        ]
    fitting = [key for key in newest if has_fields(key_fields(by, key), fields)]
    return FoundKeys(fitting, is_lookup or len(table) <= MOST_SEARCHED)


def has_fields(record: Mapping[str, Any], fields: list[FieldValue]) -> bool:
    held = {FieldValue(name, plain_text(value)) for field, value in record.items() for name in (field, None)}
    return all(not held.isdisjoint(field.readings()) for field in fields)


def _values(text: str) -> list[Any]:
    """Those that are spelled so."""
    with suppress(ValueError, RecursionError):
        return [text, freeze(json.loads(text))]
    return [text]
