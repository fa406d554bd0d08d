"""Patterns as trees, and their spelling as rule text.

A tree is a tuple, `(kind, *parts)`. A name that starts with a capital or `_` is a variable.

    event pattern   ("type", name, *tests) ("or", e, e) ("not", e); the name may be `_`, a class or a variable
    field test      (field, sign, value) ("not", test); the sign is `:`, a comparison, or `in`
    condition       (sign, value, value) ("or", c, c); a value is a constant, a variable or ("+", value, n)
    pattern         see `text`; ("sugar", template, meaning, *parts) is spelled one way and means another
"""

from itertools import permutations

CLASSES = {"ab": ("or", ("type", "a"), ("type", "b")), "big": ("type", "_", ("x", ">", 1))}
PRELUDE = """
class ab: a ; b.
class big: _{x: > 1}.
both([X|Xs], [X|Ys]) => [X | both(Xs, Ys)].
both([], []) => [].
many(P) => [] ; P, many(P).
some(P) => P ; some(P), P.
then(P, Q) => P, Q.
"""
NOTHING, GAP, END_OF_FILE = ("seq",), ("gap",), ("end",)
ANY = ("type", "_")
EITHER, BOTH, SEQUENCE, TIGHT = range(4)


def is_variable(value):
    return isinstance(value, str) and (value[0].isupper() or value[0] == "_")


def value_text(value):
    if isinstance(value, tuple):
        return f"{value_text(value[1])} {value[0]} {value[2]}"
    if isinstance(value, frozenset):
        return f"[{', '.join(sorted(map(value_text, value)))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def field_text(test):
    if test[0] == "not":
        return "not " + field_text(test[1])
    return f"{test[0]}: {'' if test[1] == ':' else test[1] + ' '}{value_text(test[2])}"


def event_text(event):
    match event:
        case ("or", one, other):
            return f"{event_text(one)} ; {event_text(other)}"
        case ("not", inner):
            return f"not ({event_text(inner)})" if inner[0] == "or" else f"not {event_text(inner)}"
        case ("type", name, *tests):
            return name + ("{" + ", ".join(map(field_text, tests)) + "}" if tests else "")


def condition_text(condition):
    sign, left, right = condition
    if sign == "or":
        return f"{condition_text(left)} ; {condition_text(right)}"
    return f"{value_text(left)} {sign} {value_text(right)}"


def text(pattern, context=EITHER):
    """With as few parentheses as the operators' order allows."""
    spelled, binding = _spelled(pattern)
    return f"({spelled})" if binding < context else spelled


def _spelled(pattern):
    match pattern:
        case ("seq",):
            return "[]", TIGHT
        case ("seq", *parts) if all(part[0] == "event" for part in parts):
            return f"[{', '.join(event_text(part[1]) for part in parts)}]", TIGHT
        case ("seq", *parts):
            spelled = ", ".join("->" if part == GAP else text(part, SEQUENCE) for part in parts)
            return spelled.replace(", ->, ", " -> "), SEQUENCE
        case ("either", *parts):
            return " ; ".join(text(part) for part in parts), EITHER
        case ("both", one, other):
            return f"{text(one, BOTH)} // {text(other, BOTH)}", BOTH
        case ("event", event):
            return f"[{event_text(event)}]", TIGHT
        case ("end",):
            return "[end_of_file]", TIGHT
        case ("star", inner):
            return f"{text(inner, TIGHT)}*", TIGHT
        case ("guard", condition):
            return "{" + condition_text(condition) + "}", SEQUENCE
        case ("sugar", template, _, *parts):
            return template.format(*[text(part, TIGHT) for part in parts]), TIGHT
        case ("call", name, *arguments):
            return name + (f"({', '.join(map(value_text, arguments))})" if arguments else ""), TIGHT
        case (name, *arguments):
            spelled = [text(each, TIGHT) if isinstance(each, tuple) else str(each) for each in arguments]
            return f"{name}({', '.join(spelled)})", TIGHT


def kinds(tree):
    """Every word in a tree."""
    return {word for part in tree for word in (kinds(part) if isinstance(part, tuple) else [part])}


# The rest of the language, in terms of the trees above.


def arrow(*parts):
    return ("seq", *[each for part in parts for each in (GAP, part)][1:])


def plus(inner):
    return ("sugar", "{}+", ("seq", inner, ("star", inner)), inner)


def optional(inner):
    return ("sugar", "{}?", ("either", NOTHING, inner), inner)


def repeat(inner, least, most):
    """Without `most`, any number from `least` on."""
    if most is None:
        return ("sugar", f"{{}}{{{{{least},}}}}", ("seq", *[inner] * least, ("star", inner)), inner)
    meaning = ("either", *[("seq", *[inner] * count) for count in range(least, most + 1)])
    return ("sugar", "{}{{" + (f"{least}" if least == most else f"{least},{most}") + "}}", meaning, inner)


def times(count, inner):
    return ("sugar", f"times({count}, {{}})", arrow(*[inner] * count), inner)


def number(inner, total):
    return ("sugar", f"number({{}}, {total})", ("seq", ("tally", inner, total), END_OF_FILE), inner)


def any_order(*parts):
    meaning = ("either", *[arrow(*order) for order in permutations(parts)])
    return ("sugar", f"any_order([{', '.join(['{}'] * len(parts))}])", meaning, *parts)


def shuffle(one, other):
    """Of two lists of single events."""

    def merges(left, right):
        if not left or not right:
            return [left + right]
        firsts = [left[:1] + rest for rest in merges(left[1:], right)]
        return firsts + [right[:1] + rest for rest in merges(left, right[1:])]

    meaning = ("either", *[("seq", *merge) for merge in merges(one, other)])
    return ("sugar", "shuffle({}, {})", meaning, ("seq", *one), ("seq", *other))


def length(count):
    return ("sugar", f"len({count})", ("seq", *[("event", ANY)] * count))


def span(one):
    after = ("either", ("peek", ("event", ("not", one[1]))), END_OF_FILE)
    return ("sugar", "span({})", ("seq", plus(one), after), one)


def up_to(one):
    return ("sugar", "break({})", ("seq", ("star", ("event", ("not", one[1]))), ("peek", one)), one)


ARB = ("sugar", "arb", ("star", ("event", ANY)))
REM = ("sugar", "rem", ("seq", ARB, END_OF_FILE))
