"""Topic rules: a type and fields for an event, from its MQTT topic."""

from collections.abc import Callable
from typing import Any

from spa.deferred import regex
from spa.language.regex import compile_regex

LONGEST_TEMPLATE = 1000
_HOLE = regex(r"<([^\W\d]\w*)(?::(\w*))?>")
_KINDS: dict[str | None, tuple[str, Callable[[str], Any]]] = {
    None: ("[^/]+", str),
    "text": ("(?s:.+)", str),
    "int": ("[+-]?[0-9]{1,18}", int),
    "float": (r"[+-]?[0-9]{1,18}(?:\.[0-9]+)?", float),
}


class TopicRule:
    def __init__(self, name: str, template: str) -> None:
        """Raises ValueError with the cause."""
        if not 0 < len(template) <= LONGEST_TEMPLATE:
            raise ValueError(f"a topic's template has from 1 to {LONGEST_TEMPLATE:,} characters")
        self.name, self.template = name, template
        self._kinds: dict[str, str | None] = {}
        pieces = _HOLE.split(template)
        pattern = _literal(pieces[0])
        for field, kind, after in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            pattern += self._capture(field, kind) + _literal(after)
        self._pattern = rf"\A{pattern}\z"

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._kinds)

    def _capture(self, field: str, kind: str | None) -> str:
        if kind not in _KINDS:
            raise ValueError(f"`{kind}` is no kind of capture; write <{field}>, or add :text, :int or :float")
        if field in ("type", "time", "topic") or field in self._kinds:
            cause = "is captured twice" if field in self._kinds else "has a meaning of its own"
            raise ValueError(f"`{field}` {cause}; give the capture another name")
        if field == "_":
            return _KINDS[kind][0]
        self._kinds[field] = kind
        return f"({_KINDS[kind][0]})"

    def examples(self) -> list[str]:
        """Two topics that it fits, and that are unlike in each capture."""
        fillings = [
            {None: "\0", "text": "\0", "int": "0", "float": "0"},
            {None: "\1", "text": "\1/\1", "int": "-1", "float": "-1.5"},
        ]
        return [_HOLE.sub(lambda hole, each=each: each[hole[2]], self.template) for each in fillings]  # type: ignore[misc]

    def captures(self, topic: str) -> dict[str, Any] | None:
        """None unless the template fits the whole topic."""
        found = compile_regex(self._pattern).search(topic.encode(errors="replace"))
        return found and {
            field: _KINDS[kind][1](text.decode(errors="replace"))
            for (field, kind), text in zip(self._kinds.items(), found.groups(), strict=True)
        }


def _literal(text: str) -> str:
    if "+" in text or "#" in text:
        raise ValueError(
            "in a template `<name>` takes one level, as `+` does, and `<name:text>` all the rest"
        )
    if "<" in text or ">" in text:
        raise ValueError("a capture reads <room> or <rest:text>, with a plain name")
    return "".join(each if each.isalnum() else rf"\x{{{ord(each):x}}}" for each in text)
