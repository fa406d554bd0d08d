"""Line rules: templates and regexes that turn the message of a `line` event into a typed event.

Matching takes time linear in the message. Regexes always run on RE2. A template runs on Python's
engine, which is cheaper to call, only on messages too short for its choice points to cost much.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import chain, product
from typing import Any

from spa.deferred import NamedTuple, regex
from spa.events import Event
from spa.language.regex import re2_library

MAX_RULE_LENGTH = 10_000
CONTESTED = "line (of several files' rules)"
"""Also a field, where the rules did not read a line's `message`: their text, and the record's own type."""
UNTYPED = frozenset({"line", "event"})
HOLE = regex(r"<([A-Za-z_@][\w.@-]*)(?::(\w*))?>")
_BLANKS, _SOLID = r"[ \t]+", r"[^ \t]"
_SHAPES = {
    "word": r"[^ \t\n]+",
    "int": r"[+-]?[0-9]+",
    "float": r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?",
}
# The longest message given to the backtracking engine, by the number of choice points in the template.
_BACKTRACKING_LENGTH = {0: 1 << 62, 1: 400, 2: 128}
_TRIED_IN_TURN = 3
_LARGEST_TREE = 500_000
_STEP_KINDS = ("literal", "blanks", "word", "int", "float", "text", "last text")
_MOST_STEPS = 200
_UNGROWN, _LEAF = -1, -2
_NO_BREAK = "\xa0"  # what a blank becomes when a rule is copied from a web page


class TemplatePart(NamedTuple):
    """A part of a template, for the compiled scanner."""

    kind: int
    text: bytes = b""
    name: str | None = None
    solid_start: bool = False
    """Whether any text must leave the blanks before it to the template."""
    solid_end: bool = False


def _integer(text: str) -> int | str:
    """Digits beyond 64 bits stay text, which keeps them exact in reports."""
    return int(text) if len(text) < 19 or (len(text) < 21 and -(2**63) <= int(text) < 2**64) else text


def _real(text: str) -> float | str:
    number = float(text)
    return number if abs(number) != float("inf") else text


def _re2_options() -> Any:
    options = re2_library().Options()
    options.log_errors = False
    return options


def _re2(pattern: str) -> Any:
    re2 = re2_library()
    try:
        return re2.compile(pattern.encode(errors="replace"), _re2_options())
    except re2.error as error:
        cause = error.args[0]
        raise ValueError(cause.decode(errors="replace") if isinstance(cause, bytes) else cause) from None


def _quoted(text: str) -> str:
    """Escapes that mean the same to both engines."""
    return re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", text)


class LineRule:
    """One `line NAME: ...` statement. Raises ValueError, with the cause, if the text is wrong."""

    def __init__(self, name: str, text: str, is_regex: bool) -> None:
        if len(text) > MAX_RULE_LENGTH:
            raise ValueError(f"a line rule is limited to {MAX_RULE_LENGTH:,} characters")
        self.name, self.text, self.is_regex = name, text, is_regex
        self._identity = name, text, is_regex
        self.fields: tuple[str, ...] = ()
        self.literals: tuple[str, ...] = ()
        """Texts without blanks that every matching message contains."""
        self.fixed_words: dict[int, str] = {}
        """The words that every matching message has, by their places among its words."""
        self.steps: tuple[TemplatePart, ...] | None = None
        """None if the compiled scanner cannot match it."""
        self._numbers: list[tuple[str, Callable[[str], Any]]] = []
        self._backtracking_length = -1
        self._pattern = self._from_regex(text) if is_regex else self._from_template(text.strip(" \t"))
        if "type" in self.fields:
            raise ValueError("a capture cannot be named `type`: the rule's name is the event's type")
        self._guard = max(("", *self.literals), key=len)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LineRule) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt_rule, (self.name, self.text, self.is_regex)

    def without_captures(self, name: str, kept: Callable[[str], object]) -> "LineRule":
        """A rule of another name that fits the same messages, and captures only the fields that are kept."""

        def group(found: re.Match[str]) -> str:
            return found[0] if found[1] is None or kept(found[1]) else "(?:"

        def hole(found: re.Match[str]) -> str:
            return found[0] if kept(found[1]) else f"<_:{_kind_of(*found.groups())}>"

        if self.is_regex:
            return LineRule(
                name, re.sub(r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P?<(\w+)>", group, self.text), True
            )
        return LineRule(name, HOLE.sub(hole, self.text), False)

    def __repr__(self) -> str:
        return f"LineRule({self.name!r}, {self.text!r}, {self.is_regex})"

    def _from_regex(self, text: str) -> str:
        groups = _re2(text).groupindex
        self._groups = sorted(groups.values())
        self.fields = tuple(name.decode() for name in sorted(groups, key=groups.get))
        self.literals = _required_words(text)
        return text

    def _from_template(self, text: str) -> str:
        pieces = HOLE.split(text)
        literals, names, kinds = pieces[::3], pieces[1::3], pieces[2::3]
        pattern, choices = [self._literal(literals[0])], 0
        for index, (name, kind) in enumerate(zip(names, kinds, strict=True)):
            kind = _kind_of(name, kind)
            before, after = literals[index][-1:], literals[index + 1][:1]
            spaced, last = after in (" ", "\t"), not after and index == len(names) - 1
            if kind == "text":
                shape = self._text_shape(before in (" ", "\t"), spaced)
                choices += not last
            elif kind in _SHAPES:
                shape = _SHAPES[kind]
                delimited = kind != "word" and after != "" and after not in "0123456789.eE"
                choices += not (spaced or last or delimited)
            else:
                raise ValueError(f"<{name}:{kind}> has an unknown kind; use text, int or float")
            if name in self.fields:
                raise ValueError(f"<{name}> is captured twice")
            if name != "_":
                self.fields += (name,)
                if kind in ("int", "float"):
                    self._numbers.append((name, _integer if kind == "int" else _real))
            group = f"(?:{shape})" if name == "_" else f"({shape})"
            if kind == "text" and last and before in (" ", "\t"):
                # Trailing blanks are gone from the message, so empty text has no blank before it.
                pattern[-1] = pattern[-1].removesuffix(_BLANKS)
                group = f"(?:{_BLANKS}{group})?"
            pattern += [group, self._literal(literals[index + 1])]
        self._groups = list(range(1, len(self.fields) + 1))
        self.literals = tuple(word for literal in literals for word in literal.split())
        self.fixed_words = _fixed_words(text)
        self.steps = (
            _steps(literals, names, kinds)
            if _NO_BREAK not in text and text.replace("\t", "").isprintable()
            else None
        )
        self._backtracking_length = _BACKTRACKING_LENGTH.get(choices, -1)
        return r"(?s)\A[ \t]*" + "".join(pattern) + "$"

    @staticmethod
    def _literal(text: str) -> str:
        pattern = _BLANKS.join(map(_quoted, re.split(_BLANKS, text)))
        return pattern.replace(_NO_BREAK, f"[ {_NO_BREAK}]")

    @staticmethod
    def _text_shape(blank_before: bool, blank_after: bool) -> str:
        """Any text, leaving the blanks on either side to the template's own."""
        if blank_before and blank_after:
            return f"{_SOLID}(?:.*{_SOLID})?|"
        return f"{_SOLID}.*|" if blank_before else f".*{_SOLID}|" if blank_after else ".*"

    @cached_property
    def _backtracking(self) -> Callable[[str], re.Match[str] | None]:
        return re.compile(self._pattern).match

    @cached_property
    def _linear(self) -> Any:
        return _re2(self._pattern).search

    @cached_property
    def retype(self) -> Callable[[Event, str], bool]:
        """Retypes an event if it fits. Its message must be one line of words with single blanks between."""
        if self._backtracking_length < 0:
            return self._retype_any
        pattern = self._pattern.replace(_BLANKS, " ").replace(_SHAPES["word"], "[^ ]+")
        make = _retyper_maker(tuple(dict(self._numbers).get(name) for name in self.fields))
        fits = re.compile(pattern).match
        return make(fits, self._backtracking_length, self._retype_any, self.name, *self.fields)

    def _retype_any(self, event: Event, message: str) -> bool:
        fields = self.captures(message)
        if fields is not None:
            event.update(fields, type=self.name)
        return fields is not None

    def captures(self, message: str) -> dict[str, Any] | None:
        """The fields of a message without trailing blanks, or None if it does not fit."""
        if self._guard not in message:
            return None
        if len(message) <= self._backtracking_length and message[:2] not in ("  ", " \t", "\t ", "\t\t"):
            found = self._backtracking(message)
            if found is None:
                return None
            fields: dict[str, Any] = dict(zip(self.fields, found.groups("")))  # noqa: B905
        else:
            found = self._linear(message.encode(errors="replace"))
            if found is None:
                return None
            values = zip(self.fields, map(found.group, self._groups), strict=True)
            fields = {
                name: (value or b"").decode(errors="replace")
                for name, value in values
                if value is not None or not self.is_regex
            }
        for name, convert in self._numbers:
            fields[name] = convert(fields[name])
        return fields


