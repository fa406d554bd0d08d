"""Optional compiled helpers. Whatever they do, Python does too where they are missing."""

import os
from functools import cache
from importlib import import_module
from typing import Any


@cache
def compiled(name: str) -> Any:
    """The module of that name in this package, or None."""
    if os.environ.get("SPA_PURE_PYTHON"):
        return None
    try:
        return import_module(f"{__name__}.{name}")
    except ImportError:
        return None
