"""Runs `check linearizable(Model)`: one search for each key, and the reports on what they find."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from spa.automata.automaton import Automaton
from spa.automata.model import Model
from spa.automata.values import freeze
from spa.engine.histories.runner import STRIDE, HistoryRunner, KeyOperations
from spa.engine.keys import Key
from spa.engine.outbox import Outbox
from spa.engine.settings import Settings
from spa.errors import OutOfTime, RuleError
from spa.history.budget import OutOfWork
from spa.history.checks import OUT_OF_BUDGET, Breach, Caveat, unknown_operation
from spa.history.linearizability.evidence import Diagnosis, Evidence
from spa.history.linearizability.machine import Machine
from spa.history.linearizability.machine_choice import machine_for
from spa.history.linearizability.search import Search
from spa.history.linearizability.wording import as_data, in_words
from spa.history.operations import Operation
from spa.language import Query
from spa.language.program import once_per_query

if TYPE_CHECKING:
    from spa.automata.storing import Packer, Unpacker
    from spa.engine.stored_parts import Part, PartReader

HELD_PER_KEY = 3000
HELD_IN_ALL = 20_000
"""Past either number of responses, searches are made to forget what they can."""
HELD_IN_A_SNAPSHOT = 50
EVENTS_FOR_EVIDENCE = 3000
"""The work that is granted for explaining a violation, as so many events."""
MIXED_KEYS = "operations of several keys were judged as one object; if each `key` is its own, add `by key`"


class KeyCheck(KeyOperations):
    search: Search | None

    def __init__(self, key: Key, search: Search | None) -> None:
        super().__init__(key)
        if search is not None:
            self.search, self.inbox, self.intervals = search, search.history.waiting, []
        self.kept = 0
        """How many responses were left when it last forgot."""

    def close(self) -> None:
        super().close()
        self.search = None

    def overdue_ended(self, operation: Operation) -> None:
        if self.search:
            self.search.overdue_ended(operation)


@once_per_query
def _machine_of(query: Query, automaton: Automaton) -> Machine:
    return machine_for(Model(query, automaton))


class LinearizabilityRunner(HistoryRunner[KeyCheck]):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.machine = _machine_of(query, automaton)
        self._behind: dict[KeyCheck, None] = {}
        self._interrupted: KeyCheck | None = None
        self._holding: dict[KeyCheck, None] = {}
        self._taken = 0
        """Events since all searches last forgot."""

    def new_key(self, key: Key, is_open: bool) -> KeyCheck:
        return KeyCheck(key, Search(self.machine, self.budget) if is_open else None)

    def stride_length(self) -> int:
        return max(1, min(STRIDE, self.budget.max_operations) // self.machine.weight)

    def judge(self, touched: Iterable[KeyCheck]) -> None:
        self._taken += len(self.stride) * self.machine.weight
        self._behind.update(dict.fromkeys(touched))
        self._catch_up(list(self._behind), HELD_PER_KEY)
        if self._taken > 2 * HELD_IN_ALL:
            self._forget_all()

    def judge_last(self, keyed: KeyCheck) -> None:
        self._catch_up([keyed], HELD_PER_KEY)
        self._holding.pop(keyed, None)

    def _grant(self, search: Search, events: int) -> None:
        self.machine.budget = self.budget
        self.budget.grant(events, lambda: f"searching for an order{_where(search)}".partition(",")[0])

    def _catch_up(self, checks: Iterable[KeyCheck], more_than: int) -> None:
        """Brings searches up to date. One with `more_than` responses beyond the usual must forget."""
        for check in checks:
            if search := check.search:
                try:
                    self._grant(search, len(check.inbox))
                    search.catch_up()
                    self._trim(check, search, more_than)
                except OutOfWork:
                    self._give_up(check, search)
                except OutOfTime:
                    self._behind[check] = None
                    self._interrupted = check
                    return
                except (RuleError, RecursionError) as error:
                    check.close()
                    self.fault(error, check.key, None)
                else:
                    self._holding[check] = None
                    self._conclude(check, search)
            self._behind.pop(check, None)

    def _trim(self, check: KeyCheck, search: Search, more_than: int) -> None:
        weight = self.machine.weight
        is_full = search.held * weight > self.budget.max_operations
        # What could not be forgotten at a modest price is tried again when it has doubled.
        if search.is_going and (is_full or (search.held - 2 * check.kept) * weight > more_than):
            search.forget(at_any_price=is_full)
            check.kept = search.held if search.held > HELD_IN_A_SNAPSHOT else 0

    def _forget_all(self) -> None:
        holding, self._taken = list(self._holding), 0
        if sum(check.search.held for check in holding if check.search) * self.machine.weight > HELD_IN_ALL:
            self._catch_up(holding, 0)
            self._holding = {}

    def _conclude(self, check: KeyCheck, search: Search) -> None:
        if search.failure is not None:
            response = search.history.responses[search.failure - search.history.base]
            doubt = self._unnamed(search, response.operation, response.crashed)
            finding = doubt or self._breach(search, response.operation)
            self.tell(finding, check.key, response.operation.completion, self.cause_from(response.cause))
        elif search.gave_up:
            message = f"the search ran out of room{_where(search)}; raise --max-attempts"
            self.tell(Caveat("budget", message), check.key, self.latest())
        if not search.is_going:
            check.close()

    def _give_up(self, check: KeyCheck, search: Search) -> None:
        message = f"the search used up its budget{_where(search)}; {OUT_OF_BUDGET}"
        self.tell(Caveat("budget", message), check.key, self.latest())
        check.close()

    def _unnamed(self, search: Search, failing: Operation, crashed_bits: int) -> Caveat | None:
        """A failure proves nothing if it, or a crash before it, is of an operation that the model lacks."""
        model, states = self.machine.model, self.machine.known_states()
        pending = search.history.responses[(search.failure or 0) - search.history.base].pending
        crashed = [each for each in search.history.crashed if each.spend & crashed_bits]
        for operation in (failing, *pending, *crashed):
            if (
                not model.names(str(operation.invocation.event["f"]), states)
                and operation.begun < failing.ended
            ):
                return unknown_operation(operation, model)
        return None

    def _breach(self, search: Search, operation: Operation) -> Breach:
        try:
            self._grant(search, EVENTS_FOR_EVIDENCE)
            evidence = Diagnosis(search).evidence()
        except OutOfTime:
            evidence = Evidence(operation, [], [], False, [], [], [operation])
        data = as_data(evidence, self.machine)
        message = in_words(data, evidence.expected)
        hint = MIXED_KEYS if self._mixes_keys(evidence.nearby) else ""
        return Breach(
            "not_linearizable", message, operation.completion, data, evidence.expected, operation, hint
        )

    def _mixes_keys(self, operations: list[Operation]) -> bool:
        """Whether they differ in a field `key` that the query pays no heed to."""
        if self.query.by or "key" in self.machine.model.fields:
            return False
        keys = [each.invocation.event.get("key") for each in operations]
        return len({freeze(key) for key in keys if key not in (None, "")}) > 1

    def finish(self, doubtful: bool, stopped: bool) -> None:
        if not self.query.by:
            self.receiver_for(())
        for check in list(self.table.slots.values()):
            if stopped and check is self._interrupted and check in self._behind:
                self._out_of_time(check)
            elif not stopped and (search := check.search):
                try:
                    self._finish_key(check, search)
                except OutOfWork:
                    self._give_up(check, search)
                except OutOfTime:
                    self._out_of_time(check)
                    break
                except (RuleError, RecursionError) as error:
                    self.fault(error, check.key, None)
        self.budget.activity = str  # It would keep the last search, with its events.
        self.account_for_unjudged(stopped)
        self.give_verdict(doubtful or stopped, [] if self.query.by else [{}])

    def _out_of_time(self, check: KeyCheck) -> None:
        if check.search:
            self.tell(Caveat("timeout", f"the search was stopped{_where(check.search)}"), check.key)

    def _finish_key(self, check: KeyCheck, search: Search) -> None:
        entries = iter(self.placed_intervals(check, bool(search.history.end or check.inbox)))
        while search.is_going and (stride := list(islice(entries, STRIDE))):
            check.inbox.extend(stride)
            self._grant(search, len(stride))
            search.catch_up()
            self._trim(check, search, HELD_PER_KEY)
        if search.is_going:
            self._grant(search, len(check.inbox))
            search.finish()
        if search.is_going and not search.may_end():
            self.tell(self._stopped_short(search), check.key)
        else:
            self._conclude(check, search)

    def _stopped_short(self, search: Search) -> Breach | Caveat:
        responses = search.history.responses
        last = responses[-2].operation.completion if len(responses) > 1 else None
        self._grant(search, EVENTS_FOR_EVIDENCE)
        expected = Diagnosis(search).awaited()
        if expected is None:
            doubt = "only a guess at the result of a crashed operation explains the history"
            return Caveat("undecided", f"{doubt}, and a guard on it cannot be solved")
        return Breach(
            "unfinished", f"expected {' or '.join(expected)}, but the input ended", last, None, expected
        )

    def save(self) -> "Iterator[Part]":
        from spa.engine.stored_parts import in_parts

        return in_parts("history", [self], lambda _, writer: self._saved(writer.terms))

    def load(self, section: str, rows: Sequence[Any], reader: "PartReader") -> None:
        self._restore(rows[0], reader.terms)

    def _saved(self, packer: "Packer") -> Any:
        from spa.history.linearizability.storage import save_search

        self._catch_up([check for check in self._holding if check not in self._behind], HELD_IN_A_SNAPSHOT)
        keys = [
            [
                packer.pack(key),
                check.search and save_search(check.search, packer),
                [each.save() for each in check.intervals],
            ]
            for key, check in self.table.slots.items()
        ]
        return {"keys": keys, **self.saved_clients(packer)}

    def _restore(self, data: Any, unpacker: "Unpacker") -> None:
        from spa.history.linearizability.storage import load_search

        known: dict[int, Operation] = {}
        for packed, saved, intervals in data["keys"]:
            search, operations = (
                load_search(saved, self.machine, self.budget, unpacker) if saved else (None, {})
            )
            known |= operations
            check = KeyCheck(unpacker.unpack(packed), search)
            check.intervals.extend(map(Operation.load, intervals))
            self.table.slots[check.key], self._holding[check] = check, None
            if search and search.history.doubtful > search.proven:
                self._behind[check] = None
        self.restore_clients(data, unpacker, known)


def _where(search: Search) -> str:
    """The first completion that is not explained, which is the one to suspect."""
    history = search.history
    if not history.base <= search.proven < history.end:
        return ""
    completion = history.responses[search.proven - history.base].operation.completion
    return f" at {completion[3]}:{completion[4]}, having explained all before it" if completion else ""