@cache
def _retyper_maker(converters: tuple[object, ...]) -> Callable[..., Callable[[Event, str], bool]]:
    """Code for one count and kind of captures. The rule's own text enters only as arguments."""
    keys = "".join(f"key{n}, " for n in range(len(converters)))
    values = "".join(f"value{n}, " for n in range(len(converters)))
    spellings: dict[object, str] = {
        None: "{0}",
        _real: "_real({0})",
        _integer: "int({0}) if len({0}) < 19 else _integer({0})",
    }
    source = [
        f"def make(fits, longest, otherwise, name, {keys}):",
        "  def retype(event, message):",
        "    if len(message) > longest: return otherwise(event, message)",
        "    found = fits(message)",
        "    if found is None: return False",
        f"    ({values}) = found.groups('')",
        *(f"    event[key{n}] = {spellings[kind].format(f'value{n}')}" for n, kind in enumerate(converters)),
        "    event['type'] = name",
        "    return True",
        "  return retype",
    ]
    scope: dict[str, Any] = {"_integer": _integer, "_real": _real}
    exec("\n".join(source), scope)
    maker: Callable[..., Callable[[Event, str], bool]] = scope["make"]
    return maker


def _kind_of(name: str, written: str | None) -> str:
    return written if written is not None else "text" if name == "_" else "word"


