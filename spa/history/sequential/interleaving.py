"""Searches the interleavings of the processes' operations, depth first, for one that a model accepts.

A node is how far each process has come, and the model's state. None is visited twice. Three rules cut the
search down, and only the last can miss an order:

- A read that fits where it stands is taken at once: waiting could gain nothing.
- A state is not left while a later operation must find it and nothing can bring it back.
- With a `lag`, no operation may overtake one that ended more than so many events before it began.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from spa.automata.values import MISSING, freeze
from spa.history.budget import Budget, OutOfWork
from spa.history.linearizability.machine import ANYTHING, Action, Machine, MachineState
from spa.history.operations import NEVER, OK, Operation


class ModelCall(NamedTuple):
    operation: Operation
    action: Action
    leaves: tuple[Hashable, ...] | None
    """All the contents that it can give the state, if that is known."""


class ProcessOrder:
    """One process's completed operations; or one that crashed, which may follow its predecessor or never."""

    def __init__(self, after: "ProcessOrder | None" = None, is_optional: bool = False) -> None:
        self.calls: list[ModelCall] = []
        self.done = 0
        self.weight = 0
        """Of `done` in the number that stands for a node."""
        self.is_optional = is_optional
        self.after, self.after_count = after, len(after.calls) if after else 0


class Placed(NamedTuple):
    process: ProcessOrder
    state: MachineState


def processes_of(operations: Sequence[Operation], machine: Machine) -> list[ProcessOrder]:
    """The operations come in the order of their invocations. One without a process is a process."""
    processes: list[ProcessOrder] = []
    by_process: dict[Hashable, ProcessOrder] = {}
    for operation in operations:
        action = machine.action_of(operation)
        leaves = tuple(each.content for each in action[ANYTHING]) if action.reveals else None
        name = freeze(operation.invocation[1].get("process"))
        process = None if name in (None, "") else by_process.get(name)
        if operation.outcome != OK:
            if action.reads_only:
                continue
            processes.append(process := ProcessOrder(process, is_optional=True))
        elif process is None:
            processes.append(process := ProcessOrder())
            by_process[name] = process
        process.calls.append(ModelCall(operation, action, () if action.reads_only else leaves))
    weight = 1
    for process in processes:
        process.weight, weight = weight, weight * (len(process.calls) + 1)
    return processes


class InterleavingSearch:
    def __init__(
        self, processes: list[ProcessOrder], machine: Machine, budget: Budget, lag: int = NEVER
    ) -> None:
        self.processes, self.machine, self.budget, self.lag = processes, machine, budget, lag
        calls = [call for process in processes for call in process.calls]
        required = [call for process in processes if not process.is_optional for call in process.calls]
        self.left = len(required)
        self.knows_sources = all(call.leaves is not None and MISSING not in call.leaves for call in calls)
        self.sources = Counter(content for call in calls for content in call.leaves or ())
        """With `seekers`: how many operations to come can leave each content, and must find it."""
        self.seekers = Counter(call.action.observed for call in required if call.action.compares)
        self.furthest: list[Placed] = []
        self.most_placed = -1
        self.total = self.left
        self.may_be_stuck_at_end = False
        """Whether some order placed every operation, and left the model where it may not end."""
        for process in processes:
            process.done = 0

    def run(self) -> bool:
        """Whether there is an order. Raises OutOfTime."""
        seen: set[tuple[int, MachineState]] = set()
        return any(self._run_from(start, seen) for start in self.machine.start)

    def _run_from(self, start: MachineState, seen: set[tuple[int, MachineState]]) -> bool:
        budget, node = self.budget, 0
        path: list[Placed] = []
        untried = [self._moves(start)]
        shared = 0  # How much of the path `furthest` has too.
        while untried:
            state = path[-1].state if path else start
            if self.total - self.left > self.most_placed:
                self.furthest[shared:], shared = path[shared:], len(path)
                self.most_placed = self.total - self.left
            if not self.left:
                if self.machine.ending[state] and not self.machine.model.waits(state.config):
                    return True
                self.may_be_stuck_at_end = True
            for move in untried[-1]:
                if (visit := (node + move.process.weight, move.state)) not in seen:
                    seen.add(visit)
                    node += move.process.weight
                    self._count(move.process, 1)
                    path.append(move)
                    untried.append(self._moves(move.state))
                    break
            else:
                untried.pop()
                if path:
                    process = path.pop().process
                    node, shared = node - process.weight, min(shared, len(path))
                    self._count(process, -1)
            budget.work += 10 + len(self.processes) // 2
            budget.check_time()
            if len(seen) * self.machine.weight > budget.max_candidates + self.total:
                raise OutOfWork
        return False

    def _count(self, process: ProcessOrder, step: int) -> None:
        call = process.calls[process.done - (step < 0)]
        process.done += step
        for content in call.leaves or ():
            self.sources[content] -= step
        if not process.is_optional:
            self.left -= step
            if call.action.compares:
                self.seekers[call.action.observed] -= step

    def _moves(self, state: MachineState) -> Iterator[Placed]:
        ready = [
            (process.calls[process.done], process)
            for process in self.processes
            if process.done < len(process.calls)
            and (not process.after or process.after.done >= process.after_count)
        ]
        for call, process in ready:
            if call.action.reads_only and not state.is_open and state in call.action[state]:
                yield Placed(process, state)
                return
        due = {process: NEVER if process.is_optional else call.operation.ended for call, process in ready}
        horizon = min(due.values(), default=NEVER) + self.lag
        content = state.content
        seekers = self.seekers[content] if self.knows_sources and not self.sources[content] else 0
        for call, process in sorted(ready, key=lambda each: due[each[1]]):
            if call.operation.begun <= horizon:
                is_last_seeker = seekers == 1 and call.action.compares and not process.is_optional
                for target in call.action[state]:
                    if not seekers or is_last_seeker or target.content == content:
                        yield Placed(process, target)
