"""Searches for an order of the versions that no read orders, under which a level holds.

The graph with these open choices is a polygraph, and deciding it is NP-complete (Papadimitriou, 1979). For
two chains of versions of one key, A before B adds a ww edge from A's last writer to B's first, and an rw
edge from each reader of A's last version to that writer. The level holds if every pair can be given a
direction without making a cycle.

The search keeps one topological order of all nodes, which begins as close to the order of the commits as the
known edges allow. If that order already puts each key's chains one after another, it is the proof. Otherwise:

1. Pruning, as in Cobra (Tan and others, 2020) and PolySI (Huang and others, 2023): where one direction of a
   pair would close a cycle, the other is added for good, until nothing more follows.
2. Each pair that the order still interleaves is given a direction, and the order is repaired. If neither
   direction fits, the latest guess on the two cycles is reversed, and unrelated guesses stay: dynamic
   backtracking (Ginsberg, 1993). If there is no guess on them, the level does not hold.
"""

from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import NamedTuple

from spa.history.budget import Budget
from spa.history.operations import OK
from spa.history.transactions.cycles import Conflict, Cycle, as_cycle
from spa.history.transactions.graph import DependencyGraph, kinds_at
from spa.history.transactions.levels import Level, Strength
from spa.history.transactions.workload import RW, WW, Transaction, VersionChain

MOST_NODES_PRUNED = 30_000
"""Pruning keeps a bit for each pair of nodes."""
BITS_PER_WORK = 4000


class ChainNodes(NamedTuple):
    first_start: int
    first_commit: int
    last_commit: int
    reader_starts: list[int]
    chain: VersionChain

    def edges_to(self, later: "ChainNodes") -> list[tuple[int, int]]:
        missed = [(each, later.first_commit) for each in self.reader_starts if each != later.first_start]
        return [(self.last_commit, later.first_start), *missed]


class Direction:
    """One chain put before another. It is a guess, or it follows from the guesses that support it."""

    __slots__ = ("consequences", "earlier", "edges", "later", "serial", "support")

    def __init__(self, earlier: ChainNodes, later: ChainNodes, support: "frozenset[Direction]") -> None:
        self.earlier, self.later, self.support = earlier, later, support
        self.serial = 0
        self.edges: list[tuple[int, int]] = []
        self.consequences: list[Direction] = []


_NO_GUESSES: frozenset[Direction] = frozenset()


class Refuted(Exception):
    """Neither direction fits these two chains, whatever the other choices."""

    def __init__(self, one: ChainNodes, other: ChainNodes) -> None:
        self.one, self.other = one, other


