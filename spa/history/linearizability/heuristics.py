"""Guesses that steer a depth-first search. A wrong one costs time, and changes no verdict."""

from collections.abc import Hashable

from spa.automata.values import scalars_in
from spa.deferred import NamedTuple
from spa.history.linearizability.key_history import KeyHistory, Response
from spa.history.linearizability.machine import UNSEEN, Action, MachineState
from spa.history.linearizability.moves import Candidate, excused_at, movers_of
from spa.history.operations import Operation


class Heuristics(NamedTuple):
    excluded: int
    """The crashed operations to do without."""
    last_sought: dict[MachineState, int]
    """For a state that only one reset leaves: the response before which its last reader begins."""

    def opening(self, history: KeyHistory, response: Response, candidate: Candidate) -> Candidate | None:
        """The way past a response that overwrites the state, having placed every read that it can first.

        A reset may be used up for its pending readers, if none comes later.
        """
        (state, mask), own, sought = candidate, response.operation, self.last_sought
        if own.action.resets:
            left = _left_by(own.action)
            is_needed = mask & own.owe or (
                left in sought and (sought[left] > own.last or excused_at(response, left, mask))
            )
        else:
            is_needed = own.action.compares and own.action.reads_only and mask & own.owe
        if not is_needed:
            return None
        early, last = [], None
        for bits, _, _, action in movers_of(history, response):
            if action.resets and not bits & mask and (target := _left_by(action)) in sought:
                if bits == own.spend or (not own.spend and target in own.action[target]):
                    last = bits, target
                elif sought[target] <= own.last:
                    early.append((bits, target))
        if last is None and own.spend and not mask & own.spend and own.action.fixed:
            last = own.spend, own.action.fixed[0]
        if last is None or state.is_open:
            return None
        mask &= ~response.hidden
        for bits, target in early:
            if excused := excused_at(response, target, mask):
                mask = mask & ~excused | bits
        bits, state = last
        return state, mask & ~excused_at(response, state, mask) | bits


def heuristics_for(history: KeyHistory) -> Heuristics | None:
    is_plain = not history.machine.grows and not any(state.is_open for state in history.machine.start)
    heuristics = Heuristics(_never_observed(history), _last_sought(history) if is_plain else {})
    return heuristics if any(heuristics) else None


def _left_by(reset: Action) -> MachineState:
    targets = reset.fixed or reset[reset.machine.start[0]]
    return targets[0] if len(targets) == 1 else UNSEEN


def _last_sought(history: KeyHistory) -> dict[MachineState, int]:
    begins: dict[Hashable, int] = {}
    times_left: dict[MachineState, int] = {}
    for operation in (
        *[response.operation for response in history.responses],
        *history.pending,
        *history.crashed,
    ):
        action = operation.action
        begins[action.observed] = max(operation.first, begins.get(action.observed, operation.first))
        if action.resets:
            left = _left_by(action)
            times_left[left] = times_left.get(left, 0) + 1
    return {
        state: begins[state.content]
        for state, times in times_left.items()
        if times == 1 and state.content in begins
    }


def _never_observed(history: KeyHistory) -> int:
    """The bits of the crashed operations that bring values of their own, of which no result has any."""
    owners: dict[Hashable, Operation | None] = {}
    for operation in history.crashed:
        for scalar in set(scalars_in(operation.invocation.event.get("value"))):
            owners[scalar] = None if scalar in owners else operation
    owners = {scalar: owner for scalar, owner in owners.items() if owner}
    for response in history.responses:
        if not owners:
            return 0
        value = dict.get(response.operation.invocation.event, "value")
        for scalar in () if value is None else scalars_in(value):
            owners.pop(scalar, None)
    observed = {
        owners.get(scalar)
        for response in history.responses
        if response.operation.completion
        for scalar in scalars_in(response.operation.completion.event.get("value"))
    }
    return sum([owner.spend for owner in set(owners.values()) - observed if owner])