def _steps(literals: list[str], names: list[str], kinds: list[str | None]) -> tuple[TemplatePart, ...] | None:
    """The same pattern as the template's regex."""
    steps: list[TemplatePart] = []
    for index, literal in enumerate(literals):
        for piece in filter(None, re.split(f"({_BLANKS})", literal)):
            is_blank = not piece.strip(" \t")
            steps.append(TemplatePart(_STEP_KINDS.index("blanks" if is_blank else "literal"), piece.encode()))
        if index == len(names):
            break
        kind, after = _kind_of(names[index], kinds[index]), literals[index + 1][:1]
        spaced = [kind == "text" and mark in (" ", "\t") for mark in (literal[-1:], after)]
        if spaced[0] and not after and index == len(names) - 1:
            kind = "last text"
            steps.pop()
        steps.append(TemplatePart(_STEP_KINDS.index(kind), b"", names[index], *spaced))
    return tuple(steps) if len(steps) <= _MOST_STEPS else None


def _fixed_words(template: str) -> dict[int, str]:
    words = {}
    for place, piece in enumerate(re.split(_BLANKS, template)):
        holes = [_kind_of(*found.groups()) for found in HOLE.finditer(piece)]
        if _NO_BREAK in piece or "text" in holes:
            break
        if piece and not holes:
            words[place] = piece
    return words


