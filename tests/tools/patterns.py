"""Random patterns, and the verdict of the real engine on a trace."""

import spa

TYPES = ("a", "b", "c")


def plain_event(random):
    one, other = random.sample(TYPES, 2)
    return random.choice([one, one, one, one, "_", f"not {one}", f"{one} ; {other}"])


def tested_event(random):
    test = random.choice(["1", "2", "> 1", "< 2", ">= 2", "!= 1", "in [1, 3]", "_", "red"])
    kind = random.choice("ab")
    return random.choice([kind, "_", f"{kind}{{x: {test}}}", f"_{{x: {test}}}", f"{kind}{{not x: {test}}}"])


def rich_event(random):
    kind = random.choice(TYPES)
    tests = [
        "id: I",
        "id: I, n: N > 3",
        'path: ~ "^/a+$"',
        "u.name: U",
        "v: [I, 2]",
        'ip: in cidr("10.0.0.0/8")',
    ]
    return random.choice([plain_event(random), tested_event(random), f"{kind}{{{random.choice(tests)}}}"])


def regular(random, depth=3, event=plain_event, more=()):
    if depth == 0 or random.random() < 0.15:
        return f"[{event(random)}]"
    one, other = (regular(random, depth - 1, event, more) for _ in range(2))
    forms = ["{0}, {1}", "{0}, {1}", "{0} ; {1}", "{0} -> {1}", "{0}*", "{0}+", "{0}?", "{0}{{1,2}}"]
    return "(" + random.choice([*forms, "{0}* // ({1}, arb)", *more]).format(one, other) + ")"


def rich(random, depth=3):
    more = [
        *("within(({0} -> {1}), 2s)", "within({0}, 500ms)", "{0}, [a], no([b], 3s), {1}", "times(2, {0})"),
        *("shuffle({0}, {1})", "first({0})", "span([a]), {0}", "[c], no_prior([a], 5s), {0}", "nest({0})"),
    ]
    return regular(random, depth, rich_event, more)


NEST = "nest(P) => P ; [a], nest(P), [b].\n"


def verdict(rules, events):
    monitor = rules.monitor()
    reports = [*monitor.feed_many(events), *monitor.finish()]
    return next(report.verdict for report in reports if report.kind == "verdict")


def checker(pattern, rules=""):
    compiled = spa.compile(f"{rules}\ncheck q: {pattern}.")
    return lambda events: verdict(compiled, events) == "valid"
