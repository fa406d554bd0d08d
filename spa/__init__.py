"""spa, the Stream Pattern Analyzer: match, count and check patterns in streams of events.

The names in `__all__` are the whole public API. Each is imported on first use, so that the
command line does not pay for pydantic or asyncio.
"""

import spa.native  # noqa: F401  It must come first: it decides whether compiled modules are used.
from spa.errors import InputError, RuleError, SpaError, StateError, UsageError

TYPE_CHECKING = False  # Importing typing would lengthen the time in which Ctrl-C gives a traceback.
if TYPE_CHECKING:
    from spa.api.finding import analyze, find
    from spa.api.log_handler import LogHandler
    from spa.api.monitors import Monitor, Rules, compile, load
    from spa.api.results import Reports
    from spa.recording import History
    from spa.reports import Clear, Count, Match, Notice, Place, Report, Verdict, Violation, Window

__version__ = "0.2.0"
__all__ = [
    "Clear",
    "Count",
    "History",
    "InputError",
    "LogHandler",
    "Match",
    "Monitor",
    "Notice",
    "Place",
    "Report",
    "Reports",
    "RuleError",
    "Rules",
    "SpaError",
    "StateError",
    "UsageError",
    "Verdict",
    "Violation",
    "Window",
    "analyze",
    "compile",
    "find",
    "load",
]

if not TYPE_CHECKING:  # Hidden, so that a type checker still sees a misspelt name.

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name in ("spark", "testing"):
            return import_module(f"spa.{name}")
        if name in __all__:
            for module in ("recording", "reports", "api.monitors", "api.finding", "api.log_handler"):
                if value := getattr(import_module(f"spa.{module}"), name, None):
                    globals()[name] = value
                    return value
        raise AttributeError(f"module 'spa' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
