"""The predicate index: which rows of a batch fit which event patterns, for all queries at once.

A predicate is an event pattern without variables. Each of its alternatives is a path down one tree,
with a step for each field test. Rows flow down the tree, so a test runs only on rows that passed the
ones before it, and once however many rules have it. For

    [req{method: "GET", agent: ~ "curl"}]    [req{method: "GET", agent: ~ "wget"}]    [resp]

the root looks `type` up in a dict, `req` looks `method` up in another, and `GET` runs one set of two regexes.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from spa.automata.intervals import interval_finder, network_finder
from spa.automata.solving import Solver
from spa.automata.spellings import TRUTHS, folded
from spa.automata.values import MISSING, Value, as_text, number
from spa.engine.audits import INDEXED, NUMBER, TEXT, Audit, duration_taken, is_no_number, near_miss
from spa.engine.column_tests import Loads, row_test
from spa.engine.columns import Columns
from spa.engine.field_tests import EQUAL, NETWORK, OTHER, RANGE, REGEX, FieldTest, alternatives
from spa.engine.runner import Subscription
from spa.language.regex import regex_finder
from spa.language.terms import Term

PLAIN_NUMBER = "0123456789."
FEW_RANGES = 8
"""A range is quick, but may pass most rows. With more than these on a field, regexes are tried before it."""
FEW_VALUES = 64
MOST_REMEMBERED = 20_000
LONGEST_REMEMBERED = 400


class IndexNode:
    """The rows that have passed some tests."""

    def __init__(self) -> None:
        self.children: dict[FieldTest, IndexNode] = {}
        self.audits: list[Audit] = []
        self.branches: list[Branch] = []
        self.row_tests: list[tuple[Any, Loads, IndexNode]] = []
        self.predicates: list[Predicate] = []
        self.rows: list[int] = []


class Predicate:
    def __init__(self) -> None:
        self.subscribers: list[tuple[Share, int]] = []
        """Each with the bit that stands for this predicate in its masks."""
        self.parts: list[list[int]] = []


class Share:
    """One subscriber's rows of the latest batch, in order, each with a mask of the predicates it fits."""

    def __init__(self, subscriber: Any, is_unfiltered: bool) -> None:
        self.subscriber = subscriber
        self.is_unfiltered = is_unfiltered
        self.hits: list[tuple[int, list[int]]] = []
        self.rows: list[int] = []
        self.masks: list[int] = []


class Branch:
    """All the tests of one field at one node, as a function from a value to the children that it passes."""

    def __init__(self, name: str, tests: list[tuple[FieldTest, IndexNode]], audits: list[Audit]) -> None:
        self.name = name
        members: dict[int, list[Any]] = {EQUAL: [], NETWORK: [], RANGE: [], REGEX: []}
        for test, child in tests:
            members[test.kind] += [(operand, child) for operand in test.operands]
        self.constants: dict[Value, tuple[IndexNode, ...]] = {}
        for constant, child in members[EQUAL]:
            self.constants[constant] = (*self.constants.get(constant, ()), child)
        texts = {each for each in self.constants if type(each) is str}.union(*(each.texts for each in audits))
        self.texts = {folded(text): text for text in sorted(texts)}
        self.lengths = {len(text) for text in self.texts} | {len(text.strip()) for text in texts}
        """ASCII text of another length, and without padding, is like none of them."""
        for text, truth in TRUTHS.items():
            if truth in self.constants:
                self.constants[text] = tuple({*self.constants.get(text, ()), *self.constants[truth]})
        self.constants.update({text: () for text in texts if text not in self.constants})
        self.expects = min((each.expects for each in audits if each.expects != TEXT), default=None)
        self.is_audited = bool(texts or self.expects)
        self.has_numbers = not {int, float}.isdisjoint(map(type, self.constants))
        self.in_networks = network_finder(members[NETWORK]) if members[NETWORK] else None
        self.in_ranges = interval_finder(members[RANGE]) if members[RANGE] else None
        self.with_matches = regex_finder(members[REGEX]) if members[REGEX] else None
        self.is_exact = not (self.has_numbers or self.in_networks or self.in_ranges or self.with_matches)
        self.known = dict(self.constants) if self.is_exact else {}

    def is_doubtful(self, text: str) -> bool:
        """A quick test, which most texts that an audit would find nothing in fail."""
        if self.expects is not None and (text.strip(PLAIN_NUMBER) or text.count(".") > 1):
            return True
        size = len(text)
        return (
            bool(self.lengths)
            and size > 0
            and (size in self.lengths or not text.isascii() or text[0].isspace() or text[size - 1].isspace())
        )

    def passed(self, value: Value) -> tuple[IndexNode, ...]:
        found = self.constants.get(value, ())
        is_text = type(value) is str
        amount: Any = number(value) if self.has_numbers or self.in_ranges else MISSING
        if amount is not MISSING:
            if is_text:
                found += self.constants.get(amount, ())
            if self.in_ranges and amount == amount:
                found += self.in_ranges(amount)
        if is_text and self.in_networks:
            found += self.in_networks(value)
        if self.with_matches and (is_text or type(value) is int or type(value) is float):
            found += self.with_matches(value if is_text else as_text(value))
        return found if len(found) < 2 else tuple(set(found))