class VersionOrderSearch:
    def __init__(self, graph: DependencyGraph, level: Level, budget: Budget) -> None:
        """The known edges must have no cycle at this level."""
        self.graph, self.budget, self.kinds = graph, budget, kinds_at(level)
        self.is_split = level.strength == Strength.SNAPSHOT
        adjacency = graph.adjacency(range(len(graph.edges)), self.kinds, self.is_split)
        self.successors: list[dict[int, Direction | None]] = list(map(dict.fromkeys, adjacency.values()))
        """Each edge with the direction that added it, or None if it was known."""
        self.predecessors: list[dict[int, None]] = [{} for _ in adjacency]
        for node, targets in adjacency.items():
            for target in targets:
                self.predecessors[target][node] = None
        self.keys = [list(map(self._nodes_of, chains)) for chains in graph.choices]
        self.order = self._by_commit_time()
        self.rank = [0] * len(self.order)
        for place, node in enumerate(self.order):
            self.rank[node] = place
        self._guesses = 0

    def run(self) -> Cycle | None:
        """None once `order` is a proof; else a cycle that no order avoids. Raises OutOfTime."""
        try:
            if self._interleaved() and len(self.order) <= MOST_NODES_PRUNED:
                while self._prune():
                    pass
            while pairs := self._interleaved():
                for one, other in pairs:
                    if not (self._is_before(one, other) or self._is_before(other, one)):
                        self._decide(one, other)
                        self.budget.check_time()
        except Refuted as refuted:
            return self._example(refuted.one, refuted.other)
        return None

    def _nodes_of(self, chain: VersionChain) -> ChainNodes:
        def start(transaction: Transaction) -> int:
            return (transaction.number - self.graph.first) << self.is_split

        first, last = start(chain.first[0]), start(chain.last[0])
        readers = list(dict.fromkeys(start(reader) for reader, _ in chain.readers))
        return ChainNodes(first, first + self.is_split, last + self.is_split, readers, chain)

    def _by_commit_time(self) -> list[int]:
        """A topological order, as near as can be to that in which the transactions ended.

        A reader of an old version, or a writer whose value was read early, ended far from where it belongs.
        So a node counts as being as early as any that must follow it.
        """
        times = [1 << 70] * len(self.successors)
        for node, each in enumerate(self.graph.transactions):
            is_read_only = all(step[0] == "r" for step in each.steps)
            time = each.ended if each.outcome == OK or each.ended < 1 << 62 else each.begun
            times[node << self.is_split] = each.begun if is_read_only else time
            times[(node << self.is_split) + self.is_split] = each.begun if is_read_only else time
        waiting = list(map(len, self.successors))
        ready = [(-times[node], node) for node, count in enumerate(waiting) if not count]
        heapify(ready)
        order = []
        while ready:
            _, node = heappop(ready)
            order.append(node)
            for source in self.predecessors[node]:
                waiting[source] -= 1
                if not waiting[source]:
                    heappush(ready, (-times[source], source))
        return order[::-1]

    def _is_before(self, one: ChainNodes, other: ChainNodes) -> bool:
        rank = self.rank
        if rank[one.last_commit] >= rank[other.first_start]:
            return False
        limit = rank[other.first_commit]
        return all(rank[reader] <= limit for reader in one.reader_starts)

    def _interleaved(self) -> list[tuple[ChainNodes, ChainNodes]]:
        """The neighbouring chains that the order does not keep apart, earliest first."""
        rank, pairs = self.rank, []
        for chains in self.keys:
            chains.sort(key=lambda chain: rank[chain.first_commit])
            pairs += [pair for pair in pairwise(chains) if not self._is_before(*pair)]
            self.budget.work += 3 * len(chains)
        self.budget.check_time()
        return sorted(pairs, key=lambda pair: rank[pair[1].first_commit])

    def _prune(self) -> bool:
        """Whether it added an edge. Bits stand for nodes by their ranks as it begins."""
        rank, reach = self.rank.copy(), [0] * len(self.order)
        cost = 1 + len(rank) // BITS_PER_WORK
        for node in reversed(self.order):
            bits = 1 << rank[node]
            for target in self.successors[node]:
                bits |= reach[target]
            reach[node] = bits
            self.budget.work += cost * len(self.successors[node])
        forced = []
        for chains in self.keys:
            self.budget.check_time()
            # A chain cannot come first if its last commit, or a reader of that, follows the other's start.
            writers = {rank[chain.last_commit]: place for place, chain in enumerate(chains)}
            readers = {
                rank[node]: place for place, chain in enumerate(chains) for node in chain.reader_starts
            }
            writer_bits, reader_bits = (sum(1 << bit for bit in bits) for bits in (writers, readers))
            own = [
                (1 << rank[chain.last_commit], sum(1 << rank[node] for node in chain.reader_starts))
                for chain in chains
            ]
            after = [
                (
                    reach[chain.first_start] & writer_bits | own_writer,
                    reach[chain.first_commit] & reader_bits | own_readers,
                )
                for chain, (own_writer, own_readers) in zip(chains, own, strict=True)
            ]
            for place, chain in enumerate(chains):
                written, read = after[place][0] & ~own[place][0], after[place][1] & ~own[place][1]
                while either := written | read:
                    bit = (either & -either).bit_length() - 1
                    later = writers[bit] if written >> bit & 1 else readers[bit]
                    # What must follow that chain needs no edges of its own from this one.
                    written, read = written & ~after[later][0], read & ~after[later][1]
                    if not all(reach[u] >> rank[v] & 1 for u, v in chain.edges_to(chains[later])):
                        forced.append((chain, chains[later]))
                    self.budget.work += 10 * cost
        forced.sort(key=lambda pair: abs(rank[pair[0].first_commit] - rank[pair[1].first_commit]))
        for earlier, later_chain in forced:
            if self._add(Direction(earlier, later_chain, _NO_GUESSES)) is not None:
                raise Refuted(earlier, later_chain)
            self.budget.check_time()
        return bool(forced)

    def _displacement(self, earlier: ChainNodes, later: ChainNodes) -> int:
        """How far a node would have to move."""
        return max(self.rank[source] - self.rank[target] for source, target in earlier.edges_to(later))

    def _decide(self, one: ChainNodes, other: ChainNodes) -> None:
        if self._displacement(one, other) > self._displacement(other, one):
            one, other = other, one
        guess = Direction(one, other, _NO_GUESSES)
        self._guesses += 1
        guess.serial, guess.support = self._guesses, frozenset([guess])
        blamed = self._add(guess)
        while blamed is not None:
            if not blamed:
                raise Refuted(guess.earlier, guess.later)
            guess = max(blamed, key=lambda each: each.serial)
            for each in (guess, *guess.consequences):
                self._remove(each)
            reverse = Direction(guess.later, guess.earlier, blamed - {guess})
            for each in reverse.support:
                each.consequences.append(reverse)
            self.budget.work += len(blamed)
            blamed = self._add(reverse)

    def _add(self, direction: Direction) -> frozenset[Direction] | None:
        """If that would close a cycle, adds nothing, and gives the guesses that the cycle rests on."""
        for source, target in direction.earlier.edges_to(direction.later):
            if target in self.successors[source]:
                continue
            if self.rank[source] > self.rank[target] and (path := self._make_room(source, target)):
                on_path = (self.successors[one][other] for one, other in pairwise(path))
                blamed = direction.support.union(*(each.support for each in on_path if each is not None))
                self._remove(direction)
                return blamed
            self.successors[source][target], self.predecessors[target][source] = direction, None
            direction.edges.append((source, target))
        self.budget.work += 20
        return None

    def _remove(self, direction: Direction) -> None:
        for source, target in direction.edges:
            del self.successors[source][target], self.predecessors[target][source]
        direction.edges = []

    def _make_room(self, source: int, target: int) -> list[int]:
        """Reorders the nodes so that `source` is before `target`, or gives a path that forbids it."""
        rank, low, high = self.rank, self.rank[target], self.rank[source]
        path, following = self._path(target, source)
        if path:
            return path
        preceding, waiting = {source}, [source]
        while waiting and len(preceding) <= len(following):
            for node in self.predecessors[waiting.pop()]:
                if rank[node] > low and node not in preceding:
                    preceding.add(node)
                    waiting.append(node)
        # The smaller side moves, so that the rest stays near the order of the commits.
        window = self.order[low : high + 1]
        if waiting:
            window.sort(key=following.__contains__)
        else:
            window.sort(key=preceding.__contains__, reverse=True)
        self.order[low : high + 1] = window
        for place, node in enumerate(window, low):
            rank[node] = place
        self.budget.work += len(window) // 2 + 3 * len(preceding)
        return []

    def _path(self, start: int, goal: int) -> tuple[list[int], dict[int, int]]:
        """A shortest path, or none; and the nodes that were reached."""
        rank, limit = self.rank, self.rank[goal]
        parents, queue = {start: start}, [start]
        for node in queue:
            if goal in parents:
                break
            for target in self.successors[node]:
                if rank[target] <= limit and target not in parents:
                    parents[target] = node
                    queue.append(target)
        self.budget.work += 3 * len(parents)
        path = [goal] if goal in parents else []
        while path and path[-1] != start:
            path.append(parents[path[-1]])
        return path[::-1], parents

    def _example(self, one: ChainNodes, other: ChainNodes) -> Cycle:
        """The plainest cycle that either direction closes, without any guess."""
        for direction in {each for targets in self.successors for each in targets.values() if each}:
            if direction.support:
                self._remove(direction)
        cycles = []
        for direction in (Direction(one, other, _NO_GUESSES), Direction(other, one, _NO_GUESSES)):
            for source, target in direction.earlier.edges_to(direction.later):
                if self.rank[source] > self.rank[target] and (path := self._make_room(source, target)):
                    self.successors[source][target] = direction
                    cycles.append(as_cycle(self.graph, path, self.kinds, self.is_split, 0, self._inferred))
                    del self.successors[source][target]
                elif target not in self.successors[source]:
                    self.successors[source][target], self.predecessors[target][source] = direction, None
                    direction.edges.append((source, target))
            self._remove(direction)

        def obscurity(cycle: Cycle) -> tuple[bool, int, int]:
            inferred = sum(each.inferred is not None for each in cycle)
            return all(each.kind != RW for each in cycle), inferred, len(cycle)

        return min(cycles, key=obscurity)

    def _inferred(self, source: int, target: int) -> tuple[int, Conflict] | None:
        direction = self.successors[source][target]
        if direction is None:
            return None
        earlier, (_, later_value) = direction.earlier.chain, direction.later.chain.first
        if (source, target) == (direction.earlier.last_commit, direction.later.first_start):
            return WW, Conflict(earlier.key, earlier.last[1], later_value)
        reader = self.graph.transactions[source >> self.is_split]
        return RW, Conflict(earlier.key, dict(earlier.readers)[reader], later_value)
