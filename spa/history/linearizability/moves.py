"""What can happen in one response.

A candidate is a state of the model and a mask. The mask says which pending operations are owed
(they still need a place in the order) and which are spent (they cannot take effect again). An
operation can be neither, for it is excused whenever it could have taken effect without a trace:
in a state that it leaves as it is, or just before a reset. One candidate thus stands for both
choices, and of two with the same state, the one whose mask is a subset can do all that the other can.

Operations take effect as late as possible: a response ends as soon as its own operation has a place.
"""

from collections.abc import Hashable
from operator import attrgetter

from spa.history.budget import Budget
from spa.history.linearizability.key_history import KeyHistory, Move, Moves, Response
from spa.history.linearizability.machine import ANYTHING, Action, Frontier, MachineState, Mover

Candidate = tuple[MachineState, int]
_Midway = tuple[MachineState, int, bool, tuple[MachineState, Action] | None]
"""A candidate inside a response; whether its last move placed only what a reset would excuse; and that
move, if it placed only its own operation."""

_deadline = attrgetter("ended")


def add(frontier: Frontier, state: MachineState, mask: int) -> bool:
    """Adds a candidate unless one as good is there, and drops those that it outdoes."""
    masks = frontier.get(state)
    if masks is None:
        frontier[state] = [mask]
        return True
    if _is_outdone(mask, masks):
        return False
    frontier[state] = [mask, *[other for other in masks if other | mask != other]]
    return True


def _is_outdone(mask: int, rivals: list[int]) -> bool:
    for other in rivals:  # noqa: SIM110
        if other | mask == mask:
            return True
    return False


def members(frontier: Frontier) -> list[Candidate]:
    return [(state, mask) for state, masks in frontier.items() for mask in masks]


def covers(frontier: Frontier, other: Frontier) -> bool:
    return all(any(own | mask == mask for own in frontier.get(state, ())) for state, mask in members(other))


def entered(response: Response, state: MachineState, mask: int) -> int:
    """The mask, owing the operations that were invoked since the response before."""
    for operation in response.fresh:
        if not _may_keep(operation.action, state):
            mask |= operation.owe
    return mask


def excused_at(response: Response, state: MachineState, among: int = -1) -> int:
    """The `owe` bits of the pending operations that leave this state as it is."""
    excused = 0
    for operation in response.pending:
        if operation.owe & among and _may_keep(operation.action, state):
            excused |= operation.owe
    return excused


def _may_keep(action: Action, state: MachineState) -> bool:
    """Most states that are text are met once, so the traits answer for them where they can."""
    if action.alters:
        return False
    if type(state.content) is str and (
        action.suffix or (action.compares and state.content != action.observed)
    ):
        return False
    return state in action[state]


def movers_of(history: KeyHistory, response: Response) -> list[Mover]:
    """Who can change the state. Of equal operations, the one that is due first goes first."""
    if response.movers is not None:
        return response.movers
    movers = []
    due_earlier: dict[Hashable, int] = {}
    changing = [operation for operation in response.pending if operation.spend]
    if len(changing) > 1:
        changing.sort(key=_deadline)
    for operation in changing:
        action = operation.action
        twins = due_earlier.get(action.key, 0) if due_earlier else 0
        movers.append((operation.spend, twins, operation.owe, action))
        if not operation.overdue:
            due_earlier[action.key] = twins | operation.owe
    for key, crashed in history.classes.items():
        if bits := crashed.bits & response.crashed:
            movers.append((bits, due_earlier.get(key, 0), 0, crashed.action))
    response.movers, response.moves, response.settled = movers, {}, {}
    return movers


def moves_from(
    history: KeyHistory, response: Response, state: MachineState, budget: Budget, excluded: int = 0
) -> Moves:
    movers = response.movers or movers_of(history, response)
    key = (state, excluded) if excluded else state
    if (known := response.moves.get(key)) is not None:
        return known
    if excluded:
        movers = [mover for mover in movers if mover[0] & ~excluded]
    if state is ANYTHING:
        return _moves_from_anything(response, movers)
    machine, settled, pending = history.machine, response.settled, response.pending
    if state.is_open:
        movers = movers + _readers(response)
    elif machine.narrows and not response.is_surveyed:
        movers = machine.worth_trying(
            state, movers, response.operation.action, [each.action for each in pending]
        )
    observations = history.observations(response) if machine.grows else None
    every: list[Move] = []
    building: list[Move] = []
    for bits, twins, owe, action in movers:
        for target in action[state] if observations is None else machine.visible(action, state, observations):
            if target is state and not action.resets:
                continue
            excused = settled.get(target)
            if excused is None:
                excused = settled[target] = excused_at(response, target)
                budget.work += len(pending)
            if action.resets:
                every.append((bits, twins, ~(owe | excused | response.hidden), target, action))
            else:
                move = (bits, twins, ~(owe | excused), target, action)
                every.append(move)
                building.append(move)
    budget.work += len(movers)
    budget.candidates += (len(every) * machine.weight + 1) // 2
    response.moves[key] = every, building
    return every, building


