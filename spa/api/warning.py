"""What a command says on standard error, as Python's warnings or in its log."""

import logging
import sys
import warnings

from spa.language import Program
from spa.language.mistakes import hints


def warn(text: str) -> None:
    """At the line that called spa, however deep in it this is."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spa."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, stacklevel=level)


def log_slips(program: Program) -> Program:
    """For `compile` and `load`. A warning would stop their callers under `-W error`, on rules that run."""
    for hint in hints(program.queries):
        logging.getLogger("spa").warning("%s", hint, stacklevel=3)
    return program


def warn_of_slips(program: Program) -> Program:
    for hint in hints(program.queries):
        warn(hint)
    return program
