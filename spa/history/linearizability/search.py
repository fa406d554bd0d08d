# cython: boundscheck=True
"""Decides whether one key's history is linearizable.

The method is just-in-time linearization (Lowe, 2017), which is the subset construction over orders. Its
input symbols are the history's responses: the `ok` events, by each of which one operation must have taken
effect. Its states are candidates: a state of the model, and which of the operations in flight have taken
effect. A candidate passes a response by letting pending operations take effect until that one has.

With a register that holds 0, and `*` for "has taken effect":

    A invokes write 1      {0}
    B invokes read         {0}
    B responds with 1      {1, write*}     the read fits only after the write
    A responds             {1}             the write has its place already
    C invokes read         {1}
    C responds with 0      {}              no candidate is left: this response is the violation

Invariants:

1. `frontier` holds candidates from before the oldest response that is kept. Some order reaches each.
2. While `exact`, the frontier has every such candidate, or one that can do all that it can. When room
   runs out it is cut down to one. An order that is found is then still a proof, but finding none is not.
3. Some order passes every response before `proven`.
4. `failure` is set only when a superset of the true candidates is empty after that response.

Two searches share the work. Depth first finds an order cheaply where there is one. Breadth first alone can
show that there is none, or move the frontier on so that old responses are forgotten. When the first is
blocked, the two alternate with doubling allowances, joined by a second depth-first search that follows
heuristics.

Supersets are often far cheaper than the true set, and by (4) they refute as well. One starts a few responses
back from ANYTHING, a candidate that stands for every state of the model: most models soon forget their
past, as a register does at a write. Two others drop constraints: see
`breadth_first.py`. And where a superset agrees with a subset, grown from the depth-first path, both are
exact, so the frontier can skip ahead.
"""

from spa.errors import OutOfTime
from spa.events import Record
from spa.history.budget import Budget
from spa.history.linearizability.breadth_first import BreadthFirstSearch, ProjectedSearch, RelaxedSearch
from spa.history.linearizability.depth_first import DepthFirstSearch
from spa.history.linearizability.heuristics import heuristics_for
from spa.history.linearizability.key_history import KeyHistory
from spa.history.linearizability.machine import ANYTHING, Frontier, Machine
from spa.history.linearizability.moves import Candidate, covers, members
from spa.history.operations import FAIL, INFO, NEVER, OK, OPEN, Operation

FIRST_ALLOWANCE = 300
BFS_SHARE = 3
LONGEST_HEAD_START = 1500
WORK_PER_FORGOTTEN_RESPONSE = 300
LEAD_INS = (24, 96, 384)
"""How many responses before its goal a search from ANYTHING starts."""
KEPT_AFTER_A_CUT = 2000