class PredicateIndex:
    def __init__(
        self,
        subscriptions: Sequence[tuple[Any, Subscription, Solver]],
        audits: Iterable[tuple[Audit, Solver]] = (),
    ) -> None:
        """Each comes with the solver of its rule file, whose classes and functions it names."""
        self.not_numbers: dict[str, tuple[int, str]] = {}
        """For each field, the first row of the latest batch where it had text in place of a number."""
        self.remarks: dict[Any, str] = {}
        """On text that was nearly a rule's, or was read as a duration."""
        self.named: set[tuple[str, str]] = set()
        """The texts that the rules hold each field against."""
        self.root = IndexNode()
        self.unfiltered: list[Share] = []
        self.fields: dict[Any, None] = {}
        self.remembering: list[Branch] = []
        self.remembered = 0
        self.numbers: list[int] = []
        """To make a number costs more than to test a row."""
        self.solvers: dict[str, Solver] = {}
        predicates: dict[tuple[Term, Term, Solver], Predicate] = {}
        for subscriber, wanted, own in subscriptions:
            solver = self.solvers.setdefault(_file_of(own), own)
            share = Share(subscriber, wanted.sees_all and wanted.over is None)
            if share.is_unfiltered:
                self.unfiltered.append(share)
            tests = [(1 << bit, test) for bit, test in enumerate(wanted.predicates)]
            for bit, test in [*tests, (0, None)] if wanted.sees_all and wanted.over is not None else tests:
                if (test, wanted.over, solver) not in predicates:
                    predicates[test, wanted.over, solver] = Predicate()
                predicates[test, wanted.over, solver].subscribers.append((share, bit))
        self._grow(predicates, audits)

    def _grow(
        self,
        predicates: dict[tuple[Term, Term, Solver], Predicate],
        audits: Iterable[tuple[Audit, Solver]],
    ) -> None:
        paths = [
            (
                [test._replace(name=_file_of(solver)) if test.kind == OTHER else test for test in path],
                predicate,
            )
            for (*tests, solver), predicate in predicates.items()
            for path in alternatives(("$all", *[each for each in tests if each is not None]), solver)
        ]
        ranges: dict[str, set[FieldTest]] = {}
        for path, _ in paths:
            for test in path:
                if test.kind == RANGE:
                    ranges.setdefault(test.name, set()).add(test)
        for path, predicate in paths:
            self._node_at(path, ranges).predicates.append(predicate)
        for audit, own in audits:
            self.named.update((audit.field, text) for text in audit.texts)
            for steps in alternatives(audit.events, own) if audit.expects != INDEXED else ():
                self._node_at([each for each in steps if each.kind <= NETWORK], ranges).audits.append(audit)
        waiting = [self.root]
        while waiting:
            node = waiting.pop()
            waiting += node.children.values()
            self._prepare(node)

    def _node_at(self, path: Sequence[FieldTest], ranges: dict[str, set[FieldTest]]) -> IndexNode:
        node = self.root
        ranks = [
            (test.name != "type" or test.kind != EQUAL, _rank(test, ranges), test.name, place)
            for place, test in enumerate(path)
        ]
        for *_, place in sorted(ranks):
            if path[place] not in node.children:
                node.children[path[place]] = IndexNode()
            node = node.children[path[place]]
        return node

    def _prepare(self, node: IndexNode) -> None:
        by_field: dict[str, list[tuple[FieldTest, IndexNode]]] = {}
        for test, child in node.children.items():
            if test.kind == OTHER:
                loads = Loads()
                node.row_tests.append((row_test(self.solvers[test.name], loads, test.operands), loads, child))
                self.fields.update(dict.fromkeys(loads.names))
            else:
                by_field.setdefault(test.name, []).append((test, child))
        audits: dict[str, list[Audit]] = {}
        for audit in node.audits:
            audits.setdefault(audit.field, []).append(audit)
            by_field.setdefault(audit.field, [])
        node.branches = [Branch(name, tests, audits.get(name, [])) for name, tests in by_field.items()]
        self.remembering += node.branches
        self.fields.update(dict.fromkeys(by_field))

    def deal(self, columns: Columns) -> list[Share]:
        """The shares that have any rows of this batch."""
        if len(self.numbers) < columns.size:
            self.numbers = list(range(2 * columns.size))
        every_row = self.numbers[: columns.size]
        shares = list(self.unfiltered)
        for predicate in self._fitted(columns, every_row):
            parts, predicate.parts = predicate.parts, []
            rows = parts[0] if len(parts) == 1 else sorted({row for part in parts for row in part})
            for share, bit in predicate.subscribers:
                if not share.hits and not share.is_unfiltered:
                    shares.append(share)
                share.hits.append((bit, rows))
        marks: list[Any] = [None] * columns.size
        for share in shares:
            _gather(share, every_row, marks)
        return shares

    def _fitted(self, columns: Columns, every_row: list[int]) -> list[Predicate]:
        if self.remembered > MOST_REMEMBERED:
            self.remembered = 0
            for branch in self.remembering:
                branch.known = dict(branch.constants) if branch.is_exact else {}
        fitted = []
        self.root.rows = every_row
        waiting = [self.root]
        while waiting:
            node = waiting.pop()
            rows, node.rows = node.rows, []
            for predicate in node.predicates:
                if not predicate.parts:
                    fitted.append(predicate)
                predicate.parts.append(rows)
            for branch in node.branches:
                self._spread(branch, columns.column(branch.name, len(rows)), rows, waiting)
            for test, loads, child in node.row_tests:
                loaded, times = [columns.column(name, len(rows)) for name in loads.names], columns.times
                child.rows = [row for row in rows if test((), loaded, row, times[row])]
                if child.rows:
                    waiting.append(child)
        return fitted

    def _spread(self, branch: Branch, column: Any, rows: list[int], reached: list[IndexNode]) -> None:
        known, is_exact, last = branch.known, branch.is_exact, None
        children: Any = ()
        for row in rows:
            value = column.at(row)
            if (
                value is last and value is not None
            ):  # Mostly a few values fill a column, and each is one object.
                for child in children:
                    child.rows.append(row)
                continue
            last, children = value, known.get(value)
            if (
                children is not None and type(value) is not float
            ):  # 1.0 equals 1, but a regex sees other text.
                pass
            elif is_exact:
                children = ()
                if branch.is_audited and type(value) is str and branch.is_doubtful(value):
                    self._audit(branch, row, value)
                    self._remember(known, value, children)
                elif len(known) < FEW_VALUES:
                    self._remember(known, value, children)
            else:
                children = branch.passed(value)
                if branch.is_audited and type(value) is str and branch.is_doubtful(value):
                    self._audit(branch, row, value)
                self._remember(known, value, children)
            for child in children:
                if not child.rows:
                    reached.append(child)
                child.rows.append(row)

    def _remember(self, known: dict[Value, Any], value: Value, children: Any) -> None:
        if type(value) is int or value is MISSING or (type(value) is str and len(value) < LONGEST_REMEMBERED):
            known[value] = children
            self.remembered += 1

    def _audit(self, branch: Branch, row: int, text: str) -> None:
        name = branch.name
        if text in branch.constants or (name, text) in self.named:
            return
        if (wanted := branch.texts.get(folded(text))) is not None and (name, wanted) not in self.remarks:
            self.remarks[name, wanted] = near_miss(name, wanted, text)
        if branch.expects is None:
            return
        if is_no_number(text, branch.expects):
            self.not_numbers[name] = min((row, text), self.not_numbers.get(name, (row, text)))
        elif branch.expects == NUMBER and name not in self.remarks and (taken := duration_taken(name, text)):
            self.remarks[name] = taken


