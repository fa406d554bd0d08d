"""Values worth trying for a field test. These are only proposals: the automaton has the last word."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from ipaddress import ip_network
from itertools import chain, islice, pairwise, permutations
from typing import Any

from spa.automata.arithmetic import ARITHMETIC
from spa.automata.diagnosis.concrete import Bindings, Rewriter
from spa.automata.evaluating import constant, is_computed
from spa.automata.functions import sort_key
from spa.automata.values import MISSING, Map, Value, construct, number
from spa.language.terms import (
    ANY,
    CONS,
    FALSE,
    NEW,
    NIL,
    TRUE,
    Const,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    make_list,
    operands,
    plain,
    split_list,
    substitute,
    subterms,
    variables,
)
from spa.tools.symbolic.regexes import texts_matching

MOST_VALUES = 48
MOST_COMBINATIONS = 200
LONGEST_TEXT = 10_000
FLIPPED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "is": "=", "!=": "!="}
Proposal = tuple[Value, Bindings]


def distinct(values: Iterable[Value]) -> list[Value]:
    return list(dict.fromkeys(value for value in values if value is not MISSING))


def spread(levels: Sequence[Callable[[Any], Iterable[Any]]], start: Any, most: int) -> list[Any]:
    """Makes one choice at each level. The results that stray least from the first choices come first."""
    partial = [(0, start)]
    for level in levels:
        grown = [
            (cost + rank, after)
            for cost, before in partial
            for rank, after in enumerate(islice(level(before), max(1, MOST_VALUES >> cost // 2)))
        ]
        partial = sorted(grown, key=lambda each: each[0])[:most]
    return [result for _, result in partial]


def between(numbers: Iterable[float]) -> list[float]:
    """These numbers, one between each two of them, and one beyond each end."""
    if not (points := sorted(set(numbers))):
        return []
    inner = [low + 1 if low + 1 < high else low / 2 + high / 2 for low, high in pairwise(points)]
    ends = [points[-1] + max(1, abs(points[-1]) // 2**50), points[0] - max(1, abs(points[0]) // 2**50)]
    return [*points, *inner, *ends]


def addresses(network: Value) -> list[str]:
    """A host inside a network, then the addresses on both sides of its ends."""
    try:
        block = ip_network(str(network), strict=False)
    except ValueError:
        return []
    first, last, kind = int(block[0]), int(block[-1]), type(block[0])
    places = (min(first + 1, last), first, last, first - 1, last + 1)
    return [str(kind(each)) for each in places if 0 <= each < 2**block.max_prefixlen]


def constants_in(terms: Iterable[Term]) -> list[Value]:
    """The values that guards and field tests name or imply, and the numbers that stand anywhere."""
    found: list[Value] = []
    for part in chain.from_iterable(map(subterms, terms)):
        name = functor(part)
        if is_number(part):
            found.append(part)
        elif name == "cidr" and len(part) == 2:
            found += addresses(part[1])
        elif name == "$compare" and part[1] == "~" and type(part[3]) is str:
            found += texts_matching(part[3])
        elif name in ("$compare", "$fn", "$field"):
            for each in chain.from_iterable((*split_list(side)[0], side) for side in part[2:]):
                if type(each) is str or each is None or each is TRUE or each is FALSE:
                    found.append(each)
                elif type(each) is Const and type(each.value) is tuple:
                    found += each.value[:3]
                elif functor(each) and len(each) == 1 and each != NIL:
                    found.append(plain(each[0]))
    return distinct(found)


class Sampler:
    """Proposes values for the tests of one event."""

    def __init__(
        self,
        rewriter: Rewriter,
        known: Sequence[Value],
        held: Sequence[Value],
        ahead: Sequence[Term],
        lists: Callable[[Term], list[Value]],
    ) -> None:
        self._rewriter = rewriter
        self._known = known
        """The constants of the rules."""
        self._held = held
        """What earlier events have left in the attempt's registers."""
        self.ahead = ahead
        """The comparisons that are yet to be made."""
        self._lists = lists
        """Gives lists whose items match a pattern."""

    def proposals(self, test: Term, name: str, bound: Bindings) -> Iterator[Proposal]:
        test = substitute(test, bound)
        kind = functor(test)
        if type(test) is Var:
            yield from ((value, {**bound, test: constant(value)}) for value in self._open(test, name, bound))
        elif test is ANY or test is NEW or kind == "not":
            yield from ((value, bound) for value in self.plenty(name))
        elif kind == "$compare" and (type(test[2]) is Var or test[2] is ANY):
            var = test[2] if type(test[2]) is Var else Var()
            for value in self._open(var, name, bound, ("$compare", test[1], var, test[3])):
                yield value, {**bound, var: constant(value)}
        elif kind == "$compare":
            yield from self.proposals(test[2], name, bound)
        elif kind == ";":
            for option in operands(test, ";"):
                yield from islice(self.proposals(option, name, bound), 4)
        elif kind in ("$items", "$leaves"):
            yield from ((value, bound) for value in self._lists(test[1]))
        elif kind is None or len(test) == 1 or (is_computed(test) and is_ground(test)):
            yield from ((value, bound) for value in distinct([self._rewriter.value(test)]))
        elif is_computed(test):
            yield from ((value, bound) for value in self._numbers())
        else:
            yield from self._structures(test, name, bound)

    def _structures(self, test: Term, name: str, bound: Bindings) -> Iterator[Proposal]:
        if test[0] == "$fields":
            wanted = [field for field in test[1:] if field[0] == "$field"]
            for parts, after in self._rows([(field[2], field[1]) for field in wanted], bound):
                yield Map(zip([field[1] for field in wanted], parts, strict=True)), after
        elif test[0] == CONS:
            elements, tail = split_list(test)
            closed = {tail: NIL} if type(tail) is Var else {}
            rest = self._rewriter.value(tail)
            for parts, after in self._rows([(each, name) for each in elements], bound | closed):
                yield (*parts, *(rest if type(rest) is tuple else ())), after
        else:
            for parts, after in self.proposals(make_list(test[1:]), name, bound):
                yield construct(plain(test[0]), parts), after

    def _rows(self, tests: list[tuple[Term, str]], bound: Bindings) -> list[Proposal]:
        def level(test: Term, name: str) -> Callable[[Proposal], Iterable[Proposal]]:
            return lambda row: (((*row[0], v), after) for v, after in self.proposals(test, name, row[1]))

        return spread([level(*each) for each in tests], ((), bound), MOST_COMBINATIONS)

    def _open(self, var: Var, name: str, bound: Bindings, own: Term = None) -> list[Value]:
        """Values for a variable: first those that pass the most of the comparisons that it is in."""
        ahead = [substitute(each, bound) for each in self.ahead if var in variables(each)]
        conditions = [own, *ahead] if own else ahead
        hints = distinct(value for each in conditions for value in self._hints(each, var, name))
        numbers = [value for value in hints if is_number(value)]
        taken = [each.value if type(each) is Const else each for each in bound.values()]
        values = distinct([*hints, *between(numbers), *self.plenty(name, taken)])
        decided = [each for each in conditions if variables(each) == [var] and ANY not in subterms(each)]

        def failures(value: Value) -> list[bool]:
            given = {var: constant(value)}
            failed = [not self._rewriter.holds(substitute(each, given)) for each in decided]
            return [own in decided[:1] and failed[0], *sorted(failed, reverse=True)]

        return sorted(values[: 3 * MOST_VALUES], key=failures)[:MOST_VALUES] if decided else values

    def _hints(self, condition: Term, var: Var, name: str) -> list[Value]:
        if condition[0] == "$fn":
            texts = [each for each in condition[2:] if type(each) is str]
            return [*texts, *(f"{text}1" for text in texts), *(f"x{text}" for text in texts)]
        _, sign, left, right = condition
        if var not in variables(left):
            if sign not in FLIPPED:
                return [(each,) for each in distinct([self._rewriter.value(left)])]
            sign, left, right = FLIPPED[sign], right, left
        target = MISSING if right is ANY else self._rewriter.value(right)
        if target is MISSING:
            is_numeric = sign not in ("=", "!=", "in", "~") or is_computed(left) or is_computed(right)
            return self._numbers()[:8] if is_numeric else []
        return [found for value in self._near(sign, target, name) for found in self._solved(left, var, value)]

    def _near(self, sign: str, target: Value, name: str) -> list[Value]:
        """Values on both sides of a comparison with the target, those that pass it first."""
        if sign == "~":
            return list(texts_matching(target)) if type(target) is str else []
        if sign == "in":
            groups = list(target) if type(target) is tuple else [target]
            networks = [g["args"][0] for g in groups if type(g) is Map and g.get("type") == "cidr"]
            members = list(target) if type(target) in (tuple, Map) and not networks else []
            return [*chain.from_iterable(map(addresses, networks)), *members[:MOST_VALUES]]
        if (amount := number(target)) is MISSING or (type(target) is str and sign in ("=", "is")):
            texts = [target + "z", target[:-1]] if type(target) is str else []
            return [self.fresh(name), target] if sign == "!=" else [target, *texts]
        steps = {">": (1, 2, 10, 0), ">=": (0, 1, 10, -1), "<": (-1, -2, 0), "<=": (0, -1, 1), "!=": (1, 0)}
        return [amount + step for step in steps.get(sign, (0, 1))]

    def _solved(self, term: Term, var: Var, result: Value) -> list[Value]:
        """Values of the variable for which the term may compute to this result."""
        if term is var or result is MISSING:
            return [result]
        if functor(term) == "$fn":
            if term[1] == "len" and type(result) is int and 0 <= result <= LONGEST_TEXT:
                return self._solved(term[2], var, "x" * result)
            inner = next(part for part in term[2:] if var in variables(part))
            return self._solved(inner, var, result)
        if not is_computed(term):
            return []
        if len(term) == 2:
            return self._solved(term[1], var, ARITHMETIC["-", 1](result))
        sign, is_first = term[0], var in variables(term[1])
        inner, other = (term[1], term[2]) if is_first else (term[2], term[1])
        if (known := self._rewriter.value(other)) is MISSING:
            return self._numbers()[:8]
        if sign in ("-", "/") and not is_first:
            return self._solved(inner, var, ARITHMETIC[sign, 2](known, result))
        inverse = {"+": "-", "-": "+", "*": "/", "/": "*", "mod": "+"}[sign]
        return self._solved(inner, var, ARITHMETIC[inverse, 2](result, known))

    def fresh(self, name: str, taken: Sequence[Value] = ()) -> str:
        """A text that the attempt does not hold yet, such as `user2`."""
        stem, count = name.rpartition(".")[2], 1
        while f"{stem}{count}" in self._held or f"{stem}{count}" in taken:
            count += 1
        return f"{stem}{count}"

    def _numbers(self) -> list[Value]:
        held = [value for value in self._held if is_number(value)]
        known = [value for value in self._known if is_number(value)][:12]
        near = [value + step for value in (*held, *known) for step in (1, 0, -1)]
        sums = [one + sign * other for one in held for other in known for sign in (1, -1)]
        return distinct([1, 2, *near, 0, 3, *sums, *range(4, 11), 100, -1])

    def plenty(self, name: str, taken: Sequence[Value] = ()) -> list[Value]:
        """For a value of which nothing is asked here, though a rule further on may ask."""
        texts = [value for value in self._known if type(value) is str]
        joined = ("".join(pair) for pair in permutations(texts[:4], 2))
        held = sorted(self._held, key=sort_key)
        return distinct([self.fresh(name, taken), 1, *held, *self._known[:24], *self._numbers(), *joined])
