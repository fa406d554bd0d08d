"""Values and event patterns as the rules spell them."""

from spa.automata.evaluating import constant
from spa.automata.values import Value, freeze
from spa.language.printing import is_bookkeeping, show
from spa.language.terms import ANY, Term, operands
from spa.wording import LONGEST_VALUE, clipped


def visible(test: Term) -> Term:
    """An event pattern without the engine's own bookkeeping."""
    parts = [part for part in operands(test, "$all") if not is_bookkeeping(part)]
    return ("$all", *parts) if len(parts) > 1 else parts[0] if parts else ANY


def value_text(value: Value) -> str:
    text = show(constant(freeze(value)))
    if len(text) > LONGEST_VALUE and text[0] == '"':
        return clipped(text[:-1], LONGEST_VALUE - 1) + '"'
    return clipped(text)
