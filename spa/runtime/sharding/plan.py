"""Which queries can be sharded, and by which key."""

from collections.abc import Sequence
from typing import NamedTuple

from spa.engine import Engine, Settings
from spa.engine.kernel.join_field import join_field
from spa.engine.kernel.runners import KernelMatcher
from spa.engine.runner import Runner
from spa.language import Program, Query
from spa.language.lines import CONTESTED
from spa.language.reads import upstream
from spa.runtime.sharding.tables import KeyPart, key_view, table_obstacle, table_types

MOST_SHARDS = 254
"""An event's shard travels as one byte, and two values are kept for none and for all."""
MOST_NAMED = 5
OF_SINGLE_MATCHES = {"variables", "needs", "_derived", "over", "within", "overlapping", "say", "labels"}
"""The attributes of a query that do not make one match depend on another."""
CONTESTED_LINES = "the line rules of several files fit the same lines"


class QueryGroup(NamedTuple):
    """Queries whose events are routed alike."""

    queries: frozenset[int]
    """By their places in the program."""
    by: tuple[KeyPart, ...]
    only_shard: int | None
    """The one shard that runs these queries whole, if they cannot be sharded."""
    types: frozenset[str] | None
    """The only types that can matter to them, if that is known."""
    view: str = ""
    """Unless it is empty, their types and keys come from topic rules or computed fields, which this names."""
    table_types: frozenset[str] | None = frozenset()
    """Those of the events that every shard needs, for its tables. None means all."""

    def runs_on(self, shard: int) -> bool:
        return self.only_shard in (None, shard)


class Plan(NamedTuple):
    shards: int
    groups: list[QueryGroup]
    remarks: list[str]
    """Sentences on the queries that run whole."""


def plan_for(program: Program, shards: int, has_checkpoints: bool = False) -> Plan:
    """Queries that run whole are dealt out to the shards.

    Checkpoints find a query's state by its `by` alone. With them no key is inferred, and all that run whole
    are on the first shard.
    """
    queries = program.queries
    routes: dict[tuple[tuple[KeyPart, ...], int | None, str], list[int]] = {}
    unsharded: dict[str, list[str]] = {}
    dealt = 0
    runners = Engine(program, Settings()).runners
    seen = [_union([runner.types, table_types([runner.query])]) for runner in runners]
    # Such a line has no key until the engine has read it.
    contested = program.line_rules.rule_sets.types if program.line_rules.rule_sets else set()
    rivalled = {place for place, types in enumerate(seen) if contested & (types or contested)}
    seen = [types | {CONTESTED} if types and contested else types for types in seen]
    doubles = program.line_rules.double_types

    def as_read(types: frozenset[str] | None) -> frozenset[str] | None:
        return types and types | {each for each in doubles if types.intersection(doubles[each])}

    for places in _linked_by_emit(queries):
        members = [queries[place] for place in places]
        by = _shared_key(members)
        if not by and len(places) == 1 and not has_checkpoints:
            by = _inferred_key(runners[places[0]])
        if (
            why := CONTESTED_LINES
            if rivalled.intersection(places)
            else _obstacle(members, by) or table_obstacle(members, by)
        ):
            unsharded.setdefault(why, []).extend(query.name for query in members)
            routes.setdefault(((), 0 if has_checkpoints else dealt % shards, ""), []).extend(places)
            dealt += 1
        else:
            routes.setdefault((by, None, key_view(members[0], by)), []).extend(places)
    groups = []
    for (by, only_shard, view), places in routes.items():
        members = [queries[place] for place in places]
        types = as_read(_union([seen[place] for place in places]))
        if only_shard is None:
            groups.append(QueryGroup(frozenset(places), by, None, types, view, as_read(table_types(members))))
        else:
            has_topics = any(query.grammar.topics for query in members)
            groups.append(QueryGroup(frozenset(places), by, only_shard, None if has_topics else types))
    return Plan(shards, groups, [_remark(names, why) for why, names in unsharded.items()])


def _linked_by_emit(queries: Sequence[Query]) -> list[list[int]]:
    """The places of the queries, in groups that pass no event to one another."""
    groups = [[place] for place in range(len(queries))]
    taken = [{kind for each in upstream([query], ()) for kind in each.needs.types} for query in queries]
    for emitter, query in enumerate(queries):
        for taker, types in enumerate(taken if query.emit else ()):
            if query.emit and query.emit.type in types and groups[taker] is not groups[emitter]:
                joined = sorted(groups[emitter] + groups[taker])
                for place in joined:
                    groups[place] = joined
    return [group for place, group in enumerate(groups) if group[0] == place]


def _shared_key(members: Sequence[Query]) -> tuple[KeyPart, ...]:
    """The parts that all their keys have, and that an emitted event keeps as they were."""
    parts = set(members[0].shard_key).intersection(*(query.shard_key for query in members))
    if len(members) > 1:
        written = {name for query in members if query.emit for name, _ in query.emit.fields}
        # Beside another part, `(id ; order_id)` could be emitted with that part's `id`.
        written |= {part[0] for query in members for part in query.by if part not in parts}
        parts = {part for part in parts if not {"type", "time", *written}.intersection(part)}
    return tuple(sorted(parts))


def _inferred_key(runner: Runner) -> tuple[KeyPart, ...]:
    """The field that a plain `match` joins on. Any clause that looks at several matches rules it out."""
    query = runner.query
    plain = vars(Query("match", query.name, query.pattern, query.grammar, query.at))
    given = {name for name, value in plain.items() if getattr(query, name) != value}
    if (
        isinstance(runner, KernelMatcher)
        and given <= OF_SINGLE_MATCHES
        and (name := join_field(runner.table))
    ):
        return ((name,),)
    return ()


def _obstacle(members: Sequence[Query], by: tuple[KeyPart, ...]) -> str | None:
    if any(query.is_history for query in members):
        return "a history's completions may lack the key" if by else "no `by`"
    if by:
        return None
    if any(query.by and not query.shard_key for query in members):
        return "`per` or `top` across keys"
    return "`emit` across keys" if len(members) > 1 and any(query.by for query in members) else "no `by`"


def _union(types: list[frozenset[str] | None]) -> frozenset[str] | None:
    known = [each for each in types if each is not None]
    return frozenset().union(*known) if len(known) == len(types) else None


def _remark(names: list[str], why: str) -> str:
    listed = ", ".join(f"`{name}`" for name in names[:MOST_NAMED])
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return f"{listed}{more} ran whole, not sharded: {why}"
