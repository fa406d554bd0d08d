"""A table's file, as bytes, to its rows."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

from spa.automata.values import MISSING, Value, freeze, lookup
from spa.engine.tables.file_rows import FileRows
from spa.errors import InputError
from spa.events import Event, EventBatch
from spa.formats import Decoder, Normaliser, ReadOptions
from spa.formats.compression import Decompressor, compression_of
from spa.formats.encoding import Transcoder, encoding_of, mended, refuse_binary
from spa.formats.records import Records, WrongLayout
from spa.language.lines import LineRules
from spa.language.source import Fault, refuse, suggestion
from spa.language.tables import MOST_FILE_BYTES, LookupTable

MOST_ROWS = 5_000_000
NAMED_FIELDS = 12
_SUFFIX = re.compile(r"(?i)\.(csv|tsv)(\.(gz|zst|bz2|xz))?$")
_COMMENT = re.compile(r"(?:^|\s)#.*")


def rows_in(table: LookupTable, data: bytes, is_checked: bool = True) -> FileRows:
    """Raises RuleError. Unless it `is_checked`, the rows may lack fields that the rules look up."""
    try:
        try:
            data = _unpacked(data)
            return _records(table, data, is_checked) if table.by else _list(data)
        except WrongLayout as error:
            raise table.fault(f"{table.path}: {error}") from None
        except InputError as error:
            raise table.fault(str(error)) from None
    except Fault as fault:
        refuse([fault])
        raise


def _unpacked(data: bytes) -> bytes:
    if (name := compression_of(data)) is None:
        return data
    unpacker, whole = Decompressor(name, 1 << 20), bytearray()
    for piece in unpacker.unpack(data):
        whole += piece
        if len(whole) > MOST_FILE_BYTES:
            raise WrongLayout(f"it unpacks to more than the limit of {MOST_FILE_BYTES >> 20} MiB")
    if fault := unpacker.fault():
        raise WrongLayout(fault)
    return bytes(whole)


def _list(data: bytes) -> FileRows:
    encoding = encoding_of(data, None)
    text = Transcoder(encoding).decode(data, final=True)
    refuse_binary(text[:4096])
    text = text if text.isascii() else mended(text, encoding, whole_lines=True).replace("\ufeff", "")
    lines = text.replace("\r", "\n").split("\n")
    keys = filter(None, [(_COMMENT.sub("", line) if "#" in line else line).strip() for line in lines])
    rows: dict[Value, Event] = dict.fromkeys(islice(keys, MOST_ROWS), {})  # noqa: RUF024
    if next(keys, None):
        raise WrongLayout(f"it has more than the limit of {MOST_ROWS:,} rows")
    return FileRows(rows, 1)


def _records(table: LookupTable, data: bytes, is_checked: bool) -> FileRows:
    suffix = _SUFFIX.search(table.written)
    if suffix and not data.strip():
        raise WrongLayout("it is empty, and needs at least its header")
    records, lines, detected = _decoded(table, data, suffix and suffix[1].lower())
    if detected == "text" and records and lookup(records[0], table.by[0][0]) is MISSING:
        records, lines, _ = _decoded(table, data, "csv")  # One column has no separator to know it by.
    for (name,) in table.by:
        if fault := _lacking(name, records):
            raise table.fault(f"{table.path} {fault}")
    for name, at in table.columns.items() if is_checked else ():
        if fault := _lacking(name, records):
            raise Fault(at, f"table `{table.name}`: {table.path} {fault}")
    parts = [_key_values(name, records) for (name,) in table.by]
    keys = (
        parts[0]
        if len(parts) == 1
        else [MISSING if MISSING in key else key for key in zip(*parts, strict=True)]
    )
    rows = dict(zip(keys, _looked_up(list(table.columns), records), strict=True))
    events = dict(zip(keys, zip(records, lines, strict=True), strict=True)) if table.emits else {}
    rows.pop(MISSING, None)
    events.pop(MISSING, None)
    return FileRows(rows, len(parts), list(events.values()))


def _looked_up(names: list[str], records: list[Event]) -> Iterable[dict[str, Value]]:
    """Equal rows are one object, so that a large table of few answers stays small, and in the caches."""
    columns = [
        [each if type(each) is str else freeze(each) for each in _values(name, records)] for name in names
    ]
    answers = list(zip(*columns, strict=True)) if names else [()] * len(records)
    rows = {each: dict(zip(names, each, strict=True)) for each in set(answers)}
    return map(rows.__getitem__, answers)


class _RowKeeper(Normaliser):
    """A row is no event, and so is given neither a type nor a time."""

    def settled(self, records: Records, lines_read: int) -> EventBatch:
        if records.unreadable:
            line, cause = min(records.unreadable)[:2]
            raise InputError(f"{self.source}:{line}: {cause}")
        size = len(records.events)
        return EventBatch(
            records.events, [None] * size, [self.source] * size, records.lines, types=[""] * size
        )


def _decoded(table: LookupTable, data: bytes, given: str | None) -> tuple[list[Event], list[int], str | None]:
    """Its records, their lines, and its format."""
    arguments = str(table.path), ReadOptions(format=given), LineRules()
    decoder = Decoder(*arguments)
    decoder.normaliser = _RowKeeper(*arguments)
    records: list[Event] = []
    lines: list[int] = []
    for batch in chain(decoder.feed(data), decoder.close()):
        records += batch.events
        lines += batch.lines
        if len(records) > MOST_ROWS:
            raise WrongLayout(f"it has more than the limit of {MOST_ROWS:,} rows")
    return records, lines, decoder.format


def _values(name: str, records: list[Event]) -> list[Value]:
    if "." in name:
        return [lookup(each, name) for each in records]
    return list(map(dict.get, records, repeat(name), repeat(MISSING)))


def _key_values(name: str, records: list[Event]) -> list[Value]:
    return [
        (each.strip() or MISSING) if type(each) is str else MISSING if each is None else freeze(each)
        for each in _values(name, records)
    ]


def _lacking(name: str, records: list[Event]) -> str | None:
    if not records or any(lookup(each, name) is not MISSING for each in records):
        return None
    known = list(dict.fromkeys(_names(records)))
    hint = suggestion(name, known) or f"; it has {', '.join(known[:NAMED_FIELDS])[:300]}"
    return f"has no field `{name}`{hint}"


def _names(records: list[Event]) -> Iterator[str]:
    return (str(name) for each in records[:100] for name in each)
