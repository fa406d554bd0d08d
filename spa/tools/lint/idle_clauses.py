"""Clauses that load, but cannot do what they are there for."""

from collections.abc import Iterator

from spa.language.mistakes import Finding
from spa.tools.lint.rule_files import RuleFile
from spa.wording import duration_text


def idle_clauses(file: RuleFile) -> Iterator[Finding]:
    for query in file.program.queries:
        for fault in query.say.faults if query.say else ():
            yield Finding("unfilled", fault.at, fault.message)
        if query.quiet and not (query.emit or query.metric):
            message = f"{file.title(query)} is `quiet`, and neither emits nor keeps a metric"
            yield Finding("unused", query.at, message, "Nothing comes of it.")
        word, pause = ("every", query.every) if query.every else ("cooldown", query.cooldown)
        if pause and query.until and query.until.after is not None and query.until.after < pause:
            message = (
                f"`{word}` keeps reports {duration_text(pause)} apart, so each alarm clears before the next"
            )
            yield Finding("flaps", query.at, message, f"Give `until` {duration_text(pause)} or more.")
