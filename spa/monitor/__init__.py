"""Runs queries over events: keys, the clock, windows, counts, verdicts, reports and snapshots."""

from spa.monitor.engine import Engine
from spa.monitor.settings import Settings

__all__ = ["Engine", "Settings"]
