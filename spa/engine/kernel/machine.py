"""The kernel: one loop that runs a query's transition table. One source runs compiled and as plain Python.

An event first lets earlier deadlines pass. Then the attempts that it concerns follow their edges, and
new ones start. All of them move from where they stood before the event: what arrives is put aside, and
placed only after the matches that it completes have retired their rivals: the key's other attempts in
which no variable differs.

    match slow: [req{id: I}] -> [resp{id: I}] within 30s.

    req id=7    starts an attempt: state 1, registers (7), due in 30 s
    req id=8    the same with (8). State 1 has no edge for a req, so the first is not looked at
    resp id=7   state 1 joins register 0 with the column `id`. (7) follows its edge to the final state:
                a match, which retires (7) and leaves (8)

The table is a register automaton, run nondeterministically: an attempt is a state, the values of its
registers, and the runs of events that led there. `attempts.py` gives the invariants that hold between
two events. Nothing that is reported depends on where batches end, or on how attempts are indexed.
"""

from typing import Any

from spa.automata.values import MISSING
from spa.engine.columns import Columns, KeyReader
from spa.engine.kernel.attempts import AttemptStore
from spa.engine.kernel.pool import AttemptPool, Group, listed
from spa.engine.kernel.program import Attempt, EventSymbol, TableEdge, TableState, TableStep
from spa.engine.outcomes.outcome import Outcome
from spa.engine.ranking import Runs
from spa.engine.retiring import retires
from spa.engine.runs import Run
from spa.errors import RuleError
from spa.events import NEVER, Micros
from spa.native import compiled

WORK_BETWEEN_CHECKS = 4096
"""Attempts moved between two looks at the time-out."""
MOST_DEADLINES_AT_ONCE = 1000
PREFETCHED = 32
MANY_KEYS = 500
"""The state of fewer stays in the caches."""
_prefetching = compiled("spa.engine.memory")


