# cython: boundscheck=True
"""One key's history, as the sequence of its responses.

A response is the moment of one `ok`: its operation must have taken effect by then, and any other pending
one may have. It is admitted only when every operation invoked before it has ended, so the search knows
each one's result in advance.
"""

from collections import deque
from collections.abc import Hashable
from typing import Any

from spa.history.linearizability.machine import Action, Machine, MachineState, Mover
from spa.history.linearizability.traits import BLIND
from spa.history.operations import FAIL, NEVER, OK, OPEN, Operation

EVIDENCE_RESPONSES = 8
IRRELEVANT_PER_RESPONSE = 4
WITHDRAWN = -1

Move = tuple[int, int, int, MachineState, Action]
"""A mover's first two parts, the bits of the mask that it keeps, its target and its action."""
Moves = tuple[list[Move], list[Move]]
"""All moves from a state, and those of them that build on the state."""


class Response:
    __slots__ = (
        "cause",
        "crashed",
        "firm",
        "fresh",
        "hidden",
        "irrelevant",
        "is_surveyed",
        "movers",
        "moves",
        "observations",
        "operation",
        "pending",
        "settled",
    )

    operation: Operation
    pending: tuple[Operation, ...]
    """In the order of invocation, its own operation among them."""
    fresh: list[Operation]
    """Those invoked since the response before."""
    irrelevant: tuple[Operation, ...]
    """Operations invoked since then that cannot matter, kept only to be shown."""
    crashed: int
    """The bits of the crashed operations invoked so far."""
    hidden: int
    """The `owe` bits of the pending operations that could take effect unseen, just before a reset."""
    cause: int
    """The serial number of the event that made this response known."""
    firm: int
    observations: tuple[Any, ...] | None
    """What may yet be read of a growing state; None while that depends on input to come."""
    is_surveyed: bool
    """Whether every state is wanted, and not only those on the way to getting through."""
    movers: list[Mover] | None
    moves: dict[MachineState | tuple[MachineState, int], Moves]
    settled: dict[MachineState, int]

    def forget(self, has_same_movers: bool = False) -> None:
        """Drops what was worked out from the operations' actions, and from what is observed."""
        if not has_same_movers:
            self.movers = None
        elif self.movers is not None:
            self.moves, self.settled = {}, {}


class Crashed:
    """Equal operations of unknown outcome. Any one of them serves as well as another."""

    __slots__ = ("action", "bits")

    def __init__(self, action: Action) -> None:
        self.action = action
        self.bits = 0


