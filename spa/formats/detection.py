"""Tells an input's format from its first lines, by asking each format in turn."""

import re
from itertools import islice

from orjson import JSONDecodeError, loads

from spa.formats.options import ReadOptions
from spa.formats.records import InputStart
from spa.formats.registry import PARSERS, parser_class

SAMPLE_SIZE = 1 << 16
_LINES_JUDGED = 60
_PACKED = (".gz", ".zst", ".bz2", ".xz")


def plain_at_once(start: str) -> bool:
    """Whether the first line leaves no doubt, so that a live source need not wait for more."""
    try:
        return type(loads(start.partition("\n")[0])) is dict
    except JSONDecodeError:
        return False


def format_of(text: str, complete: bool, source: str, options: ReadOptions) -> str:
    """`complete` says that the text's last line is whole. The name only settles what content cannot."""
    lines = text.split("\n")
    if not complete and len(lines) > 1:
        lines.pop()
    filled = list(islice(filter(str.strip, lines), _LINES_JUDGED))
    heads = [line[:2000] for line in filled if line[0] not in " \t" and not line.startswith("-- ")]
    name = source.lower()
    suffix = (name.rpartition(".")[0] if name.endswith(_PACKED) else name).rpartition(".")[2]
    sample, start = InputStart(text, complete, lines, filled, heads, suffix, options), "\n".join(filled)
    for name, row in PARSERS.items():
        is_possible = row.sign is not None and (
            options.columns or suffix in row.suffixes or re.search(row.sign, start)
        )
        if is_possible and parser_class(name).recognises(sample):
            return name
    return next((name for name, row in PARSERS.items() if filled and suffix in row.suffixes), "text")