class Kernel(AttemptStore):
    """For a `match` or a `count`. Its runner takes the matches, and tells of limits and faults."""

    def __init__(self, runner: Any, table: Any, runs: Runs, outcome: Outcome) -> None:
        AttemptStore.__init__(self, runner, table, runs)
        self.symbols: dict[int, EventSymbol] = table.symbols
        self.listed_symbols: list[Any] = [None] * (
            1 << len(table.predicates) if len(table.predicates) < 7 else 0
        )
        """The same, where masks are small."""
        self.key_reader = KeyReader(runner.query.by)
        self.outcome = outcome
        self.borrows = runner.query.verb == "count" and not runner.query.emit
        """Whether a match's last event is done with once the match has been counted."""
        self.last_events = runner.last_events
        self.counts: dict[str, int] = runner.counts
        self.is_timed: bool = runner.query.needs.time
        self.retires = not runner.query.overlapping
        self.work = 0
        self.fetched: list[Any] = []
        # The event in hand, and what it has caused so far.
        self.batch: Any = None
        self.columns: list[Any] = []
        self.row = 0
        self.time: Any = None
        self.taken: Any = None
        self.spare: Any = None
        """A chain of those that it has ended. An arrival takes one over, with its place in the agenda."""
        self.complete: Any = None
        self.ended: Any = None
        """For a check: the state and values of an attempt that could not go on, and then the rest."""

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        self.batch, self.columns = batch, [batch.column(name, len(rows)) for name in self.table.loads.names]
        clocks, keyless, ahead, key_before, held = batch.clocks, 0, 0, MISSING, None
        keys = self.key_reader.keys(batch, rows)
        for index in range(len(rows)):
            row, key = rows[index], keys[index]
            if index == ahead and _prefetching is not None and self.key_reader.by:
                ahead += PREFETCHED
                self.prefetch(keys[index:ahead])
            if key is MISSING:
                keyless += 1
                fits = masks[index] != 0 and self.runner.query.verb != "check"
                self.counts["keyless"] += fits or self.runner.could_matter(batch.batch.types[row])
                continue
            clock = clocks[row]
            if clock > self.agenda.due or clock > self.outcome.due:
                self.advance(clock)
            if self.listed_symbols:
                mask = masks[index]
                symbol = self.listed_symbols[mask]
            else:
                symbol = self.symbols.get(masks[index])
            if symbol is None:
                symbol = self.symbol(masks[index])
            if key is not key_before:
                held, key_before = self.fetched[index % PREFETCHED] if self.fetched else None, key
            if held is None or not self.is_current(held):
                held = self.keys.get(key)
            self.row, self.clock, self.taken = row, clock, None
            self.last_events.hold(batch, row)
            if self.is_timed:
                self.time = batch.time_on_clock(row)
            try:
                self.take(key, held, symbol)
            except (RuleError, RecursionError) as error:
                self.fail(error, key, batch.record(row))
            while self.spare is not None:
                spare = self.spare
                self.spare, spare.next = spare.next, None
            if self.work > WORK_BETWEEN_CHECKS:
                self.work = 0
                self.runner.check_time()
        self.batch, self.columns, self.fetched = None, [], []
        self.last_events.hold(None, 0)
        self.counts["events"] += len(rows) - keyless

    def symbol(self, mask: int) -> EventSymbol:
        symbol: EventSymbol = self.symbols.get(mask) or self.table.symbol(mask)
        if self.listed_symbols:
            self.listed_symbols[mask] = symbol
        return symbol

    def prefetch(self, keys: list[Any]) -> None:
        self.fetched = [self.keys.get(key) for key in keys] if len(self.keys) > MANY_KEYS else []
        if self.fetched:
            _prefetching.prefetch(self.fetched)
        if self.outcome.live_keys() > MANY_KEYS:
            _prefetching.prefetch([self.outcome.held(key) for key in keys])

    def take(self, key: Any, before: Any, symbol: EventSymbol) -> None:
        held = None if before is None else self.move(before, symbol)
        self.start(symbol)
        if self.complete is not None:
            cause = self.last_events.borrowed() if self.borrows else self.batch.kept(self.row)
            held = self.conclude(key, held, self.batch.time_on_clock(self.row), cause)
        if self.arrivals is not None or held is not before or type(held) is AttemptPool:
            self.store(key, before, held)

    def start(self, symbol: EventSymbol) -> None:
        for values, step in symbol.starts:
            self.follow(step, values, None)

    def move(self, held: Any, symbol: EventSymbol) -> Any:
        """Gives what stays of a key's attempts."""
        if type(held) is AttemptPool:
            self.move_pool(held, symbol)
            return held
        first, last, attempt = None, None, held
        while attempt is not None:
            following, node = attempt.next, attempt.node
            step = symbol.steps[node.index]
            if step is None:
                step = self.table.step(symbol, node)
            if step.shifts_to is not None:
                stays = attempt.run is not None and (attempt.shifted_too is None or self.settled(attempt))
                if not stays:
                    self.end(attempt, None)
                elif attempt.shifted is None:
                    attempt.node, attempt.shifted = step.shifts_to, self.event()
                else:
                    attempt.node, attempt.shifted_too = step.shifts_to, self.event()
            elif step.concerns_any and (not step.join_registers or self.is_joined(step, attempt.values)):
                stays = self.visit(attempt, step, None)
            elif step.absorbs and not self.is_check:
                if self.settled(attempt):
                    attempt.run = self.runs.extend(attempt.run, self.event())
                stays = attempt.run is not None
                if not stays:
                    self.end(attempt, None)
            else:
                stays = True
            if stays:
                if last is None:
                    first = attempt
                else:
                    last.next = attempt
                last = attempt
            attempt = following
        if last is not None:
            last.next = None
        return first

    def is_joined(self, step: TableStep, values: tuple[Any, ...]) -> bool:
        for index in range(len(step.join_registers)):
            if values[step.join_registers[index]] != self.value(step.join_columns[index]):
                return False
        return True

    def move_pool(self, pool: AttemptPool, symbol: EventSymbol) -> None:
        for group in pool.groups:
            if not group.size:
                continue
            step = symbol.steps[group.node.index]
            if step is None:
                step = self.table.step(symbol, group.node)
            found: Any = None
            if len(step.join_columns) == 1:
                found = group.waiting_for(step.join_registers, self.value(step.join_columns[0]))
            elif step.join_columns:
                value = tuple([self.value(each) for each in step.join_columns])
                found = group.waiting_for(step.join_registers, value)
            elif step.bound_guard is not None:
                ordered = group.sorted_by(step.bound_register)
                found = ordered.passing(step.bound_guard, self.columns, self.row, self.time)
            elif step.concerns_any:
                found = group.attempts()
            if type(found) is Attempt:
                self.visit_in(pool, group, found, step)
            elif found is not None:
                for attempt in listed(found) if type(found) is dict else found:
                    self.visit_in(pool, group, attempt, step)
            if step.absorbs and not self.is_check:
                group.absorb(self.event())

    def visit_in(self, pool: AttemptPool, group: Group, attempt: Attempt, step: TableStep) -> None:
        if group.absorbed != attempt.absorbed:
            group.catch_up(attempt)
        if self.visit(attempt, step, pool) and step.absorbs and not self.is_check:
            attempt.absorbed += 1  # It has been told of this event.

    def visit(self, attempt: Attempt, step: TableStep, pool: AttemptPool | None) -> bool:
        """Whether the attempt stays."""
        self.work += 1
        if step.edges and not self.is_check and not self.settled(attempt):
            self.end(attempt, pool)
            return False
        node, values, run = attempt.node, attempt.values, attempt.run
        stays = step.stays
        if node.rounds:
            return self.count(attempt, step, pool)
        if step.stay_guard is not None:
            stays = bool(step.stay_guard(values, self.columns, self.row, self.time))
        if not stays:
            if self.is_check:
                self.ended = (node, values, self.ended)
            self.end(attempt, pool)
            attempt.next, self.spare = self.spare, attempt
        self.follow(step, values, run)
        return stays

    def count(self, attempt: Attempt, step: TableStep, pool: AttemptPool | None) -> bool:
        """`visit`, for a counter."""
        node, counter = attempt.node, attempt.run
        stays: bool = node.has_gaps
        for edge in step.edges:
            if (after := self.loaded(edge, attempt.values)) is not None:
                may_skip = node.has_gaps and self.runs.is_windowed
                run = counter.count(self.event(), node.rounds, may_skip, self.runs)
                stays = may_skip or bool(counter.entries)
                if run is not None:
                    self.arrive(edge.target, after, run)
        if not stays:
            self.end(attempt, pool)
        return stays

    def follow(self, step: TableStep, values: tuple[Any, ...], run: Any) -> None:
        for edge in step.edges:
            after = values if edge.guard is None and edge.loads is None else self.loaded(edge, values)
            if after is None:
                continue
            taken = run
            if edge.takes and not self.is_check:
                is_last = self.borrows and edge.target.is_final and self.runs.keeps_events
                event = self.last_events.borrowed() if is_last else self.event()
                taken = event if run is None else self.runs.extend(run, event)
                if taken is None:
                    continue
            self.arrive(edge.target, after, taken)

    def loaded(self, edge: TableEdge, values: tuple[Any, ...]) -> Any:
        """The registers after an edge, or None if it is closed."""
        if edge.guard is not None:
            if edge.inequality is not None and edge.inequality.surely_fails(values, self.columns, self.row):
                return None
            return edge.guard(values, self.columns, self.row, self.time)
        for column in edge.required:
            if self.value(column) is MISSING:
                return None
        loads = edge.loads
        if loads is None:
            return values
        # Most have one or two registers, which need no list.
        if len(loads) == 1:
            return (self.load(loads[0], values),)
        if len(loads) == 2:
            return self.load(loads[0], values), self.load(loads[1], values)
        return tuple([self.load(each, values) for each in loads]) if loads else ()

    def load(self, place: int, values: tuple[Any, ...]) -> Any:
        return values[place] if place >= 0 else self.value(~place)

    def value(self, index: int) -> Any:
        column = self.columns[index]
        return column.at(self.row)

    def event(self) -> Run:
        if self.taken is None:
            self.taken = self.batch.kept(self.row) if self.runs.keeps_events else self.batch.bare(self.row)
        taken: Run = self.taken
        return taken

    def arrive(self, node: TableState, values: tuple[Any, ...], run: Any) -> None:
        if node.is_final and not self.is_check:
            match = run, self.bindings(node, values)
            if self.complete is None:
                self.complete = [match]
            else:
                self.complete.append(match)
            return
        attempt = self.spare
        if attempt is None:
            attempt = Attempt.__new__(Attempt)
            attempt.due, attempt.is_first, attempt.shifted, attempt.shifted_too = NEVER, False, None, None
        else:
            self.spare = attempt.next
        attempt.node, attempt.values, attempt.run = node, values, run
        attempt.next, self.arrivals = self.arrivals, attempt

    def bindings(self, node: TableState, values: tuple[Any, ...]) -> tuple[Any, ...]:
        if node.outs is None:
            return node.state.bindings(values)  # type: ignore[no-any-return]
        return tuple([values[each] if each >= 0 else MISSING for each in node.outs]) if node.outs else ()

    def conclude(self, key: Any, held: Any, time: Any, cause: Any) -> Any:
        """Hands on the matches, and gives what they leave of the key's attempts."""
        matches, self.complete = self.complete, None
        is_alone = len(matches) == 1
        for run, bindings in matches if is_alone else self.runner.chosen(matches, self.clock):
            if is_alone and (run := self.runs.best(run, self.clock)) is None:
                break
            self.outcome.add(key, run, bindings, time, cause)
            if self.retires and (held is not None or self.arrivals is not None):
                held = self.retire(held, bindings)
        return held

    def retire(self, held: Any, matched: tuple[Any, ...]) -> Any:
        self.arrivals = self.not_retired(self.arrivals, matched)
        if type(held) is not AttemptPool:
            return self.not_retired(held, matched)
        pool = held
        for group in pool.groups:
            if not group.size:
                continue
            # One register is enough to find them by, if a wait table that is there already has no more.
            outs = group.node.outs or ()
            shared = {
                outs[at]: matched[at]
                for at in range(len(outs))
                if outs[at] >= 0 and matched[at] is not MISSING
            }
            registers: tuple[int, ...] = (next(iter(shared)),) if shared else ()
            for table in [group.table, *group.wait_tables]:
                if table.registers and shared.keys() >= set(table.registers):
                    registers = table.registers
                    break
            value = shared[registers[0]] if len(registers) == 1 else tuple([shared[r] for r in registers])
            for attempt in listed(group.waiting_for(registers, value)) if registers else group.attempts():
                self.is_retired(attempt, matched, pool)
        return pool

    def not_retired(self, attempt: Any, matched: tuple[Any, ...]) -> Any:
        first = None
        while attempt is not None:
            following = attempt.next
            if not self.is_retired(attempt, matched, None):
                attempt.next, first = first, attempt
            attempt = following
        return first

    def is_retired(self, attempt: Attempt, matched: tuple[Any, ...], pool: AttemptPool | None) -> bool:
        """Ends the attempt if so."""
        if matched and not retires(matched, self.bindings(attempt.node, attempt.values)):
            return False
        self.end(attempt, pool)
        return True

    def first_due(self) -> Micros:
        return min(self.agenda.due, self.outcome.due)

    def advance(self, time: Micros) -> None:
        """Lets every deadline earlier than `time` pass."""
        self.pass_deadlines(time)
        if self.outcome.due < time:
            self.outcome.advance(time)

    def pass_deadlines(self, time: Micros) -> None:
        agenda = self.agenda
        while agenda.due < time:
            now = self.clock = agenda.due
            timed: Any = None
            while agenda.due == now:
                attempt = agenda.pop()
                if attempt.key is MISSING or (self.has_failed and not self.is_held(attempt)):
                    continue
                if not attempt.node.has_deadline or self.timer(attempt) > now:
                    self.expire(attempt, now)
                else:
                    timed = {} if timed is None else timed
                    timed.setdefault(attempt.key, []).append(attempt)
            if timed is not None:
                self.pass_timers(timed, now)

    def pass_timers(self, timed: dict[Any, list[Attempt]], now: Micros) -> None:
        if self.outcome.due < now:
            self.outcome.advance(now)
        self.runner.check_time()
        columns, self.columns = self.columns, self.table.columns_at(now)
        self.row, self.time, self.taken = 0, now, None
        for key, attempts in timed.items():
            try:
                self.pass_timers_of(key, attempts, now)
            except (RuleError, RecursionError) as error:
                self.fail(error, key, None)
        self.columns = columns

    def pass_timers_of(self, key: Any, attempts: list[Attempt], now: Micros) -> None:
        before = held = self.keys[key]
        passing = []
        for attempt in attempts:
            if type(held) is AttemptPool:
                pool = held
                pool.group(attempt.node).catch_up(attempt)
            if self.settled(attempt) or self.is_check:
                passing.append((attempt.node, attempt.values, attempt.run))
            held = self.without(held, attempt)
        for _ in range(MOST_DEADLINES_AT_ONCE):
            self.ended = None
            for node, values, run in passing:
                if self.is_check:
                    self.ended = (node, values, self.ended)
                step, left = self.table.expiry(node, values, now)
                self.follow(step, values, run)
                if left is not None:
                    self.arrive(left, values, run)
            if self.complete is not None:
                held = self.conclude(key, held, now, self.runner.deadline_cause(now))
            passing = []
            for attempt in self.attempts_of(self.arrivals):
                if self.timer(attempt) <= now:
                    passing.append((attempt.node, attempt.values, attempt.run))
                    self.arrivals = self.without(self.arrivals, attempt)
            if not passing:
                self.after_timers(key, before, held, now)
                return
        raise self.table.automaton.unproductive(passing[0][0].state.term)

    def after_timers(self, key: Any, before: Any, held: Any, now: Micros) -> None:
        self.store(key, before, held)

    def add(self, key: Any, node: TableState, values: tuple[Any, ...], run: Any) -> None:
        """An attempt from a snapshot."""
        self.arrive(node, values, run)
        self.store(key, self.keys.get(key), self.keys.get(key))

    def fail(self, error: Exception, key: Any, record: Any) -> None:
        """A rule went wrong in mid-move, when the key's chain may be in pieces. They stay in the agenda."""
        self.forget(key)
        self.has_failed = True
        self.arrivals, self.complete = None, None
        self.runner.give_up(error, key, record)