class KeyHistory:
    def __init__(self, machine: Machine, base: int = 0) -> None:
        self.machine = machine
        self.waiting: deque[Operation] = deque()
        """Not yet admitted: each operation at its invocation, and again at its `ok`."""
        self.responses: list[Response] = []
        self.base = base
        """The number of `responses[0]`; earlier responses are forgotten."""
        self.pending: dict[Operation, None] = {}
        self.crashed: list[Operation] = []
        self.classes: dict[Hashable, Crashed] = {}
        self.firm = base
        """Responses before this one have their `observations`."""
        self.observers: list[Operation] = []
        self.doubtful = 0
        """Up to this response, an operation may fail to fit. Those of later responses fit any state."""
        self.fresh: list[Operation] = []
        self.irrelevant: tuple[Operation, ...] = ()
        self.cause = 0
        self._crashed_bits = 0
        self._hidden = 0
        self._next_bit = 1
        self._free_slots: list[int] = []

    @property
    def end(self) -> int:
        return self.base + len(self.responses)

    def admit(self) -> None:
        """Makes the responses that have become known."""
        waiting, pending, responses, slots = self.waiting, self.pending, self.responses, self._free_slots
        machine, grows = self.machine, self.machine.grows
        position, cause, hidden = self.end, self.cause, self._hidden
        while waiting:
            operation = waiting[0]
            if operation in pending:
                response = Response()
                response.operation, response.pending, response.fresh = operation, tuple(pending), self.fresh
                response.crashed, response.hidden, response.irrelevant = (
                    self._crashed_bits,
                    hidden,
                    self.irrelevant,
                )
                response.cause, response.firm = max(cause, operation.ended), self.firm
                response.observations = response.movers = None
                response.is_surveyed = False
                responses.append(response)
                self.fresh, self.irrelevant = [], ()
                del pending[operation]
                slots.append(operation.owe)
                operation.last = position
                position += 1
                action = operation.action
                if action.total:
                    hidden &= ~operation.owe
                else:
                    self.doubtful = position
                if grows and (action.resets or action.compares) and operation.first > self.firm:
                    self.fix_observations(operation.first)
            elif operation.outcome is OPEN and not operation.overdue:
                break
            else:
                if NEVER > operation.ended > cause:
                    cause = operation.ended
                operation.first, operation.last = position, NEVER
                action = machine.impossible if operation.outcome is FAIL else machine.action_of(operation)
                operation.action = action
                if operation.outcome is OK or (operation.outcome is OPEN and not action.reads_only):
                    if not slots:
                        slots.append(self._next_bit)
                        self._next_bit <<= 2
                    operation.owe = owe = slots.pop()
                    operation.spend = 0 if action.reads_only else owe << 1
                    if action.total:
                        hidden |= owe
                    pending[operation] = None
                    self.fresh.append(operation)
                    if grows and action.observed is not BLIND:
                        self.observers.append(operation)
                elif operation.outcome is FAIL or action.reads_only:
                    if operation.outcome is not OPEN:
                        self.irrelevant = (*self.irrelevant[1 - IRRELEVANT_PER_RESPONSE :], operation)
                else:
                    self._admit_crashed(operation)
            waiting.popleft()
        self.cause, self._hidden = cause, hidden

    def _admit_crashed(self, operation: Operation) -> None:
        action = operation.action
        operation.owe, operation.spend = 0, self._next_bit
        self._next_bit <<= 1
        if action.key not in self.classes:
            self.classes[action.key] = Crashed(action)
            if self.machine.grows and action.observed is not BLIND:
                self.observers.append(operation)
        alike = self.classes[action.key]
        alike.bits |= operation.spend
        self._crashed_bits |= operation.spend
        self.crashed.append(operation)

    def fix_observations(self, until: int) -> None:
        """A state from before response `until` is gone by now, unless an operation known by now reads it."""
        observers, observed = self.observers, None
        for position in range(max(self.firm, self.base), until):
            response = self.responses[position - self.base]
            response.observations = observed = (
                _observed(observers, position) if observed is None else observed
            )
            response.forget(has_same_movers=True)
            if response.operation.action.observed is not BLIND:
                observed = None
        self.observers = [each for each in observers if each.last >= until]
        self.firm = until

    def observations(self, response: Response) -> tuple[Any, ...]:
        return _observed(self.observers, 0) if response.observations is None else response.observations

    def withdraw(self, operation: Operation) -> None:
        """Takes back an overdue operation, which did not end as was presumed."""
        operation.action, operation.last = self.machine.impossible, WITHDRAWN
        del self.pending[operation]
        self._hidden &= ~operation.owe
        self.observers = [each for each in self.observers if each is not operation]
        for response in self.responses:
            response.forget()

    def anchor(self, position: int) -> int:
        """The response from which a failure at `position`, or later, would be explained."""
        if not self.responses:
            return self.base
        position = max(self.base, min(position, self.end - 1))
        response = self.responses[position - self.base]
        oldest = position
        for each in response.pending:
            if not each.overdue:
                oldest = each.first
                break
        firm = response.firm if self.machine.grows else position
        return max(self.base, min(position - EVIDENCE_RESPONSES, oldest, firm))

    def forget_before(self, position: int) -> None:
        del self.responses[: position - self.base]
        self.base = position


def _observed(observers: list[Operation], position: int) -> tuple[Any, ...]:
    """What is read by those of them that have not ended before this response."""
    observed = []
    for operation in observers:
        if operation.last >= position:
            action = operation.action
            observed.append(action.observed)
    return tuple(observed)