def _readers(response: Response) -> list[Mover]:
    return [(each.owe << 1, 0, each.owe, each.action) for each in response.pending if not each.spend]


def _moves_from_anything(response: Response, movers: list[Mover]) -> Moves:
    """The first operation to reveal the state excuses all that may have come before it."""
    owed = sum(operation.owe for operation in response.pending)
    moves = [
        (bits, 0, ~owed, target, action)
        for bits, _, _, action in movers + _readers(response)
        for target in action[ANYTHING]
    ]
    moves = [move for move in moves if move[3] is not ANYTHING]
    return moves, moves


class Outcomes:
    """The ways to pass a response, worked out one at a time, those of fewest moves first.

    Whatever is outdone by a candidate in `seen` is passed over. Crashed operations that are `excluded` are
    not tried, which loses outcomes. The `waived` bits are never set, which adds false ones.
    """

    def __init__(
        self,
        history: KeyHistory,
        response: Response,
        candidates: list[Candidate],
        seen: Frontier,
        budget: Budget,
        excluded: int = 0,
        waived: int = 0,
    ) -> None:
        self._history, self._response, self._seen, self._budget = history, response, seen, budget
        self._excluded, self._recorded = excluded, ~waived
        own = self._response.operation
        self._owe, self._spend = own.owe, own.spend
        self._own = self._owe | self._owe << 1
        self._candidates, self._entered = candidates, 0
        self._queue: list[_Midway] = []
        self._expanded = 0
        self._moves: list[Move] | None = None
        """Those from the latest in the queue to be expanded."""
        self._moved = 0
        self._unfinished: tuple[Move, int] | None = None
        """The move that gave the latest outcome, and its mask, if more moves may follow it."""
        self.is_done = False

    def take(self) -> Candidate | None:
        """The next way. None if it `is_done`, and whenever a slice of work ends."""
        while self._entered < len(self._candidates):
            state, mask = self._candidates[self._entered]
            self._entered += 1
            mask = entered(self._response, state, mask) & self._recorded
            if add(self._seen, state, mask):
                # An excused operation may still take effect, and this is its last chance.
                if mask & self._owe or (self._spend and not mask & self._spend):
                    self._queue.append((state, mask, False, None))
                if not mask & self._owe:
                    return state, mask & ~self._own
        budget = self._budget
        while True:
            if self._moves is not None:
                if (outcome := self._move_on()) is not None:
                    return outcome
                self._moves = None
                if budget.work > budget.pause:
                    return None
            if self._expanded == len(self._queue):
                self.is_done = True
                return None
            state, _, is_means, _ = self._queue[self._expanded]
            # A move that placed only what a reset would excuse anyway is wasted if a reset comes next.
            self._moves = moves_from(self._history, self._response, state, budget, self._excluded)[is_means]
            self._expanded, self._moved = self._expanded + 1, 0
            budget.work += len(self._moves) + 2

    def _move_on(self) -> Candidate | None:
        """Tries the moves that are left, until one passes the response."""
        state, mask, _, lone = self._queue[self._expanded - 1]
        if self._unfinished is not None:
            (move, after), self._unfinished = self._unfinished, None
            self._enqueue(state, mask, move, after)
        moves, owe, own, spend = self._moves or [], self._owe, self._own, self._spend
        unset = ~mask
        while self._moved < len(moves):
            bits, twins, keep, target, _ = move = moves[self._moved]
            self._moved += 1
            free = bits & unset
            if not free or mask & twins:
                continue
            after = (mask | free & -free & self._recorded) & keep
            if bits & own or (mask & owe and not after & owe):
                goes_on = spend and not bits & own
                if not (lone and bits & spend and _commutes(lone, self._response.operation.action, target)):
                    self._unfinished = (move, after) if goes_on else None
                    return target, after & ~own
                if not goes_on:
                    continue
            self._enqueue(state, mask, move, after)
        return None

    def _enqueue(self, state: MachineState, mask: int, move: Move, after: int) -> None:
        bits, _, _, target, action = move
        rivals = self._seen.setdefault(target, [])
        self._budget.work += len(rivals) >> 3
        if not _is_outdone(after, rivals):
            rivals.append(after)
            self._budget.candidates += 1
            placed = mask & ~after
            is_lone = not placed & ~(bits >> 1) and not action.resets
            is_means = not placed & ~self._response.hidden
            self._queue.append((target, after, is_means, (state, action) if is_lone else None))


def _commutes(lone: tuple[MachineState, Action], second: Action, target: MachineState) -> bool:
    """Whether the other order gives the same, so that `first` may as well wait for a later response."""
    state, first = lone
    for between in second[state]:  # noqa: SIM110
        if between is not state and target in first[between]:
            return True
    return False
