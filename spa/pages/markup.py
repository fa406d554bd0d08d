"""Builds HTML so that text stays text: whatever is not `Html` already is escaped."""

from collections.abc import Iterable
from functools import lru_cache
from html import escape
from itertools import zip_longest

from spa.wording import escaped

_VOID = frozenset({"input", "br"})


class Html(str):
    """Markup that is safe to write as it is. Joined or formatted, it is plain text again."""

    __slots__ = ()


def readable(text: str) -> str:
    """Control and invisible characters are spelled out: one could reverse the text around it."""
    return escaped(text, kept="\n")


def elided(text: str, longest: int) -> str:
    """Without its middle, if it is too long: a line's end often says as much as its start."""
    if len(text) <= longest:
        return text
    tail = longest // 3
    return f"{text[: longest - tail - 1]}…{text[len(text) - tail :]}"


def html(*parts: object) -> Html:
    """The parts in a row. A part may be an iterable of parts; None and False are left out."""
    return Html("".join(map(_markup, parts)))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """`tag("td.number.bad", "3", data_id=7)`: classes follow the name, and `_` in an attribute is `-`.

    The name is never outside text. An attribute that is None or False is left out.
    """
    element, opening = _opening(name)
    for attribute, value in attributes.items():
        if value is not None and value is not False:
            opening += " " + attribute.strip("_").replace("_", "-")
            opening += "" if value is True else f'="{escape(readable(str(value)))}"'
    return Html(
        f"<{opening}>" if element in _VOID else f"<{opening}>{''.join(map(_markup, children))}</{element}>"
    )


def table(
    heads: Iterable[object], rows: Iterable[Iterable[object]], classes: str = "", ids: Iterable[str] = ()
) -> Html:
    """On a narrow screen each row is a block, and its cells name their columns. An int is a figure.

    By its id, a refresh knows a row that has moved.
    """
    names, body = list(heads), [list(row) for row in rows]
    styles = ["number" * any(type(row[place]) is int for row in body) for place in range(len(names))]

    def cell(value: object, name: object, style: str) -> Html:
        shown = f"{value:,}" if type(value) is int else value
        return tag(f"td.{style}", shown, data_label=name if type(name) is str else None)

    head = tag(
        "tr", (tag(f"th.{style}", name, scope="col") for name, style in zip(names, styles, strict=True))
    )
    lines = (tag("tr", map(cell, row, names, styles), data_id=id) for row, id in zip_longest(body, ids))
    return tag(f"table.grid.{classes}", tag("thead", head), tag("tbody", lines))


def with_code(text: str) -> Html:
    """What stands between backquotes is set as code."""
    parts = text.split("`") if text.count("`") % 2 == 0 else [text]
    return html(tag("code", part) if place % 2 else part for place, part in enumerate(parts))


def badge(word: str, mood: str = "") -> Html:
    """The moods are `good`, `warn`, `bad` and `info`."""
    return tag(f"span.badge.{mood}", word)


@lru_cache(1024)
def _opening(name: str) -> tuple[str, str]:
    element, *classes = name.split(".")
    return element, element + (f' class="{names}"' if (names := " ".join(filter(None, classes))) else "")


def _markup(part: object) -> str:
    if isinstance(part, str):
        return part if type(part) is Html else escape(readable(part))
    if part is None or part is False:
        return ""
    return html(*part) if isinstance(part, Iterable) else escape(readable(str(part)))
