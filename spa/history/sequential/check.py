"""`sequential(Model)`: sequential consistency (Lamport, 1979).

Real time does not count, so a later operation can explain an earlier one, and nothing is certain before the
history ends. Deciding it is NP-complete. The cheap cases are tried first:

1. A linearizable history is sequentially consistent.
2. Where the model is a register, reads of values that were written once are transactions of one step, and
   the check of isolation can refute them.
3. The interleavings are searched: those near real time first, and then all.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import pairwise
from operator import attrgetter
from typing import Any

from spa.automata.storing import Unpacker
from spa.automata.values import MISSING
from spa.events import Record
from spa.history.budget import Budget, OutOfWork
from spa.history.checks import OUT_OF_BUDGET, Breach, Caveat, Findings, OperationCheck, unknown_operation
from spa.history.linearizability.machine import Machine
from spa.history.linearizability.search import Search
from spa.history.operations import FAIL, INFO, OK, Operation
from spa.history.sequential.interleaving import InterleavingSearch, ProcessOrder, processes_of
from spa.history.transactions.isolation import IsolationCheck
from spa.history.wording import aligned, described, either, introduced, shortened, what, where, who

LAGS = (16, 256)
SHORTCUT_WORK = 200_000
SHORTCUT_WORK_PER_OPERATION = 500
UNWRITTEN = -1
STEPS_SHOWN = 10
BLOCKED_SHOWN = 6
HEADLINE = "no order fits the model and keeps each process's own"


class SequentialCheck(OperationCheck):
    def __init__(self, machine: Machine, real_time_machine: Machine, budget: Budget) -> None:
        """The second machine may hold its states in a form that relies on real time."""
        self.machine, self.real_time_machine, self.budget = machine, real_time_machine, budget
        self.operations: list[Operation] = []

    def take(self, operation: Operation) -> None:
        if operation.outcome != FAIL:
            self.operations.append(operation)

    def finish(self, is_whole: bool) -> Findings:
        if not is_whole:
            return
        self.operations.sort(key=attrgetter("begun"))
        self.machine.budget = self.real_time_machine.budget = self.budget
        self.budget.grant(2 * len(self.operations), lambda: "searching the interleavings")
        try:
            finding = self._judge()
        except OutOfWork:
            finding = Caveat("budget", f"no order was found, and none ruled out; {OUT_OF_BUDGET}")
        model = self.machine.model
        if type(finding) is Breach:
            states = self.machine.known_states()
            names = {str(each.invocation[1]["f"]) for each in self.operations}
            unnamed = {name for name in names if not model.names(name, states)}
            if stranger := next((e for e in self.operations if str(e.invocation[1]["f"]) in unnamed), None):
                finding = unknown_operation(stranger, model)
        if finding is not None:
            yield finding

    def _judge(self) -> Breach | Caveat | None:
        processes = processes_of(self.operations, self.machine)
        work = SHORTCUT_WORK + SHORTCUT_WORK_PER_OPERATION * len(self.operations)
        with self.budget.at_most(work):
            if self._is_linearizable(processes):
                return None
        with self.budget.at_most(work):
            if breach := self._refuted_as_register(processes):
                return breach
        for lag in LAGS:
            with self.budget.at_most(work):
                if InterleavingSearch(processes, self.machine, self.budget, lag).run():
                    return None
        search = InterleavingSearch(processes, self.machine, self.budget)
        return None if search.run() else self._exhausted(search)

    def _is_linearizable(self, processes: list[ProcessOrder]) -> bool:
        for process in processes:
            # Interval records that touch are concurrent, even within a process.
            calls = [
                *(process.after.calls[process.after_count - 1 :][:1] if process.after else ()),
                *process.calls,
            ]
            if any(one.operation.ended > other.operation.begun for one, other in pairwise(calls)):
                return False
        entries = [(each.begun, each) for each in self.operations]
        entries += [(each.ended, each) for each in self.operations if each.outcome == OK]
        search = Search(self.real_time_machine, self.budget)
        search.history.waiting.extend(each for _, each in sorted(entries, key=lambda entry: entry[0]))
        search.finish()
        return search.is_going and search.may_end() and not search.gave_up

    def _refuted_as_register(self, processes: list[ProcessOrder]) -> Breach | None:
        """A read of a value that several operations can leave is dropped, which only allows more orders."""
        calls = sorted(
            (call for process in processes for call in process.calls), key=attrgetter("operation.ended")
        )
        if any(each.leaves is None or len(each.leaves) > 1 or MISSING in each.leaves for each in calls):
            return None
        writers: dict[Hashable, list[int | None]] = {}
        for number, call in enumerate(calls):
            for content in call.leaves or ():
                writers.setdefault(content, []).append(number)
        check = IsolationCheck("rw_register", "strong_session_serializable", self.budget)
        for number, (operation, action, leaves) in enumerate(calls):
            steps: list[list[Any]] = [["w", 0, number]] * bool(leaves)
            if action.compares:
                fits_start = any(action[state] for state in self.machine.start)
                sources = [*writers.get(action.observed, ())[:2], *[None] * fits_start] or [UNWRITTEN]
                steps = [["r", 0, sources[0]]] * (len(sources) == 1) + steps
            event = {"process": operation.invocation[1].get("process"), "value": steps, "index": number}
            transaction = Operation(Record(number, event, None, "", number), operation.begun)
            transaction.completion, transaction.ended = transaction.invocation, operation.ended
            transaction.outcome = OK if operation.outcome == OK else INFO
            check.take(transaction)
        examples = [each.evidence for each in check.finish(True) if type(each) is Breach and each.evidence]
        if not examples:
            return None
        example = min(examples, key=lambda each: len(each["transactions"]))
        operations = [calls[each["index"]].operation for each in example["transactions"]]
        data = described(sorted(operations, key=attrgetter("begun")))
        if example["edges"]:
            why = "each of these must come before the next, and the last before the first:"
        else:
            why = (
                "these both found a value that only one could:"
                if operations[1:]
                else "nothing leaves what this found:"
            )
        rows = []
        for each, transaction in zip(operations, example["transactions"], strict=True):
            # `what` shows no result where it equals the input, which hides a read of null.
            only_reads = all(verb == "r" for verb, *_ in transaction["steps"])
            found_null = only_reads and data[each]["value"] is data[each]["input"] is None
            rows.append((where(data[each]), who(data[each]), what(data[each]) + " -> null" * found_null))
        evidence = {"operations": [data[each] for each in operations]}
        last = max(operations, key=attrgetter("begun"))
        message = "\n".join([f"{HEADLINE}; {why}", *aligned(rows)])
        return Breach("not_sequential", message, last.completion or last.invocation, evidence)

    def _exhausted(self, search: InterleavingSearch) -> Breach | Caveat:
        machine, done = self.machine, Counter[ProcessOrder]()
        order = []
        for process, state in search.furthest:
            order.append((process.calls[done[process]].operation, state))
            done[process] += 1
        state = order[-1][1] if order else machine.start[0]
        expected = list(machine.model.expected(state.config))
        if search.may_be_stuck_at_end and machine.has_waited:
            return Caveat(
                "undecided", "only a guess at the result of a crashed operation explains the history"
            )
        if search.may_be_stuck_at_end:
            return Breach(
                "unfinished", f"expected {either(expected)}, but the input ended", None, None, expected
            )
        waiting = [each for each in search.processes if not each.is_optional and done[each] < len(each.calls)]
        blocked = sorted((each.calls[done[each]].operation for each in waiting), key=attrgetter("ended"))
        order, blocked = order[-STEPS_SHOWN:], blocked[:BLOCKED_SHOWN]
        # The search does not leave a state that a later operation needs and nothing can bring back.
        later = (call for each in waiting for call in each.calls[done[each] + 1 :])
        seekers = [call.operation for call in later if call.action.observed == state.content][:1]
        data = described([*(operation for operation, _ in order), *blocked, *seekers])
        steps = [data[operation] | {"state": machine.describe(left)} for operation, left in order]
        lines = [
            f"{HEADLINE}; the best order places {search.most_placed:,} of {search.total:,} operations",
            f"from {shortened(machine.describe(state))}, it cannot go on with "
            + either([introduced(data[each]) for each in blocked])
            + "".join(f", while {introduced(data[each])} has yet to find that state" for each in seekers),
        ]
        if steps:
            rows = [(where(s), who(s), what(s), f"leaves {shortened(s['state'])}") for s in steps]
            lines += ["its last steps:", *aligned(rows)]
        evidence = {"operations": [data[each] for each in blocked + seekers], "order": steps}
        return Breach("not_sequential", "\n".join(lines), blocked[0].completion, evidence, expected)

    def save(self) -> Iterator[Any]:
        return (each.save() for each in self.operations)

    def load(self, row: Any, unpacker: Unpacker) -> None:
        self.operations.append(Operation.load(row))
