"""Terms back to rule text."""

from itertools import pairwise
from json import dumps
from json.encoder import encode_basestring

from spa.deferred import regex
from spa.language.terms import ANY, CONS, GAP, NEW, NIL, Const, Term, functor, operands, plain, split_list

LOOSEST, ARGUMENT, TIGHTEST = 0, 1, 10
INFIX = {";": 1, "//": 2, ",": 3, "+": 7, "-": 7, "*": 8, "/": 8, "mod": 8}
BARE_NAME = regex(r"[a-z]\w*")
BARE_FIELD = regex(r"[^\W\d]\w*(\.([^\W\d]\w*|[0-9]+))*")
RESERVED = ("true", "false", "null", "not", "end_of_file")


def show(term: Term, context: int = LOOSEST) -> str:
    """The term as it could be written, bracketed if it binds looser than `context`."""
    if type(term) is not tuple:
        return _leaf(term)
    text, binding = _compound(term)
    return f"({text})" if binding < context or (binding == INFIX[","] and context == ARGUMENT) else text


def _leaf(leaf: Term) -> str:
    if type(leaf) is str:
        return leaf if BARE_NAME.fullmatch(leaf) and leaf not in RESERVED else encode_basestring(leaf)
    if type(leaf) is Const:
        return _value(leaf.value)
    return "null" if leaf is None else "_" if leaf is NEW else repr(leaf)


def _value(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        if value.keys() == {"type", "args"} and isinstance(value["args"], tuple):
            return f"{_value(value['type'])}({', '.join(map(_value, value['args']))})"
        return "{" + ", ".join(f"{_field_name(name)}: {_value(each)}" for name, each in value.items()) + "}"
    return _leaf(value)


def _field_name(name: str) -> str:
    return name if BARE_FIELD.fullmatch(name) else encode_basestring(name)


def _arguments(parts: Term) -> str:
    return ", ".join(show(part, ARGUMENT) for part in parts)


def _compound(term: Term) -> tuple[str, int]:
    name, parts = plain(term[0]), term[1:]
    if name == CONS:
        elements, tail = split_list(term)
        return f"[{_arguments(elements)}{'' if tail == NIL else ' | ' + show(tail, ARGUMENT)}]", TIGHTEST
    if name == "," and len(parts) == 2:
        texts = ["->" if part == GAP else show(part, 4) for part in operands(term, term[0])]
        joints = ["", *(" " if "->" in pair else ", " for pair in pairwise(texts))]
        return "".join(joint + text for joint, text in zip(joints, texts, strict=True)), INFIX[name]
    if name in INFIX and len(parts) == 2:
        binding = INFIX[name]
        return f"{show(parts[0], binding)} {name} {show(parts[1], binding + (binding > 3))}", binding
    if name in ("*", "+", "?"):
        return show(parts[0], TIGHTEST) + name, TIGHTEST
    if name in ("not", "-"):
        return ("not " + show(parts[0], 5), 4) if name == "not" else ("-" + show(parts[0], TIGHTEST), 9)
    if name.startswith("$") and (special := _internal(name, parts)):
        return special
    return (f"{name}({_arguments(parts)})" if parts else name), TIGHTEST


def _internal(name: str, parts: Term) -> tuple[str, int] | None:
    match name:
        case "$event":
            return show(parts[0], TIGHTEST) + show(parts[1]), TIGHTEST
        case "$fields":
            return "{" + ", ".join(map(show, parts)) + "}", TIGHTEST
        case "$field":
            return f"{_field_name(parts[0])}: {show(parts[1], ARGUMENT)}", TIGHTEST
        case "$compare":
            left = "" if parts[1] is ANY else show(parts[1], 6) + " "
            right = dumps(parts[2]) if parts[0] == "~" and type(parts[2]) is str else show(parts[2], 6)
            return f"{left}{parts[0]} {right}", 5
        case "$guard":
            return "{" + show(parts[0]) + "}", TIGHTEST
        case "$local":
            return show(parts[0], 5), 5
        case "$fn":
            return f"{parts[0]}({_arguments(parts[1:])})", TIGHTEST
        case "$read":
            return (parts[0] if BARE_FIELD.fullmatch(parts[0]) else f"value({_leaf(parts[0])})"), TIGHTEST
        case "$either":
            return " ; ".join(show(part, 2) for part in parts), 0
        case "$holds":
            return show(parts[0]), 0
        case "$table":
            return parts[0], TIGHTEST
        case "$items" | "$leaves":
            return f"{name[1:]}({_arguments(parts)})", TIGHTEST
        case "$exactly" | "$stretch":
            return f"{show(parts[0], TIGHTEST)}{{{show(parts[1])}}}", TIGHTEST
        case "$up_to":
            return f"{show(parts[0], TIGHTEST)}{{0,{show(parts[1])}}}", TIGHTEST
        case "$all":
            return " // ".join(show(part, 3) for part in parts if not is_bookkeeping(part)) or "_", 2
        case "$skip":
            return "_", TIGHTEST
    return None


BOOKKEEPING = ("$skip", "$before", "$at", "$span", "$counted", "$outlasts", "$repeated")


def is_bookkeeping(test: Term) -> bool:
    """Whether a part of an event pattern is the engine's own, and asks nothing of the event's content."""
    return test is ANY or functor(test) in BOOKKEEPING
