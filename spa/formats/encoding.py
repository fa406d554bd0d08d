"""Bytes to text. A byte that does not fit the encoding is carried along, so that offsets stay exact."""

import codecs
import re
from functools import cache

from spa.formats.records import WrongLayout

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or other Office file; save it as CSV",
    b"LPKSHHRH": "a systemd journal; read it through `journalctl --file FILE -o json`",
    b"ElfFile\0": "a Windows event log; export it as CSV or JSON",
    b"SQLite format 3\0": "an SQLite database; export a table as CSV or JSON",
    b"PAR1\x15": "Parquet, which can be read only from a whole file: not piped, compressed or followed",
    b"%PDF-": "a PDF document",
    b"\x04\x22\x4d\x18": "compressed with lz4; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
}
_SURROGATE = "[\ud800-\udfff]"
_FILLER = b"\0"
_TEXT_BYTES = b"\t\n\r" + bytes(range(32, 256))


def encoding_of(start: bytes, given: str | None) -> str:
    """A byte-order mark settles it, then the option, then the places of the zero bytes."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[:64:2], start[1:64:2]
    if given is not None:
        name = codecs.lookup(given).name.removesuffix("-sig")
        return name + ("-be" if start[:1] == _FILLER else "-le") if name in ("utf-16", "utf-32") else name
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if len(high) >= 2 and high.count(0) * 4 >= len(high) * 3 and min(low) >= 9:
            return name
    return "utf-8"


def refuse_binary(sample: str) -> None:
    """Raises WrongLayout if the start of an input is not text."""
    start = sample[:600].encode(errors="surrogateescape" if _only_bytes(sample[:600]) else "replace")
    for mark, what in _NOT_TEXT.items():
        if start.startswith(mark):
            raise WrongLayout(f"this is not text: it is {what}")
    if start[257:262] == b"ustar" and _FILLER in start[:257]:
        raise WrongLayout("this is not text: it is a tar archive; unpack it first")
    if not sample[:4096].encode(errors="replace").translate(None, _TEXT_BYTES):
        return
    # A crash leaves one long run of zeros in a log. Binary files have many runs.
    odd = len(re.findall(r"(?<!\0)\0++(?!\r?\n)|[\x01-\x06\x0e-\x19\x1c\x1d]", sample[:4096]))
    if odd > 8 and odd * 25 > len(sample[:4096].replace("\0", "")):
        raise WrongLayout("this is not text. If it is, give --encoding or --format")


def _only_bytes(text: str) -> bool:
    return text.isascii() or not re.search("[\ud800-\udc7f\udd00-\udfff]", text)


def _carry_bytes(error: UnicodeError) -> tuple[str | bytes, int]:
    """Like `surrogateescape`, but for every byte, as UTF-16 and the Asian encodings need."""
    if isinstance(error, UnicodeDecodeError):
        return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end
    raise error


codecs.register_error("spa.carry", _carry_bytes)


class Transcoder:
    def __init__(self, name: str) -> None:
        self.name = name
        self._decoder = codecs.getincrementaldecoder(name)(
            "surrogateescape" if name == "utf-8" else "spa.carry"
        )

    def decode(self, data: bytes, final: bool = False) -> str:
        return self._decoder.decode(data, final)

    def take_back(self) -> bytes:
        """The start of a character that has not been decoded yet."""
        waiting = self._decoder.getstate()[0]
        self._decoder.reset()
        return waiting

    def bytes_behind(self, text: str) -> int:
        """How many of the bytes given so far lie in `text`, the end of what was decoded, or after it."""
        size = len(self._decoder.getstate()[0])
        if self.name == "utf-8":
            return size + (len(text) if text.isascii() else len(text.encode(errors="surrogateescape")))
        plain, strays = re.subn(_SURROGATE, "", text)
        return size + strays + len(plain.encode(self.name, "replace"))


def first_stray(text: str) -> int | None:
    """The position of the first byte that did not fit the encoding."""
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError as error:
            return error.start
    return None


def stray_remark(encoding: str) -> str:
    reading = "read as Windows-1252" if encoding == "utf-8" else "replaced"
    return f"bytes that are not valid {encoding.upper()} are {reading}; if that is wrong, give --encoding"


@cache
def _windows_1252() -> dict[int, str]:
    return {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}


def mended(text: str, encoding: str, whole_lines: bool = False) -> str:
    """Stray bytes in UTF-8 are read as Windows-1252, and with `whole_lines` perhaps their line."""
    if encoding != "utf-8":
        return re.sub(_SURROGATE, "\ufffd", text)
    if not whole_lines:
        return text.translate(_windows_1252())
    return "\n".join(map(_mended_line, text.split("\n")))


def _mended_line(line: str) -> str:
    """Two bytes of Windows-1252 can pass for UTF-8 by chance, but hardly for a Latin letter."""
    if first_stray(line) is None:
        return line
    beyond_ascii = [char for char in line if char >= "\x80"]
    valid = [char for char in beyond_ascii if not "\udc80" <= char <= "\udcff"]
    if len(valid) * 2 > len(beyond_ascii) or min(valid, default="\u0180") < "\u0180":
        return line.translate(_windows_1252())
    return line.encode(errors="surrogateescape").decode("cp1252", "replace")
