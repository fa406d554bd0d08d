"""The table of formats. A new one is a module with a `Parser`, and a row here."""

from importlib import import_module
from typing import Any

from spa.deferred import NamedTuple


class FormatRow(NamedTuple):
    module: str
    parser: str
    sign: str | None = None
    """A regex. Only if the first lines have it is the parser imported, and asked if it `recognises` them."""
    suffixes: tuple[str, ...] = ()
    """A file that is so named has this format, unless its content shows another."""


_JSON = r"\A(?!\[?\{:)(?:\s*+\[|[^{]*+\{)"
PARSERS = {
    "docker": FormatRow("json.containers", "Docker", r'"stream"'),
    "jsonl": FormatRow("json.lines", "JsonLines", _JSON),
    "json": FormatRow("json.documents", "JsonText", _JSON),
    "edn": FormatRow("edn", "Edn", r"\{[\s,]*+[;:]", ("edn",)),
    "jepsen": FormatRow("logs.jepsen", "Jepsen", r"jepsen|:ok|:invoke"),
    "cri": FormatRow("json.containers", "Cri", r" std(?:out|err) [FP]"),
    "syslog": FormatRow("logs.syslog", "Syslog", r"\d:\d\d|(?m:^<\d|^1 |^1\d{9}\.)"),
    "logfmt": FormatRow("logs.logfmt", "Logfmt", r"(?m)^\S+?="),
    "terms": FormatRow("terms", "Terms", r"\.(?:\s|$)|\A\s*+[%#]", ("terms",)),
    "csv": FormatRow("tables.delimited", "Delimited", r"[,;\t|]|#Fields: |\A\S+\n", ("csv", "tsv")),
    "tsv": FormatRow("tables.delimited", "TabDelimited"),
    "columns": FormatRow(
        "tables.aligned", "Aligned", r"\A[ #]*+(?:[A-Za-z_%][\w.%()/-]*+[ \t\xa0]*+){3,}+\n"
    ),
    "text": FormatRow("logs.text", "Text"),
}
"""In the order in which they are asked."""
FORMATS = tuple(PARSERS)


def parser_class(name: str) -> Any:
    row = PARSERS[name]
    return getattr(import_module(f"spa.formats.{row.module}"), row.parser)
