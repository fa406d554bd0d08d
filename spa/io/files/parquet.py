"""Parquet files. A column of a row group is read when a rule or a report first asks for it.

A report shows its events whole, so it may ask for a row group that was passed long ago. That group is read
once more into a temporary file, which is mapped. So none is read more than twice, and memory stays bounded.
"""

import os
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote

import pyarrow
from pyarrow import parquet

from spa.errors import InputError
from spa.events import EventBatch, Interest
from spa.formats import Normaliser
from spa.formats.arrow.reader import ArrowReader
from spa.formats.arrow.tables import Arrays
from spa.formats.arrow.values import Array, binary_array, is_text, number_array
from spa.io.files.inputs import InputFile
from spa.io.job import JobResult

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
GROUPS_KEPT = 2
"""So many row groups stay in memory after they have been passed."""


class ParquetReader:
    """Reads the Parquet files of one stream."""

    def __init__(self, interest: Interest | None, outcome: JobResult) -> None:
        self._interest, self._outcome = interest, outcome
        self._passed: deque[RowGroup] = deque()

    def batches(self, file: InputFile, normaliser: Normaliser) -> Iterator[EventBatch]:
        reader, groups = ArrowReader(normaliser, self._interest), ParquetInput(file).row_groups()
        share = (file.size or 0) // max(1, len(groups))
        self._outcome.bytes_read += (file.size or 0) - share * len(groups)
        with ThreadPoolExecutor(1) as thread:
            while groups:
                group = groups.popleft()
                for batch in reader.batches(group):
                    yield batch
                    if groups:
                        groups[0].read_ahead(group.asked_for, thread)
                self._outcome.bytes_read += share
                self._passed.append(group)
                if len(self._passed) > GROUPS_KEPT:
                    self._passed.popleft().drop()


class ParquetInput:
    """It is opened anew for each read, since a folder may have more files than a process may keep open."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._path = file, os.path.abspath(file.path)
        self._metadata: Any = None
        self._repetitive: list[str] = []
        self._version: tuple[int, ...] | None = None
        with self._opened() as reader:
            self._metadata, self._stored = reader.metadata, reader.schema_arrow
        partition = _partition(file.path)
        self._partition = {name: partition[name] for name in partition if name not in self._stored.names}
        added = [
            (name, pyarrow.int64() if type(value) is int else pyarrow.string())
            for name, value in self._partition.items()
        ]
        self._repetitive = _repetitive_texts(self._metadata, self._stored)
        self.schema = pyarrow.schema([*self._stored, *added], self._stored.metadata)

    def row_groups(self) -> deque["RowGroup"]:
        return deque(
            RowGroup(self, number, stored.num_rows)
            for number, stored in enumerate(
                map(self._metadata.row_group, range(self._metadata.num_row_groups))
            )
            # A data set's `_metadata` lists the row groups of its other files.
            if not (stored.num_columns and stored.column(0).file_path)
        )

    def read(self, group: int, columns: list[int]) -> dict[int, Array]:
        names = self.schema.names
        stored = [names[number] for number in columns if number < len(self._stored)]
        with self._opened() as reader:
            table = reader.read_row_group(group, list(dict.fromkeys(stored)), use_threads=False)
        size = self._metadata.row_group(group).num_rows
        return {
            number: _whole(table.column(table.schema.get_all_field_indices(names[number])[-1]))
            if number < len(self._stored)
            else _repeated(self._partition[names[number]], size)
            for number in columns
        }

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with pyarrow.OSFile(os.fsencode(self._path)) as raw:
                status = os.stat(self._path)  # `raw.fileno()` fails in pyarrow 18.
                version = status.st_ino, status.st_size, status.st_mtime_ns
                if version != (self._version or version):
                    raise InputError(f"{self._file.name}: it was changed while it was being read")
                self._version = version
                yield parquet.ParquetFile(
                    raw, metadata=self._metadata, read_dictionary=self._repetitive, pre_buffer=False
                )
        except (OSError, pyarrow.ArrowException, UnicodeDecodeError) as error:
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise InputError(f"{self._file.name}: cannot be read as Parquet: {cause}") from None


class RowGroup(Arrays):
    def __init__(self, file: ParquetInput, number: int, size: int) -> None:
        super().__init__(file.schema, size, {})
        self._file, self._number = file, number
        self._is_dropped = False
        self._coming: dict[int, Future[dict[int, Array]]] = {}
        self.asked_for: set[int] = set()
        """Columns that were only read ahead do not count, or one report would have all later ones read."""

    def read_ahead(self, columns: set[int], thread: Executor) -> None:
        if further := sorted(columns - self._coming.keys()):
            self._coming |= dict.fromkeys(further, thread.submit(self._file.read, self._number, further))

    def column(self, index: int) -> Array:
        if index not in self._columns:
            self._read([index])
        return self._columns[index]

    def all_columns(self) -> list[Array]:
        self._read([index for index in range(len(self.names)) if index not in self._columns])
        return super().all_columns()

    def _read(self, columns: list[int]) -> None:
        if self._is_dropped and columns:
            every = list(range(len(self.names)))
            self._columns = dict(enumerate(_mapped(list(self._file.read(self._number, every).values()))))
            return
        self.asked_for.update(columns)
        if unread := [index for index in columns if index not in self._coming]:
            self._columns |= self._file.read(self._number, unread)
        for index in self._coming.keys() & columns:
            self._columns[index] = self._coming[index].result()[index]

    def drop(self) -> None:
        self._columns, self._coming, self._cells, self._cell_readers = {}, {}, {}, []
        self._is_dropped = True


def _repetitive_texts(metadata: Any, schema: Any) -> list[str]:
    """The columns with few different texts. Read as categories, each of those is made only once."""
    if not metadata.num_row_groups:
        return []
    texts, group = {each.name for each in schema if is_text(each.type)}, metadata.row_group(0)
    return [
        each.path_in_schema
        for each in map(group.column, range(group.num_columns))
        if each.path_in_schema in texts and each.total_uncompressed_size < 4 * group.num_rows
    ]


def _repeated(value: int | str, size: int) -> Array:
    one = number_array([value]) if isinstance(value, int) else binary_array([value], is_text=True)
    return pyarrow.repeat(one[0], size)


def _whole(column: Any) -> Array:
    """Text of more than 2 GB stays in its chunks, which are indexed and sliced alike."""
    return column.chunk(0) if column.num_chunks == 1 else column


def _mapped(columns: list[Array]) -> list[Array]:
    from tempfile import mkstemp

    table = pyarrow.Table.from_arrays(columns, names=list(map(str, range(len(columns)))))
    descriptor, path = mkstemp(prefix="spa-")
    try:
        with open(descriptor, "wb") as file, pyarrow.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)
        with pyarrow.memory_map(path) as file:
            return list(map(_whole, pyarrow.ipc.open_stream(file.read_buffer()).read_all().columns))
    except OSError:  # With no room on the disk, memory must do.
        return columns
    finally:
        with suppress(OSError):
            os.unlink(path)


def _partition(path: str) -> dict[str, int | str]:
    """The fields that Hive, Spark and DuckDB keep in the names of folders, such as `region=north/`."""
    found = (re.fullmatch(r"([^=]+)=(.*)", folder) for folder in os.path.dirname(path).split(os.sep))
    texts = {unquote(each[1]): unquote(each[2]) for each in found if each}
    return {
        name: int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text
        for name, text in texts.items()
        if text != NULL_PARTITION
    }
