"""Arrow's columns to events, with no dict for each row. DataFrames, Parquet and Spark all pass here.

May import: `formats`, `automata`.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from spa import process
from spa.errors import UsageError


def require_pyarrow(needed_for: str) -> None:
    if find_spec("pyarrow") is None:
        raise UsageError(f"{needed_for} needs pyarrow; run: pip install 'stream-pattern-analyzer[arrow]'")
    if process.runs_only_spa and {"pyarrow", "numpy"}.isdisjoint(sys.modules):
        _import_lightly()


def _import_lightly() -> None:
    """pyarrow works without numpy, which is most of its import. Its own allocator would hold 100 MB more."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    modules: dict[str, Any] = sys.modules
    modules["numpy"] = None
    try:
        import_module("pyarrow")
    finally:
        del modules["numpy"]
