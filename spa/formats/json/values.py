"""One JSON text to a value, with the limits and the leniency that all JSON formats share."""

import re
from typing import Any

from orjson import JSONDecodeError, loads

from spa.formats.options import MAX_DEPTH, TOO_DEEP

SHORTEST_DEEP = 2 * MAX_DEPTH
"""No shorter text can be nested too deeply."""
_KINDS = {str: "a text", list: "a list", bool: "true or false", type(None): "null"}
# Strings are matched only to be stepped over.
_NOT_QUITE_JSON = r'"(?:[^"\\]++|\\.)*+"?|-?(?:NaN|Infinity)'
_TOKEN = (
    r'(?a)(?P<interval>"(?:start|end)" ?: ?)[1-9]\d{8,}+\.\d{7,}+(?![eE])|"(?:[^"\\]++|\\.)*+"?'
    r"|(?P<whole>-?[1-9]\d{18,}+(?![.eE]))|[-+.\deE]++"
)
_UNSEEN = r'\\u001[bB](?:\[[\d;:]*+[mK]|\(B)|(?<!\\u0000)(?:\\u0000)++(?="$)|(\\.)'
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_ESCAPE = r"\\u[dD][89abAB]..\\u[dD][c-fC-F]..|(\\u[dD][89a-fA-F][0-9a-fA-F]{2})|\\."


def json_value(text: str) -> Any:
    """Raises ValueError with the cause."""
    if needs_care(text):
        text = _respelled(text)
    try:
        value = loads(text)
    except JSONDecodeError as error:
        value = _leniently(text, error)
    if len(text) > SHORTEST_DEEP and too_deep(text, value):
        raise ValueError(TOO_DEEP)
    return value


def needs_care(text: str) -> bool:
    """Whether it may hold colours, a closing zero, or more digits than orjson keeps."""
    if "\\" in text and "\\u00" in text and ("\\u001" in text or "\\u0000" in text):
        return True
    digits = text.encode(errors="replace").translate(_DIGITS_TO_ZERO)
    if b"0" * 19 in digits and (b"0" * 20 in digits or b"-" + b"0" * 19 in digits):
        return True
    return b"00000.0000000" in digits and '"start"' in text


def _respelled(text: str) -> str:
    def token(found: re.Match[str]) -> str:
        whole = found[0]
        if found["interval"]:  # The check of a history reads its nanoseconds.
            return f'{found["interval"]}"{whole[len(found["interval"]) :]}"'
        if whole[0] == '"':
            return re.sub(_UNSEEN, lambda each: each[1] or "", whole) if "\\u00" in whole else whole
        is_long = found["whole"] and (len(whole) > 20 or not -(2**63) <= int(whole) < 2**64)
        return f'"{whole}"' if is_long else whole

    return re.sub(_TOKEN, token, text)


def _leniently(text: str, error: JSONDecodeError) -> Any:
    """Python writes NaN and Infinity, and JavaScript halves of characters. They become null and U+FFFD."""
    if "NaN" in text or "Infinity" in text or "\\u" in text:
        text = re.sub(_NOT_QUITE_JSON, lambda found: found[0] if found[0][0] == '"' else "null", text)
        try:
            return loads(re.sub(_ESCAPE, lambda found: "\ufffd" if found[1] else found[0], text))
        except JSONDecodeError:
            pass
    if "depth" in error.msg or "recursion" in error.msg:
        raise ValueError(TOO_DEEP)
    place = f"column {error.colno}" if error.lineno == 1 else f"its line {error.lineno}, column {error.colno}"
    raise ValueError(f"it is not valid JSON: {error.msg}, at {place}")


def too_deep(text: str, value: Any) -> bool:
    if text.count("{") + text.count("[") <= MAX_DEPTH:
        return False
    level = [value]
    for _ in range(MAX_DEPTH):
        children = (
            item.values() if type(item) is dict else item for item in level if type(item) in (dict, list)
        )
        level = [child for items in children for child in items if type(child) in (dict, list)]
        if not level:
            return False
    return True


def not_an_object(value: Any) -> str:
    return f"an event is a JSON object, and this is {_KINDS.get(type(value), 'a number')}"
