"""A line rule for a new spelling of a known line, with the known line's fields."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from spa.errors import UsageError
from spa.language.lines import HOLE, LineRule, LineRules
from spa.tools.learn.english import last_word
from spa.tools.learn.mining import Miner
from spa.tools.learn.words import LONGEST_HEAD, kind_of

Place = tuple[int, int]


class Paraphrase(NamedTuple):
    rule: LineRule
    known_type: str | None
    """What the given rules make of the known line."""
    lost: list[str]
    """The known line's fields that the new spelling does not seem to have."""


def paraphrase(name: str, new: str, known: str, rules: LineRules) -> Paraphrase:
    """Without `rules`, the known line's fields are those that learning finds in it."""
    new, known = new.strip(), known.strip()
    if not name or not new or not known or "\n" in new or max(len(new), len(known)) > LONGEST_HEAD:
        raise UsageError(f"--like takes a type and two single lines, of at most {LONGEST_HEAD:,} characters")
    fitting = [rule for rule in rules.rules if rule.captures(known) is not None]
    if rules and not fitting:
        raise UsageError(
            "no line rule fits the known line; the new spelling comes first, then the known line"
        )
    model = next((rule for rule in fitting if rule.name == name), fitting[0] if fitting else _guessed(known))
    fields = model.captures(known) or {}
    guess = _guessed(new)
    guessed = dict(_places(guess, new))
    places = _carried(fields, dict(_places(model, known)), known, new, guessed)
    kinds = {hole[1]: hole[2] for hole in HOLE.finditer("" if model.is_regex else model.text)}
    holes = {place: _hole(field, kinds.get(field), new[slice(*place)]) for field, place in places.items()}
    for field, place in guessed.items():
        if _is_free(place, list(holes)):
            own = "_" if field in fields or field.startswith("_") else field
            holes[place] = _hole(own, kind_of(new[slice(*place)]), new[slice(*place)])
    text = new
    for (start, end), hole in sorted(holes.items(), reverse=True):
        text = text[:start] + hole + text[end:]
    try:
        rule = LineRule(name, " ".join(re.split(r"[ \t]+", text)), False)
    except ValueError as error:
        raise UsageError(f"no template can spell the new line: {error}") from None
    if rule.captures(new) is None:
        raise UsageError("no template can spell the new line; write its rule with a regex")
    return Paraphrase(rule, model.name if fitting else None, [f for f in fields if f not in places])


def _guessed(message: str) -> LineRule:
    miner = Miner()
    miner.add([{"type": "line", "message": message}])
    return next((each.rule for each in miner.rules()), LineRule("line", "<text:text>", False))


def _places(rule: LineRule, message: str) -> Iterator[tuple[str, Place]]:
    """Where each capture lies. Those that the rule drops are named `_1`, `_2` and so on."""
    if rule.is_regex:
        for field, value in (rule.captures(message) or {}).items():
            yield from ((field, place) for place in _occurrences(value, message)[:1])
        return
    names, marked = list[str](), rule.text
    for hole in reversed(list(HOLE.finditer(rule.text))):
        names.append(f"_{len(names)}" if hole[1] == "_" else hole[1])
        kind = "text" if hole[2] == "text" or hole[0] == "<_>" else "word"
        marked = f"{marked[: hole.start()]}<{names[-1]}:{kind}>{marked[hole.end() :]}"
    texts, at = LineRule("line", marked, False).captures(message) or {}, 0
    for literal, field in zip(HOLE.split(rule.text)[::3], reversed(names), strict=False):
        for word in literal.split():
            at = message.find(word, at) + len(word)
        if field in texts:
            start = message.find(texts[field], at)
            at = start + len(texts[field])
            yield field, (start, at)


def _occurrences(value: Any, message: str) -> list[Place]:
    """As a whole: `22` is not in `10.0.0.22`, nor `root` in `chroot`."""
    tail = r"(?!\d|\.\d)" if type(value) in (int, float) else r"(?!\w|[.-]\w)"
    shape = rf"(?<!\w)(?<!\w[.-]){re.escape(str(value))}{tail}"
    return [found.span() for found in re.finditer(shape, message)] if value != "" else []


def _carried(
    fields: dict[str, Any], own: dict[str, Place], known: str, new: str, guessed: dict[str, Place]
) -> dict[str, Place]:
    """Each field goes where its value is; failing that, to a value of the same name, cue or kind."""

    def cue(field: str) -> str:
        return last_word(known[: own[field][0]]) if field in own else field

    def by_value(field: str) -> list[Place]:
        return _occurrences(fields[field], new)

    def by_value_and_cue(field: str) -> list[Place]:
        return [place for place in by_value(field) if last_word(new[: place[0]]) in (field, cue(field))]

    def by_name(field: str) -> list[Place]:
        return [place for name, place in guessed.items() if name.lower() == field.lower()]

    def by_kind(field: str) -> list[Place]:
        kind = kind_of(str(fields[field]))
        alike = [p for n, p in guessed.items() if kind_of(new[slice(*p)]) == kind and n[0] != "_"]
        cued = [place for place in alike if last_word(new[: place[0]]) == cue(field)]
        # Any number or word is like any other, so for those the kind alone is no evidence.
        return cued or ([] if kind in ("int", "float", "word", "name") else alike)

    places: dict[str, Place] = {}
    for way in (by_value_and_cue, by_value, by_name, by_kind):
        for field in sorted(
            fields.keys() - places.keys(), key=lambda f: (-len(str(fields[f])), own.get(f, (0, 0)))
        ):
            if free := [place for place in way(field) if _is_free(place, list(places.values()))]:
                places[field] = free[0]
    return places


def _is_free(place: Place, taken: list[Place]) -> bool:
    return all(place != other and (place[1] <= other[0] or other[1] <= place[0]) for other in taken)


def _hole(field: str, kind: str | None, text: str) -> str:
    if kind == "text" or len(text.split()) != 1:
        return "<_>" if field == "_" else f"<{field}:text>"
    if field == "_":
        return "<_:word>"
    is_number = kind in ("int", "float") and kind_of(text) in ("int", kind)
    return f"<{field}:{kind}>" if is_number else f"<{field}>"
