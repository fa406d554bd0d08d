"""The stored form of an engine: one JSON object, with each query's state under its name."""

import json
from typing import Any

import orjson

from spa.automata.storing import Packer, Unpacker
from spa.errors import StateError
from spa.language import Query
from spa.language.terms import Const, Symbol, Term, Var, renumbered
from spa.monitor.compiling import outs_of
from spa.monitor.outbox import digest
from spa.monitor.runner import Runner

FORMAT = 1


def fingerprint(query: Query) -> str:
    """Equal for queries whose stored state means the same. Layout, comments and the library do not count."""
    if "fingerprint" not in query.compiled:
        grammar, having = query.grammar, query.having
        own = ("", query.pattern, query.over, ("", *outs_of(query)))
        names, classes = grammar.used_by([own])
        rules = [[rule[:2] for rule in grammar.rules[name] if not rule.in_library] for name in sorted(names)]
        terms = [own, *(("", *rule) for each in rules for rule in each)]
        terms += [("", name, grammar.classes[name].members) for name in sorted(classes)]
        clauses = [
            query.verb,
            query.is_history,
            query.by,
            query.within,
            query.overlapping,
            query.every,
            query.resume,
        ]
        aggregates = having and [each.text for each in having.aggregates]
        query.compiled["fingerprint"] = digest(
            [[_spelled(renumbered(term)) for term in terms], clauses, aggregates]
        )
    return str(query.compiled["fingerprint"])


def _spelled(term: Term) -> str:
    if type(term) is tuple:
        return f"{term[0]}({','.join(map(_spelled, term[1:]))})"
    return (
        term.name
        if type(term) in (Var, Symbol)
        else json.dumps(term.value if type(term) is Const else term, default=repr)
    )


def save_query(runner: Runner) -> dict[str, Any]:
    packer = Packer()
    return {
        "fingerprint": fingerprint(runner.query),
        "state": runner.save(packer),
        "terms": packer.table(),
        "counts": runner.counts,
        "verdict": runner.verdict,
        "lost_results": runner.lost_results,
        "ids": [runner.ids.moment, runner.ids.given],
    }


def load_query(runner: Runner, data: dict[str, Any] | None) -> None:
    """A query that is new, or has changed, starts afresh."""
    if data and data["fingerprint"] == fingerprint(runner.query):
        runner.counts.update(data["counts"])
        runner.verdict, runner.lost_results = data["verdict"], data["lost_results"]
        runner.ids.moment, runner.ids.given = data["ids"]
        runner.load(data["state"], Unpacker(runner.automaton, data["terms"]))


def encode(state: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps({"format": FORMAT, **state}, default=str, option=orjson.OPT_NON_STR_KEYS)
    except TypeError:
        # Only the standard library writes and reads huge integers and very deep values. The blank says so.
        return b" " + json.dumps({"format": FORMAT, **state}, default=str).encode()


def decode(data: bytes) -> dict[str, Any]:
    try:
        state: dict[str, Any] = json.loads(data) if data[:1] == b" " else orjson.loads(data)
        version = state["format"]
    except (ValueError, KeyError, TypeError):
        raise StateError("this is not a snapshot, or it is damaged") from None
    if version != FORMAT:
        raise StateError(
            f"the snapshot has format {version!r}, and this version of spa reads format {FORMAT}"
        )
    return state