def _file_of(solver: Solver) -> str:
    return str(id(solver.grammar))


def _rank(test: FieldTest, ranges: dict[str, set[FieldTest]]) -> float:
    return REGEX + 0.5 if test.kind == RANGE and len(ranges[test.name]) > FEW_RANGES else test.kind


def _gather(share: Share, every_row: list[int], marks: list[Any]) -> None:
    """`marks` has None for every row, and is left so."""
    hits, share.hits = share.hits, []
    if share.is_unfiltered:
        share.rows, share.masks = every_row, [0] * len(every_row)
        masks = share.masks
        for bit, rows in hits:
            for at in rows:
                masks[at] |= bit
    elif len(hits) == 1:
        bit, rows = hits[0]
        share.rows, share.masks = rows, [bit] * len(rows)
    else:
        seen = []
        for bit, rows in hits:
            for row in rows:
                at = row
                if marks[at] is None:
                    marks[at] = bit
                    seen.append(row)
                else:
                    marks[at] |= bit
        if 16 * len(seen) < len(marks):
            seen.sort()
        else:
            seen = [every_row[at] for at in range(len(marks)) if marks[at] is not None]
        masks = []
        for at in seen:
            masks.append(marks[at])
            marks[at] = None
        share.rows, share.masks = seen, masks
