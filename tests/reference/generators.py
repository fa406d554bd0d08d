"""Random patterns and grammars.

`bound` is the set of variables that surely have a value at that point. A method adds to it.
"""

from tests.reference import patterns as p
from tests.reference.patterns import ANY, END_OF_FILE, GAP, NOTHING

NUMBERS = ("X", "Y", "_H")
ODD_VALUES = (1, 1.0, True, "1", "2", 2, "w", None)
PLAIN = frozenset({"variables", "gaps"})


class Generator:
    def __init__(self, random, features):
        self.random, self.features = random, frozenset(features)
        self.calls = {}
        """The rules that may be called, each with how many arguments it takes."""

    def chance(self, probability, feature=None):
        return (feature is None or feature in self.features) and self.random.random() < probability

    def only(self, features):
        narrower = Generator(self.random, self.features & features)
        narrower.calls = self.calls
        return narrower

    def test(self, bound, may_bind):
        pick, known = self.random.choice, sorted(bound & {*NUMBERS})
        name = pick("xxy")
        if self.chance(0.7, "variables") and (may_bind or known):
            if known and self.chance(0.3):
                return (name, pick(["<", ">", ">=", "!="]), pick(known))
            if may_bind and self.chance(0.1):
                return ("z", ":", "Z")
            variable = pick(["X", *NUMBERS] if may_bind else known)
            bound.add(variable)
            return (name, ":", variable)
        if self.chance(0.15):
            test = self.test(set(bound), may_bind=False)
            return test[1] if test[0] == "not" else ("not", test)
        if self.chance(0.25):
            return ("z", *pick([(":", 1), (":", True), (":", None), (":", "w"), ("!=", 1), (">", 1)]))
        if self.chance(0.1):
            return (pick("xz"), "in", frozenset(self.random.sample([1, 2, "w"], 2)))
        return (name, pick([":", ":", "<", ">=", "!="]), pick([1, 2]))

    def event(self, bound, may_bind=True):
        if self.chance(0.1):
            one, other = set(bound), set(bound)
            either = ("or", self.event(one, may_bind), self.event(other, may_bind))
            bound |= one & other
            return either
        if self.chance(0.08):
            return ("not", self.event(set(bound), may_bind=False))
        name = self.random.choice([*"aaaabbbcc", "_", "ab"] if self.chance(0.97) else ["big"])
        if may_bind and self.chance(0.04, "variables"):
            name = "T"
        count = self.random.choice([0, 1, 1, 2] if "variables" in self.features else [0, 0, 0, 0, 1])
        return ("type", name, *[self.test(bound, may_bind) for _ in range(count)])

    def one(self, bound, may_bind=True):
        return ("event", self.event(bound, may_bind))

    def condition(self, bound):
        pick, known = self.random.choice, sorted(bound & {*NUMBERS, "N"})
        if not known or self.chance(0.1):
            bound.add(variable := pick(NUMBERS))
            return ("=", variable, pick([1, 2]))
        left, right = pick(known), pick([*known, 1, 2])
        if self.chance(0.15) and (fresh := sorted({*NUMBERS} - bound)):
            bound.add(fresh[0])
            return ("is", fresh[0], ("+", left, 1))
        comparison = (pick(["=", "!=", "<", ">="]), left, right)
        return ("or", comparison, ("=", pick(known), 1)) if self.chance(0.2) else comparison

    def after_event(self, bound):
        """What may follow an event and takes none."""
        parts, duration = [], self.random.randrange
        if self.chance(0.15, "variables"):
            parts.append(("guard", self.condition(bound)))
        if self.chance(0.1, "scenes"):
            parts.append(("no_prior", self.only(set()).one(set()), duration(4)))
        while self.chance(0.1 if parts else 0.3, "no"):
            parts.append(("no", self.one(set(bound), may_bind=False), duration(5)))
        return parts

    def sequence(self, bound, depth):
        parts = []
        for _ in range(self.random.choice([2, 2, 2, 3])):
            parts += [GAP] * bool(parts and self.chance(0.5, "gaps"))
            if self.chance(0.05, "variables") and self.chance(1, "waiting"):
                early = ("guard", (self.random.choice(["<", "!=", ">="]), "Y", self.random.choice([1, 2])))
                parts += [early, ("event", ("type", "_", ("y", ":", "Y")))]
                bound.add("Y")
            else:
                parts.append(self.pattern(bound, depth - 1))
            parts += self.after_event(bound) if parts[-1][0] == "event" else []
        return ("seq", *parts)

    def pattern(self, bound, depth):
        if self.calls and self.chance(0.35):
            return self.call(bound)
        if depth <= 0 or self.chance(0.2):
            return self.one(bound)
        forms = [self.sequence] * 4 + [self.either, self.repetition]
        names = ("both", "within", "library", "looking", "on", "tally", "first", "scenes", "own_operators")
        forms += [getattr(self, name) for name in names if name in self.features] * 2
        return self.random.choice(forms)(bound, depth)

    def either(self, bound, depth):
        one, other = set(bound), set(bound)
        either = ("either", self.pattern(one, depth - 1), self.pattern(other, depth - 1))
        bound |= one & other
        return either

    def repetition(self, bound, depth):
        inner, least = self.pattern(set(bound), depth - 1), self.random.randrange(3)
        most = self.random.choice([least, least + 1, least + 2, None])
        forms = [("star", inner), p.plus(inner), p.optional(inner), p.repeat(inner, least, most)]
        return self.random.choice(forms)

    def both(self, bound, depth):
        one, other = set(bound), set(bound)
        left, right = self.pattern(one, depth - 1), self.pattern(other, depth - 1)
        bound |= one | other
        loose = [right, ("seq", p.ARB, right, p.ARB), ("seq", right, p.ARB), ("star", self.one(set(), False))]
        right = self.random.choice(loose)
        if right is loose[-1]:
            bound &= one
        return ("both", left, right)

    def own_operators(self, bound, depth):
        """Operators that the rule file defines."""
        if self.chance(0.4):
            meaning = self.both(bound, depth)
            return ("sugar", "both({}, {})", meaning, *meaning[1:])
        one, other = self.pattern(set(bound), depth - 1), self.pattern(set(bound), depth - 1)
        forms = [("many({})", ("star", one), one), ("some({})", p.plus(one), one)]
        return ("sugar", *self.random.choice([*forms, ("then({}, {})", ("seq", one, other), one, other)]))

    def within(self, bound, depth):
        return ("within", self.sequence(bound, depth), self.random.randrange(5))

    def library(self, bound, depth):
        def events():
            return tuple(self.one(set(bound)) for _ in range(self.random.choice([1, 2])))

        inner = self.pattern(set(bound), depth - 1)
        forms = [
            p.times(self.random.choice([1, 2, 2, 3]), inner),
            p.any_order(inner, *events()),
            p.shuffle(events(), events()),
            ("seq", inner, self.random.choice([p.length(1), p.length(2), p.ARB])),
        ]
        return self.random.choice(forms)

    def looking(self, bound, depth):
        plain, next_one = self.one(set(bound), may_bind=False), self.one(set(bound))
        inner = self.pattern(bound, depth - 1)
        last = self.random.choice([("peek", next_one), END_OF_FILE, p.REM, p.span(plain), p.up_to(plain)])
        return ("seq", inner, last) if self.chance(0.8) else ("seq", last, inner)

    def on(self, bound, depth):
        own = (
            "event",
            self.random.choice([("type", "a"), ("type", "ab"), ("type", "big"), ("not", ("type", "c"))]),
        )
        return ("on", own, self.only(PLAIN | {"within", "no"}).pattern(bound, depth - 1))

    def tally(self, bound, depth):
        inner = self.only({"gaps", "within", "both"}).pattern(set(), depth - 1)
        if self.chance(0.3, "variables"):
            name = self.random.choice([*sorted(bound & {*NUMBERS}), "_Own"])
            inner = p.arrow(*[("event", ("type", kind, ("x", ":", name))) for kind in ("a", "_")])
        total = self.random.choice(["N", "N", 1, 2])
        bound |= {total} & {"N"}
        return p.number(inner, total) if self.chance(0.5, "looking") else ("tally", inner, total)

    def first(self, bound, depth):
        return ("first", self.only(PLAIN | {"within"}).pattern(bound, depth - 1))

    def scenes(self, bound, depth):
        inner, position = self.pattern(bound, depth - 1), ("pos", self.random.choice([0, 1, 2, "P"]))
        return ("seq", position, inner) if self.chance(0.5) else ("seq", inner, position)

    def call(self, bound):
        name = self.random.choice(sorted(self.calls))
        variables = self.random.sample(NUMBERS, self.calls[name])
        return (
            "call",
            name,
            *[each if self.chance(0.75) else self.random.choice([1, 2]) for each in variables],
        )

    def grammar(self, prefix):
        """Rules that call each other and themselves anywhere: left-recursive, ambiguous and nullable ones."""
        most = 2 if "variables" in self.features else 0
        self.calls = {f"{prefix}{n}": self.random.randint(0, most) for n in range(self.random.randint(1, 3))}
        inner, base = self.only(PLAIN), Generator(self.random, self.features & {"variables"})
        rules = {}
        for name, count in self.calls.items():
            bodies = [NOTHING if self.chance(0.4) else base.pattern(set(), 1)]
            for _ in range(self.random.choice([1, 1, 2])):
                parts = [inner.call(set()) if self.chance(0.5) else base.one(set()) for _ in range(3)]
                recursion = ("seq", *parts[: self.random.randint(1, 3)])
                bodies.append(recursion if self.chance(0.7) else inner.pattern(set(), 2))
            if count and self.chance(0.3):
                step = ("seq", ("call", name, *["Own", "Y"][:count]), ("event", ANY))
                bodies = [
                    ("seq", bodies[0], ("guard", ("=", "X", 0))),
                    ("seq", step, ("guard", ("is", "X", ("+", "Own", 1)))),
                ]
            self.random.shuffle(bodies)
            rules[name] = [(NUMBERS[:count], body) for body in bodies]
        return rules

    def everyday(self):
        """The shapes that people write most, and that fast strategies are made for."""
        bound, pick, duration = set(), self.random.choice, self.random.randrange(5)
        first = self.one(bound)
        forms = [
            lambda: first,
            lambda: ("seq", first, *[self.one(bound) for _ in range(pick([1, 1, 2]))]),
            lambda: p.arrow(first, *[self.one(bound) for _ in range(pick([1, 1, 2]))]),
            lambda: p.times(pick([2, 3]), first),
            lambda: p.arrow(p.times(pick([2, 3]), first), self.one(bound)),
            lambda: ("seq", p.repeat(first, *pick([(2, 2), (3, 3), (1, 2), (2, None)])), self.one(bound)),
            lambda: p.repeat(first, 3, 3),
            lambda: ("seq", first, ("no", self.one(bound, may_bind=False), duration)),
            lambda: ("seq", first, ("star", self.one(set(bound))), self.one(bound)),
            lambda: ("seq", p.plus(first), self.one(bound)),
        ]
        return pick(forms)()