class Search:
    def __init__(self, machine: Machine, budget: Budget, base: int = 0) -> None:
        self.history = KeyHistory(machine, base)
        self.budget = budget
        self.frontier: Frontier = {state: [0] for state in machine.start}
        self.exact = True
        self.proven = base
        """Every response before this one can be got through."""
        self.failure: int | None = None
        """The first response that nothing gets through."""
        self.gave_up = False
        self.surely_spent = 0
        """Crashed operations that every true candidate has spent."""
        self.misjudged = base
        """An overdue operation may have taken effect in any response before this one."""
        self._dfs: DepthFirstSearch | None = None
        self._firm_when_searched = base

    @property
    def held(self) -> int:
        return len(self.history.responses)

    @property
    def is_going(self) -> bool:
        return self.failure is None and not self.gave_up

    def catch_up(self) -> None:
        """Judges the responses that have become known. It sets `failure` or `gave_up` if it cannot go on."""
        history = self.history
        history.admit()
        while len(history.waiting) > 2 * self.budget.max_operations:
            history.waiting[0].overdue = True
            history.admit()
        if history.doubtful > self.proven and self.is_going:
            self._judge(history.doubtful)

    def finish(self) -> None:
        """Judges the rest: the input has ended, and whatever is still open has crashed."""
        history = self.history
        for operation in history.waiting:
            if operation.outcome == OPEN:
                operation.outcome = INFO
        history.admit()
        if history.machine.grows:
            history.fix_observations(history.end)
        if history.doubtful > self.proven:
            self._judge(history.doubtful)

    def may_end(self) -> bool:
        """After `finish`: whether some order also leaves the model where it may stop."""
        machine = self.history.machine
        if not machine.always_accepts or (machine.has_waited and self.history.crashed):
            ending = Operation(Record(NEVER, {}, None, "", 0), NEVER)
            ending.outcome = OK
            self.history.waiting.extend((ending, ending))
            self.finish()
        return self.failure is None

    def overdue_ended(self, operation: Operation) -> None:
        """Squares an outcome with the presumption that the operation takes effect as it was invoked."""
        history = self.history
        if operation.outcome == INFO:
            return
        if operation in history.pending:
            if operation.outcome == OK and history.machine.action_of(operation).key == operation.action.key:
                history.waiting.append(operation)
                return
            history.withdraw(operation)
            kept = {
                state: [m for m in masks if not m & operation.spend] for state, masks in self.frontier.items()
            }
            self.frontier = {state: masks for state, masks in kept.items() if masks}
            self._dfs, self.proven = None, history.base
            self.gave_up = not self.frontier
        if operation.outcome != FAIL:
            # The past is forgotten, so it can only be tried from now on.
            again = Operation.load(operation.save())
            again.overdue, again.begun = False, again.ended
            history.waiting.extend((again, again))
            self.exact, self.misjudged = False, history.end + len(history.waiting)

    def _judge(self, goal: int) -> None:
        try:
            self._alternate(goal)
        except OutOfTime:
            self._dfs = None
            raise
        self._firm_when_searched = self.history.firm

    def _alternate(self, goal: int) -> None:
        history, budget = self.history, self.budget
        dfs = self._resumed_dfs()
        bfs: BreadthFirstSearch | None = None
        frontiers: dict[int, Frontier] = {}
        alternative: DepthFirstSearch | None = None
        heuristics, has_guessed = None, False
        relaxed: dict[bool, BreadthFirstSearch] = {}
        projected: dict[int, BreadthFirstSearch] = {}
        allowance = FIRST_ALLOWANCE
        while not dfs.run(goal, allowance):
            if dfs.furthest > self.proven:
                alternative = None
            blocked = self.proven = max(self.proven, dfs.furthest)
            if allowance < min(blocked - history.base, LONGEST_HEAD_START) * BFS_SHARE and not dfs.spent:
                # Breadth first has far to come, and depth first is usually through sooner.
                allowance *= 2
                continue
            if not has_guessed:
                heuristics, has_guessed = heuristics_for(history), True
            if (heuristics or dfs.heuristics) and (alternative is None or alternative.start < history.base):
                alternative = dfs.fork(None if dfs.heuristics is heuristics else heuristics)
            if alternative and alternative.run(blocked + 1, allowance):
                dfs = self._dfs = alternative
                self.proven, alternative, allowance = blocked + 1, None, FIRST_ALLOWANCE
                continue
            until = budget.work + allowance * BFS_SHARE
            if self._skip_ahead(dfs, history.anchor(blocked), until) or bfs is None:
                bfs, frontiers = BreadthFirstSearch(history, budget, history.base, self.frontier), {}
            until = budget.work + allowance * BFS_SHARE
            while bfs.position <= blocked and bfs.position < goal and bfs.step(until):
                frontiers[bfs.position] = bfs.frontier
                self._adopt(frontiers, history.anchor(blocked))
            if bfs.position > blocked or bfs.position == goal:
                self.proven, alternative = bfs.position, None
                roots = _least_spent_first(bfs.frontier)
                dfs = self._dfs = DepthFirstSearch(history, budget, bfs.position, roots, dfs.heuristics)
                continue
            if (
                (bfs.stuck and self.exact)
                or self._refuted_by_few_reads(projected, blocked, allowance)
                or self._refuted(blocked, allowance)
                or self._refuted_when_relaxed(relaxed, blocked, allowance)
            ):
                self.failure = blocked
                return
            if bfs.stuck or (bfs.full and dfs.spent and (alternative is None or alternative.spent)):
                if self._refuted(blocked, budget.max_candidates):
                    self.failure = blocked
                else:
                    self.gave_up = True
                return
            allowance *= 2
        self.proven = goal

    def _resumed_dfs(self) -> DepthFirstSearch:
        history, dfs = self.history, self._dfs
        if dfs is not None and history.machine.grows:
            # It may have blurred a state that has been read since.
            if dfs.start <= self._firm_when_searched:
                dfs.retreat_to(self._firm_when_searched)
            else:
                dfs = None
        if history.machine.grows:
            for response in history.responses[max(0, history.firm - history.base) :]:
                response.forget(has_same_movers=True)
        if dfs is None or not dfs.path:
            dfs = self._dfs = DepthFirstSearch(
                history, self.budget, history.base, _least_spent_first(self.frontier)
            )
        return dfs

    def _adopt(self, frontiers: dict[int, Frontier], anchor: int) -> None:
        while self.history.base < anchor and self.history.base + 1 in frontiers:
            self._move_frontier(self.history.base + 1, frontiers.pop(self.history.base + 1))

    def _move_frontier(self, position: int, frontier: Frontier) -> None:
        history = self.history
        if self.exact and history.crashed:
            spent = history.responses[position - 1 - history.base].crashed
            for _, mask in members(frontier):
                spent &= mask
            self.surely_spent = spent
        history.forget_before(position)
        self.frontier = frontier
        if self._dfs is not None:
            self._dfs.forget_before(position)

    def _from_anything(self, position: int) -> BreadthFirstSearch:
        return BreadthFirstSearch(self.history, self.budget, position, {ANYTHING: [self.surely_spent]})

    def _refuted(self, blocked: int, allowance: int) -> bool:
        """Whether the response fails, whatever came before the last few."""
        history = self.history
        if not history.machine.forgets or (self.exact and blocked - history.base < LEAD_INS[0] * 2):
            return False
        until = self.budget.work + allowance
        for lead_in in LEAD_INS:
            start = max(blocked - lead_in, history.base, self.misjudged)
            if start > blocked:
                break
            upper = self._from_anything(start)
            if not upper.run(blocked + 1, until):
                return upper.stuck
        return False

    def _refuted_by_few_reads(
        self, searches: dict[int, BreadthFirstSearch], blocked: int, allowance: int
    ) -> bool:
        history = self.history
        if not history.machine.forgets or history.machine.narrows or history.machine.grows:
            return False
        if blocked not in searches or searches[blocked].position < history.base:
            suspect = history.responses[blocked - history.base].operation
            start = max(suspect.first - LEAD_INS[1], history.base, self.misjudged)
            if start > blocked:
                return False
            searches.clear()
            searches[blocked] = ProjectedSearch(self._from_anything(start), suspect)
        return (
            not searches[blocked].run(blocked + 1, self.budget.work + allowance) and searches[blocked].stuck
        )

    def _refuted_when_relaxed(
        self, searches: dict[bool, BreadthFirstSearch], blocked: int, allowance: int
    ) -> bool:
        history, budget = self.history, self.budget
        if not self.exact or history.machine.grows or history.machine.narrows:
            return False
        for only_crashed in [False, True] if history.crashed else [False]:
            bfs = searches.get(only_crashed)
            if bfs is None or (bfs.position < history.base and not bfs.full):
                bfs = searches[only_crashed] = RelaxedSearch(history, budget, self.frontier, only_crashed)
            if not bfs.run(blocked + 1, budget.work + allowance) and bfs.stuck:
                return True
        return False

    def _skip_ahead(self, dfs: DepthFirstSearch, goal: int, until: int) -> bool:
        """Moves the frontier to `goal` by searching only the last few responses, if it can."""
        history = self.history
        for lead_in in LEAD_INS if history.machine.forgets else ():
            start = goal - lead_in
            witness = dfs.candidate_before(start)
            if witness is None or start - history.base < lead_in or start < self.misjudged:
                break
            if (
                history.crashed
                and witness[1] & history.responses[start - history.base].crashed & ~self.surely_spent
            ):
                break
            upper = self._from_anything(start)
            lower = BreadthFirstSearch(history, self.budget, start, {witness[0]: [witness[1]]})
            if not (upper.run(goal, until) and lower.run(goal, until)):
                break
            if covers(lower.frontier, upper.frontier):
                self.exact = True
                self._move_frontier(goal, lower.frontier)
                return True
        return False

    def forget(self, at_any_price: bool = False) -> None:
        """Moves the frontier on as far as modest work allows; `at_any_price`, further and inexactly."""
        history, budget = self.history, self.budget
        if self.proven < history.end:
            self._judge(history.end)
        if self.is_going:
            self.close_in(history.anchor(history.end))
            if at_any_price or not self.exact:
                self.cut(
                    history.end - min(KEPT_AFTER_A_CUT, budget.max_operations // 2 // history.machine.weight)
                )

    def close_in(self, goal: int, most_work: int = NEVER) -> None:
        """Moves the frontier towards `goal`, as far as it can stay exact."""
        history, budget = self.history, self.budget
        allowance = min(most_work, (goal - history.base) * WORK_PER_FORGOTTEN_RESPONSE)
        if self._dfs is not None and self._skip_ahead(self._dfs, goal, budget.work + allowance):
            return
        bfs, until = BreadthFirstSearch(history, budget, history.base, self.frontier), budget.work + allowance
        try:
            while self.exact and bfs.position < goal and bfs.step(until):
                pass
        finally:
            if bfs.position > history.base:
                self._move_frontier(bfs.position, bfs.frontier)

    def cut(self, position: int) -> None:
        """Keeps only the depth-first path's candidate before that response."""
        if position <= self.history.base:
            return
        witness = self._dfs.candidate_before(position) if self._dfs else None
        if witness is None:
            dfs = DepthFirstSearch(
                self.history, self.budget, self.history.base, _least_spent_first(self.frontier)
            )
            if not dfs.run(max(position, self.proven), self.budget.max_candidates):
                self.gave_up = self.failure is None
                return
            self._dfs, witness = dfs, dfs.path[position - dfs.start]
        self.exact = False
        self._move_frontier(position, {witness[0]: [witness[1]]})


def _least_spent_first(frontier: Frontier) -> list[Candidate]:
    return sorted(members(frontier), key=lambda candidate: candidate[1].bit_count())
