"""Spans of a plain file, which a worker reads for itself so that their bytes need not cross a pipe."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import NamedTuple

from spa.formats.compression import MARK_LENGTH, compression_of
from spa.io.files import reader as files
from spa.io.files.inputs import STDIN, InputFile


class ByteRange(NamedTuple):
    path: str
    identity: tuple[int, int]
    start: int
    end: int

    def read(self, descriptor: int) -> Iterator[bytes]:
        """In the chunks that one process would read, each when it is wanted, so that it is in the cache."""
        for at in range(self.start, self.end, files.CHUNK_BYTES):
            yield os.pread(descriptor, min(files.CHUNK_BYTES, self.end - at), at)

    def read_by_path(self) -> Iterator[bytes]:
        """Raises OSError too if the file was rotated or cut since the parent opened it."""
        descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            if identity_of(descriptor) != self.identity:
                raise OSError("rotated")
            left = self.end - self.start
            for piece in self.read(descriptor):
                left -= len(piece)
                yield piece
            if left:
                raise OSError("cut")
        finally:
            os.close(descriptor)


def identity_of(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


def open_if_plain(file: InputFile, company: int, stack: ExitStack) -> int | None:
    """A descriptor, if the file is large, not compressed, and among so few that it is read in full chunks."""
    is_large = (file.size or 0) > files.CHUNK_BYTES
    if is_large and file.path != STDIN and company * files.CHUNK_BYTES <= files.READ_AHEAD_BYTES:
        with suppress(OSError):  # the ordinary reader meets it too, and tells
            stack.callback(os.close, descriptor := os.open(file.path, os.O_RDONLY))
            if not compression_of(os.pread(descriptor, MARK_LENGTH, 0)):
                return descriptor
    return None
