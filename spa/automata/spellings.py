"""What text spells: the numbers, amounts and truth values of logs and tables that have only text."""

import re
from unicodedata import normalize

from spa.deferred import regex
from spa.language.terms import FALSE, TRUE, Symbol

LONGEST_NUMERAL = 400
NUMERAL = regex(r"\s*[+-]?(?:([0-9]{1,300})|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*")
TRUTHS: dict[str, Symbol] = {
    spelling: truth
    for word, truth in (("true", TRUE), ("false", FALSE))
    for spelling in (word, word.title(), word.upper())
}

_UNSEEN = {0xA0: " ", 0x202F: " ", **dict.fromkeys((0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF), "")}
_NANOSECONDS = {
    "ns": 1,
    **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"), 10**3),
    "ms": 10**6,
    "s": 10**9,
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86_400 * 10**9,
}
_DECIMAL = r"[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30}"
_PART = rf"({_DECIMAL}) ?({'|'.join(_NANOSECONDS)})"
_DURATION = rf"\s*(-?)(?:{_PART} ?){{1,6}}\s*"
_CURRENCY = "[$£€¥₹₩₽₺₪₫]"
# A comma is read only where it must part thousands: `€1,250` may be one and a quarter.
_GROUPED = r"[0-9]{1,3}(?:,[0-9]{3}){1,9}"
_AMOUNT = rf"({_GROUPED}\.[0-9]{{1,30}}|{_DECIMAL})"
_MONEY = (
    rf"(-?){_CURRENCY}\s?(-?){_AMOUNT}",
    rf"(-?)[$£¥]\s?(-?)({_GROUPED})",
    rf"(-?)()([0-9]{{1,30}}(?:[.,][0-9]{{1,2}})?)\s?{_CURRENCY}",
)


def spelled_number(text: str) -> int | float | None:
    if len(text) > LONGEST_NUMERAL:
        return None
    if found := NUMERAL.fullmatch(text):
        return int(text) if found[1] else float(text)
    if (text := text.strip())[-1:] in ("s", "m", "h", "d"):
        return spelled_duration(text)
    return None if text[:1].isalpha() else _money(text)


def spelled_duration(text: str) -> int | float | None:
    """In seconds, as Go and the rules write it: `250ms`, `2m3.5s`."""
    if not (found := re.fullmatch(_DURATION, text)):
        return None
    total = sum(round(float(amount) * _NANOSECONDS[unit]) for amount, unit in re.findall(_PART, text))
    return _plain((-total if found[1] else total) / 10**9)


def _money(text: str) -> int | float | None:
    is_debit = text[:1] + text[-1:] == "()"
    for pattern in _MONEY:
        if found := re.fullmatch(pattern, text[1:-1] if is_debit else text):
            has_decimal_comma = pattern is _MONEY[-1]
            amount = float(found[3].replace(",", "." if has_decimal_comma else ""))
            return _plain(-amount if is_debit or found[1] or found[2] else amount)
    return None


def _plain(amount: float) -> int | float:
    return int(amount) if amount.is_integer() else amount


def folded(text: str) -> str:
    """The same for texts that differ only in case, padding, unseen characters or composed accents."""
    return (text if text.isascii() else normalize("NFC", text.translate(_UNSEEN))).strip().casefold()


def difference(one: str, other: str) -> str:
    """In what two texts that fold alike differ."""
    if any(each != each.translate(_UNSEEN) for each in (one, other)):
        return "a no-break space or an invisible character"
    composed = [normalize("NFC", each) for each in (one, other)]
    ways = {
        "case": composed[0].strip() != composed[1].strip(),
        "padding": len(
            {(len(each) - len(each.lstrip()), len(each) - len(each.rstrip())) for each in composed}
        )
        > 1,
        "how accents are composed": (one == composed[0]) != (other == composed[1]),
    }
    return " and ".join(way for way, differs in ways.items() if differs) or "padding"