def _required_words(regex: str) -> tuple[str, ...]:
    """Plain words outside all groups of a regex that has no alternatives there and no flags."""
    if re.search(r"\(\?[a-zA-OQ-Z-]|\\[QxpP0-9]|\[:", regex):
        return ()
    words, depth = [""], 0
    for token in re.findall(r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{[0-9,]*\}|.", regex):
        depth += (token == "(") - (token == ")")
        if depth == 0 and token == "|":
            return ()
        if depth == 0 and (token.isalnum() or token in "_-=:"):
            words[-1] += token
        else:
            if token[0] in "*?{":
                words[-1] = words[-1][:-1]
            words.append("")
    return tuple(filter(None, words))


class _Fork:
    """The rules that a message can still fit, and the place of the word that best tells them apart."""

    __slots__ = ("branches", "other", "place", "rules", "way")

    def __init__(self, rules: Sequence[LineRule], way: tuple[tuple[int, str], ...]) -> None:
        self.rules, self.way, self.place = rules, way, _UNGROWN

    def grow(self, may_branch: bool) -> int:
        """Returns the size that it adds to the tree."""
        for place, word in self.way[-1:]:
            self.rules = [rule for rule in self.rules if rule.fixed_words.get(place, word) == word]
        rules, asked = self.rules, dict(self.way)
        places = Counter(place for rule in rules for place in rule.fixed_words if place not in asked)
        if not (may_branch and places and len(rules) > 1):
            self.place = _LEAF
            return len(rules)
        place = places.most_common(1)[0][0]
        words = {rule.fixed_words.get(place, "") for rule in rules} | {""}
        self.branches = {word: _Fork(rules, (*self.way, (place, word))) for word in words}
        self.other, self.place = self.branches[""], place
        return len(rules) + len(words) * (len(self.way) + 10)


class LineRules:
    """A program's line rules in order. The first that fits wins, and their number barely matters."""

    def __init__(
        self, rules: Sequence[LineRule] = (), rule_sets: Any = None, awaited: frozenset[str] = frozenset()
    ) -> None:
        self.rules = tuple(rules)
        self.rule_sets = rule_sets
        """A `RuleSets`, where the files of a program may read one line differently."""
        self.awaited = awaited
        """The types that the program's queries name."""
        given = awaited & {rule.name for rule in self.rules}
        pairs = chain(
            product(awaited - UNTYPED, awaited & UNTYPED), product(given, awaited - given - UNTYPED)
        )
        self.double_types = {f"{kind} (or {plain})": (kind, plain) for kind, plain in pairs}
        """Each stands for an event's own type and its plain one. A query gets the one that it names."""
        self.declared: tuple[LineRule, ...] = rule_sets.rules if rule_sets else self.rules
        """The rules as they were written."""
        self._root, self._tree_size = _Fork(self.rules, ()), 0
        self.captures_time = any("time" in rule.fields for rule in self.rules)

    def __len__(self) -> int:
        return len(self.rules)

    def type_for(self, kind: str, plain: str) -> str:
        """For an event that turns out to have another type. Queries for its plain one still get it."""
        if plain not in self.awaited or kind == plain:
            return kind
        return double if (double := f"{kind} (or {plain})") in self.double_types else plain

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.rules, self.rule_sets, self.awaited)

    @cached_property
    def _combined(self) -> Any:
        """One automaton for all the rules, or None if RE2 is missing or cannot hold it."""
        from importlib.util import find_spec

        if find_spec("re2") is None:
            return None
        re2, options = re2_library(), _re2_options()
        options.max_mem = 64 << 20
        combined = re2.Set.SearchSet(options)
        try:
            for rule in self.rules:
                combined.Add(rule._pattern.encode(errors="replace"))
            combined.Compile()
        except re2.error:
            return None
        return combined.Match

    def _candidates(self, message: str, words: list[str], every: bool = False) -> Sequence[LineRule]:
        """A few rules, among them the first that fits, or `every` one. The tree grows where messages lead."""
        fork = self._root
        while (place := fork.place) != _LEAF:
            if place >= 0:
                fork = fork.branches.get(words[place], fork.other) if place < len(words) else fork.other
            else:
                self._tree_size += fork.grow(self._tree_size < _LARGEST_TREE)
        if len(fork.rules) <= _TRIED_IN_TURN or self._combined is None:
            return fork.rules
        fitting = self._combined(message.encode(errors="replace"))
        return [self.rules[place] for place in sorted(fitting or ())[: None if every else 1]]

    def candidates(self, message: str, every: bool = False) -> Sequence[LineRule]:
        return self._candidates(message, list(filter(None, message.replace("\t", " ").split(" "))), every)

    def match(self, message: str) -> tuple[str, dict[str, Any]] | None:
        """The name and the fields of the first rule that fits."""
        message = message.rstrip(" \t\r\n")
        for rule in self.candidates(message):
            fields = rule.captures(message)
            if fields is not None:
                return rule.name, fields
        if "\n" in message:  # a stack trace was joined to the line that the rules describe
            return self.match(message.partition("\n")[0])
        return None

    def apply(self, events: list[Event]) -> list[int]:
        """Retype `line` events in place. Returns the positions of those whose `time` was captured."""
        timed, candidates, any_timed = [], self._candidates, self.captures_time
        for position, event in enumerate(events):
            if event["type"] != "line" or type(message := event.get("message")) is not str:
                continue
            words = message.split(" ")
            if all(words) and "\t" not in message and "\n" not in message and "\r" not in message:
                for rule in candidates(message, words):
                    if rule.retype(event, message):
                        if any_timed and "time" in rule.fields:
                            timed.append(position)
                        break
            elif (found := self.match(message)) is not None:
                event["type"], fields = found
                event.update(fields)
                if "time" in fields:
                    timed.append(position)
        return timed


@lru_cache(4096)
def _rebuilt_rule(name: str, text: str, is_regex: bool) -> LineRule:
    return LineRule(name, text, is_regex)


@lru_cache(8)
def _rebuilt(rules: tuple[LineRule, ...], rule_sets: Any, awaited: frozenset[str]) -> LineRules:
    return LineRules(rules, rule_sets, awaited)
