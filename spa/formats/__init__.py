"""Bytes to events. Nothing here does I/O, and each format's module is imported only when it is met.

May import: `language`, `formats.arrow`, `formats.json`, `formats.logs`, `formats.tables`.
"""

from spa.formats.decoder import Decoder
from spa.formats.normaliser import Normaliser
from spa.formats.options import ReadOptions
from spa.formats.registry import FORMATS

__all__ = ["FORMATS", "Decoder", "Normaliser", "ReadOptions"]
