"""Users' regular expressions, which run in time linear in the text."""

from functools import lru_cache
from typing import Any


@lru_cache(maxsize=1024)
def compile_regex(pattern: str) -> Any:
    """Raises ValueError with the cause."""
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error.args[0]
        raise ValueError(f"{cause} (RE2 syntax: no backreferences or lookaround)") from None
