"""What is handed to Java is compressed first, since Java copies every byte many times over."""

import pyarrow

MARK = b"LZ4\0"
_HEAD_BYTES = len(MARK) + 8
_CODEC = "lz4_raw"


def compressed(data: bytes) -> bytes:
    """The mark, the data's length in eight bytes, and one LZ4 block. Checkpoints hold this form."""
    return b"".join((MARK, len(data).to_bytes(8), pyarrow.compress(data, _CODEC)))


def decompressed(data: bytes) -> bytes:
    """Data without the mark is as it was: the first release stored its snapshots so."""
    if not data.startswith(MARK):
        return data
    size = int.from_bytes(data[len(MARK) : _HEAD_BYTES])
    whole: bytes = pyarrow.decompress(memoryview(data)[_HEAD_BYTES:], size, _CODEC, asbytes=True)
    return whole
