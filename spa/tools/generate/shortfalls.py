"""What `generate` could not do, in words."""

from contextlib import suppress
from math import inf

from spa.language import Query
from spa.language.reads import reads_of
from spa.tools.generate.near_misses import NearMisses
from spa.tools.generate.traces import GaveUp, Generator
from spa.wording import clipped, counted, listed

SEARCHED = 30
"""How far beyond the lower bound the shortest trace is looked for."""


def default_length(query: Query, spare: int) -> int:
    """A little more than the shortest trace needs."""
    least = Generator(query, 0).least
    if least == inf:
        return spare
    with suppress(GaveUp):
        for trace in Generator(query, int(least) + SEARCHED, expire=True).all_traces():
            return len(trace) + spare
    return int(least) + spare


def shortfalls(generator: Generator, source: Generator | NearMisses, found_any: bool) -> list[str]:
    said, reads = [], reads_of(generator.walker.query)
    if names := [
        f"`{name}`" for name in (*reads.computed, *(each.name for each in reads.tables if each.query))
    ]:
        said.append(
            f"cannot work backwards through {listed(names)}: a computed field is made up as the event's own, "
            "and a table of events stays empty, so `spa run` may judge these traces otherwise"
        )
    limit = counted(generator.longest, "event")
    if unmet := [f"`{clipped(test)}`" for test in generator.witnesses.unmet]:
        said.append(f"could not make up an event for {listed(unmet, 'or')}, so traces with one are missing")
    if generator.left_waiting:
        said.append(
            "left out traces that end while a deadline is open: `spa check` accepts those only with "
            "--expire, and so does `spa generate`"
        )
    if found_any or generator.left_waiting:
        return said
    if isinstance(source, NearMisses) and source.has_matches:
        return [*said, f"found no near miss of up to {limit}: the pattern accepted every edit"]
    if generator.least == inf:
        return [*said, "there is no trace: the pattern can never match"]
    if generator.least > generator.longest:
        return [
            *said,
            f"there is no trace of up to {limit}: the pattern needs at least {generator.least:,.0f}",
        ]
    advice = "; a larger --max-length may find one" if generator.is_cut else ""
    return [*said, f"found no trace of up to {limit} that passes the pattern's tests and guards{advice}"]
