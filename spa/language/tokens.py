"""Rule text to tokens."""

import math
import re
from collections.abc import Iterator
from typing import Any

from spa.deferred import NamedTuple
from spa.language.source import RuleSource, Span
from spa.wording import UNITS

ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "'": "'"}

TOKEN = re.compile(
    r"""(?:[\s\ufeff]|[%\#][^\n]*)*+
    (?: (?P<regex>re"(?:[^"\\\n]|\\.)*+"|re'(?:[^'\\\n]|\\.)*+')
      | (?P<text>"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')
      | (?P<number>[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)(?P<unit>\w*)
      | (?P<name>\$?[^\W\d]\w*)
      | (?P<stop>\.(?![\w"'@]))
      | (?P<sign>=>|->|//|>=|<=|!=|[-+*/?,;:|~=<>()\[\]{}.])
      | (?P<end>\Z)
      | (?P<stray>["'][^\n]*|.) )""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    """atom, var, text, regex, number, stop, end, bad (`value` says why), or the sign itself."""
    value: Any
    at: Span


def tokenize(source: RuleSource, internal_names: bool = False) -> Iterator[Token]:
    """All tokens, the last of kind `end`. Only the library may write names that begin with `$`."""
    for found in TOKEN.finditer(source.text):
        group = found.lastgroup or "end"
        at = Span(source, found.start("number" if group == "unit" else group), found.end())
        word = found[group]
        if group == "name":
            if word[0] == "$" and not internal_names:
                yield Token("bad", "`$` has no meaning here; put text in quotes", at)
            else:
                yield Token("var" if word[0] == "_" or word[0].isupper() else "atom", word, at)
        elif group == "sign":
            yield Token(word, word, at)
        elif group == "unit":
            yield _number(found["number"], word, at)
        elif group == "text":
            yield _text(word[1:-1], at)
        elif group == "regex":
            yield Token("regex", word[3:-1], at)
        elif group == "stray":
            from spa.language.habits import about_stray

            yield Token("bad", about_stray(at), at)
        else:
            yield Token(group, word, at)
            if group == "end":
                return


def _number(digits: str, unit: str, at: Span) -> Token:
    if unit and unit not in UNITS:
        return Token("bad", f"`{unit[:20]}` is not a unit; a duration ends in ms, s, m, h or d", at)
    if not math.isfinite(float(digits) * UNITS.get(unit, 1)) or len(digits) > 300:
        return Token("bad", "this number is too large", at)
    value = int(digits) if digits.isdigit() else float(digits)
    if unit:
        value = round(value * UNITS[unit], 6)
        value = int(value) if value == int(value) else value
    return Token("number", value, at)


def _text(quoted: str, at: Span) -> Token:
    def unescape(escape: re.Match[str]) -> str:
        # Unknown escapes stay as written, so that "\d+" is the regex it looks like.
        return chr(int(escape[1][1:], 16)) if len(escape[1]) > 1 else ESCAPES.get(escape[1], escape[0])

    text = re.sub(r"\\(u[0-9a-fA-F]{4}|.)", unescape, quoted) if "\\" in quoted else quoted
    try:
        return Token("text", text.encode("utf-16", "surrogatepass").decode("utf-16"), at)
    except UnicodeError:
        return Token("bad", "this text holds half of a surrogate pair", at)
