"""Takes the engine's place in the pipeline: the query runs as ever, and its result is explained."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby, islice
from math import inf
from typing import Any, NamedTuple

from spa.automata.diagnosis.wording import value_text
from spa.automata.values import as_text, freeze, thaw
from spa.engine import Engine, Settings
from spa.engine.computed_fields import own_event
from spa.engine.general.matching import GeneralMatcher
from spa.engine.keys import Key, key_fields
from spa.engine.outbox import Report, digest
from spa.engine.runner import Runner
from spa.errors import UsageError
from spa.events import EventBatch, Micros, Record
from spa.language import Program, Query
from spa.language.printing import show
from spa.language.source import nearest, suggestion
from spa.tools.explain import remarks
from spa.tools.explain.attempt_traces import HIDDEN, KEPT_AT_EACH_END, KEYLESS, Ending, Seen, Thread
from spa.tools.explain.clause_effects import ClauseEffects, has_effects
from spa.tools.explain.derivations import MOST_EVENTS, KeyEvents, derive
from spa.tools.explain.endings import EndingText, Narrator, Row, row
from spa.tools.explain.having_gauge import HavingGauge
from spa.tools.explain.replay import Replay
from spa.tools.explain.tracing import Tracer
from spa.tools.explain.trees import tree_rows
from spa.wording import counted, duration_text, listed

MOST_TABLE_CHANGES = 500_000
UNCOOLED = "$uncooled"
"""The query once more without its `cooldown`, to learn what that holds back from the chosen key."""


class Wanted(NamedTuple):
    keys: Sequence[str] = ()
    """Each a value of the key, or `field=value`."""
    trace: bool = False
    limit: int = 3
    """The most matches or violations to explain."""


class Explainer:
    interest = None
    exit_code = 0

    def __init__(self, program: Program, settings: Settings, wanted: Wanted) -> None:
        *feeders, query = program.queries
        if query.is_history:
            raise UsageError("`spa check` and `spa run` explain a history's violation; --html draws it")
        written, self._effects = query, ClauseEffects(query) if has_effects(query) else None
        if query.verb == "count" or self._effects:
            query = query.as_match()
        self._query, self._wanted, self._settings = query, wanted, settings
        self._line_rules = program.line_rules.declared
        queries = [*feeders, query, query.variant(emit=None)]
        watchers: dict[int, Callable[..., Runner]] = {len(queries) - 1: Replay}
        if query.cooldown:
            queries.append(query.variant(name=UNCOOLED, cooldown=None, emit=None))
        self._whole = len(queries)
        queries += self._effects.queries if self._effects else []
        if has_window := written.having and written.verb == "match":
            watchers[len(queries)] = GeneralMatcher
            queries.append(written.variant(emit=None, until=None))
        program = Program(queries, program.line_rules, (), (), program.grammar)
        self._engine = Engine(program, settings, watchers=watchers)
        self._runner, follower, *_ = self._engine.runners[len(feeders) :]
        assert isinstance(follower, Replay)
        self._follower = follower
        follower.examiner.tables = self._engine.tables
        self._engine.tables.changes_kept = MOST_TABLE_CHANGES
        self._narrator = Narrator(query, follower.examiner)
        self._tracer = follower.listener = Tracer(follower, self._narrator) if wanted.trace else None
        follower.on_forgetting = self._look_around_early
        if wanted.keys:
            follower.wants = lru_cache(4096)(_KeyFilter(query, wanted.keys))
        last, wants = self._engine.runners[-1], (lambda _: True) if self._effects else follower.wants
        self._gauge = HavingGauge(wants, last) if has_window and type(last) is GeneralMatcher else None
        self._around: dict[int, tuple[object, dict[str, Seen]]] = {}
        self._explained: list[Report] = []
        self._violations: dict[Key, Report] = {}
        self._verdict: Report = {}
        self._is_awaited: Callable[[str], bool] | None = None
        """For the types that the last attempt explained was waiting for."""
        self._found = self._uncooled = 0

    def feed(self, batch: EventBatch) -> list[Report]:
        return self._digest(self._engine.feed(batch))

    def advance(self, time: Micros, is_idle: bool = False) -> list[Report]:
        return self._digest(self._engine.advance(time, is_idle))

    def summary(self) -> dict[str, int]:
        own = {name: self._runner.counts[name] for name in ("keyless", "pending", "evicted")}
        return self._engine.summary() | own | {"matches": self._found, "suppressed": self._suppressed}

    @property
    def _suppressed(self) -> int:
        return self._uncooled - self._found if self._query.cooldown else 0

    def unseen(self) -> list[str]:
        return []

    def _digest(self, reports: list[Report]) -> list[Report]:
        follower, passed_on = self._follower, []
        for report in reports:
            if report["kind"] == "notice":
                passed_on.append(report)
            elif self._effects and self._effects.takes(report):
                continue
            elif report["query"] == UNCOOLED:
                self._uncooled += follower.wants(follower.key_of(report["key"], None))
            elif report["query"] == self._query.name and report["kind"] == "verdict":
                self._verdict = report
            elif report["query"] == self._query.name and follower.wants(
                key := follower.key_of(report["key"], None)
            ):
                self._found += 1
                if report["kind"] == "violation" and len(self._violations) < self._wanted.limit:
                    self._violations.setdefault(key, report)
                elif report["kind"] == "match" and len(self._explained) < self._wanted.limit:
                    self._explained.append(self._match(key, report))
                    follower.is_resting = not self._tracer
        return [*(self._tracer.take_steps() if self._tracer else ()), *passed_on]

    def finish(self, stopped: str | None = None) -> list[Report]:
        reports = self._digest(self._engine.finish(stopped))
        if self._violations:
            self._explained = [self._violation(key, report) for key, report in self._violations.items()]
        elif not self._explained:
            self._explained = [self._valid() if self._query.verb == "check" else self._no_match()]
        notes = self._explained[-1]["notes"]
        if (more := self._found - len(self._explained)) > 0:
            what = counted(
                more, *(("more violation",) if self._violations else ("more match", "more matches"))
            )
            picking = ", and --key picks one key" * bool(self._query.by)
            notes.append(f"Not shown: {what}. --limit N shows more{picking}.")
        if held := self._suppressed:
            cooldown = duration_text(self._query.cooldown or 0)
            notes.append(f"`cooldown {cooldown}` held back {counted(held, 'match', 'matches')}.")
        if self._effects and self._found:
            notes += self._effects.notes(self._engine.runners[self._whole], self._gauge)
        notes += remarks.types_as_variables(self._follower)
        notes += remarks.unfitted_lines(self._follower, self._line_rules, self._is_awaited)
        if self._explained[-1]["outcome"] in ("no match", "violation"):
            notes += remarks.disorder(self._follower)
        return reports + self._explained

    def _report(self, outcome: str, key: Any, account: EndingText, **more: Any) -> Report:
        report = {"kind": "explanation", "id": "", "query": self._query.name, "outcome": outcome, "key": key}
        report |= {
            "reason": account.reason or None,
            "message": account.message,
            "bindings": {},
            "expected": [],
        }
        report |= {"rows": account.rows, "notes": [*account.hints], **more}
        report["id"] = digest([self._settings.stream, report])
        return report

    def _history(self, key: Key) -> list[Seen]:
        return [seen for seen in self._follower.recent if seen.key == key and not seen.hidden]

    def _match(self, key: Key, report: Report) -> Report:
        taken = {id(event) for event in report["events"]}
        history = self._history(key)
        places = [index for index, seen in enumerate(history) if id(own_event(seen.record.event)) in taken]
        is_whole = len(places) == len(taken)
        rows = self._tree(history, places, report) if is_whole and not self._query.having else None
        if rows is None:
            known = {id(own_event(history[index].record.event)): history[index].record for index in places}
            rows = [
                self._narrator.event_row(
                    "event", known.get(id(event)) or Record(0, event, None, "", 0), depth=0
                )
                for event in report["events"]
            ]
            rows = [each if each["at"]["source"] else each | {"at": None} for each in rows]
            if len(rows) == 2 * KEPT_AT_EACH_END:
                rows.insert(KEPT_AT_EACH_END, row("more", "...", depth=0))
        values = listed([f"{name} was {value_text(value)}" for name, value in report["values"].items()])
        message = report["message"] or ""
        notes = (
            [f"`having {show(self._query.having.condition)}` held: {values}."] if self._query.having else []
        )
        return self._report(
            "match", report["key"], EndingText("", message, rows, notes), bindings=report["bindings"]
        )

    def _tree(self, history: list[Seen], places: list[int], report: Report) -> list[Row] | None:
        first, last = places[0], places[-1]
        taken = {history[index].record[0] for index in places}
        # A long match reports only its first and last events.
        middle = (
            places[KEPT_AT_EACH_END - 1 : KEPT_AT_EACH_END + 1]
            if len(places) == 2 * KEPT_AT_EACH_END
            else [0, 0]
        )
        unknown = range(history[middle[0]].record[0] + 1, history[middle[1]].record[0])

        def is_taken(seen: Seen) -> bool | None:
            return None if seen.record[0] in unknown else seen.record[0] in taken

        events = history[first : last + MOST_EVENTS]
        derivation = derive(self._query, KeyEvents(events, last - first + 1, is_taken, report["bindings"]))
        return derivation and tree_rows(derivation, self._narrator, self._query.grammar)

    def _valid(self) -> Report:
        follower, verdict = self._follower, self._verdict
        seen = next((each for each in follower.recent if not each.hidden and follower.wants(each.key)), None)
        if seen is None and (self._query.by or follower.seen_names[HIDDEN]):
            account = EndingText("", "the check saw no event, so nothing can have failed", [], self._notes())
            return self._report("valid", None, account)
        key, answers = seen.key if seen else (), verdict["answers"]
        history, bindings = self._history(key), answers[0] if answers else {}
        stretch = KeyEvents(history, len(history), lambda seen: None, bindings)
        derivation = None if follower.has_forgotten else derive(self._query, stretch)
        rows = tree_rows(derivation, self._narrator, self._query.grammar) if derivation else []
        notes = [] if derivation else ["The history is too long, or too tangled, to show as a tree."]
        if self._query.by and not self._wanted.keys:
            notes.append("Every key is valid. This is the first; --key picks another.")
        if len(answers) > 1:
            notes.append(f"This is the first of {len(answers):,} answers.")
        is_unknown = verdict["verdict"] == "unknown"
        message = "no violation was found, but some of the input went unchecked" * is_unknown
        account = EndingText("", message, rows, notes)
        return self._report(
            "unknown" if is_unknown else "valid", self._narrator.key(key), account, bindings=bindings
        )

    def _violation(self, key: Key, report: Report) -> Report:
        ending = self._follower.ending_of(key)
        account = self._account(ending)
        if ending.reason != report["reason"]:
            account = EndingText(report["reason"], report["message"], [], [])
        return self._report("violation", report["key"], account, expected=report["expected"])

    def _no_match(self) -> Report:
        follower = self._follower
        if self._query.having and self._gauge and self._gauge.nearest:
            return self._short_of_having(self._gauge)
        ending = follower.furthest or self._false_start()
        account = self._account(ending)
        if not follower.seen_names["seen"] and account.reason == "not_begun":
            account = account._replace(message=self._nothing_seen(), reason="nothing_seen")
        elif not ending.thread.trail and follower.seen_names["false starts"] > 1:
            tried = follower.seen_names["false starts"]
            account.hints.append(f"No attempt began: {tried:,} events had the right type, and none fitted.")
        elif ending.thread.trail and 1 < ending.thread.need < inf:
            taken, need = counted(ending.thread.trail.count, "event"), ending.thread.need
            account.hints.insert(0, f"It had taken {taken}, and needed at least {need:,.0f} more.")
        account.hints.extend(self._notes())
        key = self._narrator.key(ending.key) if ending.thread.trail else None
        return self._report("no match", key, account, expected=follower.examiner.expected(ending.thread))

    def _false_start(self) -> Ending:
        start = self._follower.start
        return Ending("unfinished", (), Thread(start.attempts, None, start.need, self._follower.false_starts))

    def _nothing_seen(self) -> str:
        seen_names = self._follower.seen_names
        if seen_names["unwanted"]:
            known = [
                as_text(freeze(v)) for key in self._follower.keys for v in self._narrator.key(key).values()
            ]
            close = nearest(self._wanted.keys[0].rpartition("=")[2], known)
            return f"no event has the key {' '.join(self._wanted.keys)}" + f"; the nearest is {close}" * bool(
                close
            )
        return (
            "the query saw none of the events"
            if seen_names[HIDDEN] + seen_names[KEYLESS]
            else "the input has no events"
        )

    def _short_of_having(self, gauge: HavingGauge) -> Report:
        assert gauge.nearest
        assert self._query.having
        _, key, values, record = gauge.nearest
        reached = listed([f"{name} was {value_text(thaw(value))}" for name, value in values.items()])
        condition, window = show(self._query.having.condition), self._query.having.window
        within = "" if window is None else f" within {duration_text(window)}"
        message = f"`having {condition}` never held{within}; at the closest, {reached}"
        hint = f"The pattern itself matched {counted(gauge.matches, 'time')}."
        account = EndingText(
            "having", message, [self._narrator.event_row("closest", record)], [hint, *self._notes()]
        )
        return self._report("no match", self._narrator.key(key), account)

    def _account(self, ending: Ending) -> EndingText:
        self._is_awaited = self._follower.examiner.type_filter(ending.thread)
        return self._narrator.account(ending, self._look_around(ending), self._follower.clock)

    def _look_around(self, ending: Ending) -> dict[str, Seen]:
        trail = ending.thread.trail
        _, found = self._around.setdefault(id(trail), (trail, {}))
        recent = (seen for seen in self._follower.recent if trail or seen.hidden)
        self._narrator.look_around(ending, recent, found)
        return found

    def _look_around_early(self) -> None:
        """The events after the best attempts so far are about to be forgotten."""
        follower = self._follower
        if self._query.verb == "check":
            endings = list(islice(follower.endings.values(), self._wanted.limit))
        else:
            live = min(follower.open_endings(), key=lambda ending: ending.rank, default=None)
            endings = [each for each in (follower.furthest, live) if each] or [self._false_start()]
        for ending in () if follower.is_resting else endings:
            self._look_around(ending)

    def _notes(self) -> list[str]:
        return [
            *(() if self._query.having else remarks.other_attempts(self._follower)),
            *remarks.unseen_events(self._follower),
            *(f"{sentence[0].upper()}{sentence[1:]}." for sentence in self._engine.unseen()),
        ]


class _KeyFilter:
    def __init__(self, query: Query, texts: Sequence[str]) -> None:
        if not query.by:
            raise UsageError("--key picks one of the keys that `by` makes, and this query has no `by`")
        self._by = query.by
        first_names = {name: names[0] for names in query.by for name in names}
        self._wanted: list[tuple[str | None, str]] = []
        for text in texts:
            name, sign, value = text.partition("=")
            if sign and name not in first_names and (hint := suggestion(name, first_names)):
                raise UsageError(f"`{name}` is not a part of the key{hint}")
            self._wanted.append((first_names[name], value) if sign and name in first_names else (None, text))

    def __call__(self, key: Key) -> bool:
        held = {name: as_text(freeze(value)) for name, value in key_fields(self._by, key).items()}
        return all(
            value in held.values() if name is None else held[name] == value for name, value in self._wanted
        )


class LineExplainer:
    """Under `--split`: each line is a stream of its own, and has its own explanation."""

    interest = None
    exit_code = 0

    def __init__(self, program: Program, settings: Settings, wanted: Wanted) -> None:
        self._parts = program, settings, wanted
        self._counts = {"lines": 0, "events": 0, "matches": 0, "unreadable": 0}

    def feed(self, batch: EventBatch) -> list[Report]:
        self._counts["lines"] += batch.lines_read
        self._counts["events"] += len(batch.events)
        self._counts["unreadable"] += len(batch.unreadable)
        reports, start = [], 0
        for (source, line), tokens in groupby(zip(batch.sources, batch.lines, strict=True)):
            part = slice(start, start := start + len(list(tokens)))
            explainer = Explainer(*self._parts)
            found = explainer.feed(batch.take(part))
            reports += [report | {"source": source, "line": line} for report in (*found, *explainer.finish())]
            self._counts["matches"] += explainer.summary()["matches"]
        return reports

    def advance(self, time: Micros, is_idle: bool = False) -> list[Report]:
        return []

    def finish(self, stopped: str | None = None) -> list[Report]:
        return []

    def summary(self) -> dict[str, int]:
        return self._counts

    def unseen(self) -> list[str]:
        return []
