"""Remarks on a configuration that can run, but most likely does not do what was meant."""

import glob
import os
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from spa.io.addresses import is_address
from spa.io.interfaces import Report
from spa.io.sinks import Outgoing, Sink, Unsendable
from spa.language import Program, Query
from spa.language.source import suggestion
from spa.runtime.daemon.input_config import Input
from spa.runtime.daemon.output_config import Output


def missing_files(inputs: Sequence[Input]) -> Iterator[str]:
    for number, source in enumerate((each.source for each in inputs), 1):
        if not (is_address(source) or os.path.exists(source) or any(glob.iglob(source, recursive=True))):
            yield f"inputs[{number}]: there is no file `{source}` yet; the daemon would wait for it"


def doubtful_outputs(outputs: Sequence[Output], sinks: Sequence[Sink], program: Program) -> Iterator[str]:
    for number, (output, sink) in enumerate(zip(outputs, sinks, strict=True), 1):
        for doubt in _doubts(output, sink, program.queries):
            yield f"outputs[{number}]: {doubt}"


def _doubts(output: Output, sink: Sink, queries: Sequence[Query]) -> Iterator[str]:
    names, route = [query.name for query in queries], output.route()
    taken = [query for query in queries if route.takes_query(query.name, query.labels or {})]
    unknown = [each for each in output.queries if not any(fnmatchcase(name, each) for name in names)]
    yield from (f"no query is called `{each}`{suggestion(each, names)}" for each in unknown)
    if output.labels and not taken and not unknown:
        yield f"{'none of its `queries`' if output.queries else 'no query'} has these `labels`"
    given = {kind for query in taken for kind in _kinds_of(query)}
    gets_notices = route.takes({"kind": "notice"})
    if taken and not gets_notices and given.isdisjoint(output.kinds or given):
        listed = " and ".join(f"`{kind}`" for kind in sorted(given))
        yield "it gets nothing: its queries " + (f"give only {listed}" if given else "are `quiet`")
    if _acts(output) and "clear" in (output.kinds or given):
        for query in (query for query in taken if "clear" in _kinds_of(query)):
            if doubt := _on_clearing(output, sink, query):
                yield doubt
                break


def _acts(output: Output) -> bool:
    return bool(output.command or output.topic or output.payload is not None)


def _kinds_of(query: Query) -> list[str]:
    """In the daemon, whose input has no end and so no verdict."""
    own = "violation" if query.verb == "check" else query.verb
    return [] if query.quiet else [own, "clear"] if query.until else [own]


def _on_clearing(output: Output, sink: Sink, query: Query) -> str | None:
    """A fault here would otherwise show only when the first alarm ends."""
    key = {names[0]: "x" for names in query.report_key}
    report: Report = {"id": "x", "query": query.name, "key": key, "labels": query.labels or {}}
    report |= {"time": "x", "alarm": "x", "suppressed": 0}
    try:
        raised, cleared = (
            sink.preview(Outgoing({"kind": kind, **report})) | {"stdin": None} for kind in _kinds_of(query)
        )
    except Unsendable as error:
        return (
            f"each `clear` of `{query.name}` would be rejected: {error}. It has only the key and the labels"
        )
    if raised == cleared and not output.kinds:
        return (
            f"it does the same when an alarm of `{query.name}` is raised and when it clears; give it `kinds`"
        )
    return None
