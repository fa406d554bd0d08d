"""Picks how each query is run. A faster strategy only ever refines the general one."""

from typing import NamedTuple

from spa.language import Query
from spa.language.terms import functor, subterms
from spa.monitor.absence import AbsenceRunner
from spa.monitor.checking import CheckRunner
from spa.monitor.compiling import automaton_of, outs_of
from spa.monitor.matching import MatchRunner
from spa.monitor.ranked import RankedRunner
from spa.monitor.runner import Runner
from spa.monitor.sequences import SequenceRunner, ThresholdRunner
from spa.monitor.settings import Settings
from spa.monitor.stateless import CountingRunner, OneEventRunner
from spa.monitor.structure import MOST_STATES, absence_of, finite_graph, is_one_event, threshold_of
from spa.monitor.windowed import WindowedCounter, WindowedRunner

FEW = 9
"""So many events in a row are as quick to run as any other sequence."""


class Strategy(NamedTuple):
    name: str
    why: str
    runner: type[Runner]


def strategy_for(query: Query, general: bool = False, settings: Settings | None = None) -> Strategy:
    """With `general`, the strategy that always works."""
    if query.is_history:
        from spa.monitor.linearizability import LinearizabilityRunner

        return Strategy("history", "it searches for an order that the model allows", LinearizabilityRunner)
    if query.verb == "check":
        return Strategy("check", "all attempts of a key begin together, and step as one set", CheckRunner)
    if general or (settings and settings.max_attempts < MOST_STATES):
        return _general("the shortcuts are turned off")
    if "strategy" not in query.compiled:
        query.compiled["strategy"] = _refined(query)
    strategy: Strategy = query.compiled["strategy"]
    return strategy


def _general(why: str) -> Strategy:
    return Strategy("general", f"{why}, so attempts run side by side", MatchRunner)


def _refined(query: Query) -> Strategy:
    automaton = automaton_of(query)
    if query.needs.position or query.needs.priors:
        return _general("it asks about a key's past")
    if is_one_event(automaton):
        return Strategy("one event", "each match is one event, so nothing is kept", OneEventRunner)
    if query.grammar.functions and _calls_host(query):
        return _general("it calls a function of the host")
    is_plain = not query.overlapping and not outs_of(query)
    if is_plain and (threshold := threshold_of(query)) and (threshold.has_gaps or threshold.times > FEW):
        return Strategy("threshold", "one event pattern recurs, so a key holds its last few", ThresholdRunner)
    if is_plain and query.within is None and absence_of(automaton):
        return Strategy("absence", "all deadlines are equally long, so they form a queue", AbsenceRunner)
    graph = query.compiled["graph"] = finite_graph(automaton)
    if graph is None:
        return _general("it carries values or deadlines from one event to the next, or has many states")
    if query.verb == "count" and query.within is None:
        return Strategy("counting", "starts do not matter, so a key holds one state", CountingRunner)
    if not graph.has_gaps() and graph.longest() is not None:
        return Strategy(
            "sequence", "a match is a key's last few events, so only those are held", SequenceRunner
        )
    if query.within is not None and (query.verb == "count" or not query.overlapping):
        runner = WindowedCounter if query.verb == "count" else WindowedRunner
        return Strategy("windowed", "only the latest start in each state decides if a match ends", runner)
    if query.within is None:
        return Strategy("ranked", "the order of its attempts is part of a deterministic state", RankedRunner)
    return _general("overlapping matches of any length share a window")


def _calls_host(query: Query) -> bool:
    """A host's function may raise, which only the general strategy recovers from."""
    rules, classes = query.grammar.used_by([query.pattern])
    texts = [query.pattern, *(rule.body for name in rules for rule in query.grammar.rules[name])]
    texts += [query.grammar.classes[name].members for name in classes]
    return any(
        functor(part) == "$fn" and part[1] in query.grammar.functions
        for text in texts
        for part in subterms(text)
    )
