"""Text from events, spelled so that it stays text in a rule file and on a terminal."""

from collections.abc import Container

from spa.language.printing import BARE_FIELD, BARE_NAME, RESERVED


def harmless(text: str) -> str:
    """With each control or invisible character as the escape that rules have for it."""
    return text if text.isprintable() else "".join(c if c.isprintable() else _escape(c) for c in text)


def quoted(text: str) -> str:
    mark = "'" if '"' in text and "'" not in text else '"'
    return mark + harmless(text.replace("\\", "\\\\").replace(mark, "\\" + mark)) + mark


def name_text(name: str, taken: Container[str] = ()) -> str:
    """A type or a value. One that is `taken` by a class or a rule is quoted, to be plain data."""
    return name if BARE_NAME.fullmatch(name) and name not in RESERVED and name not in taken else quoted(name)


def field_text(name: str) -> str:
    return name if BARE_FIELD.fullmatch(name) and name != "not" else quoted(name)


def _escape(character: str) -> str:
    units = character.encode("utf-16-be", "replace").hex()
    return "".join(f"\\u{units[start : start + 4]}" for start in range(0, len(units), 4))
