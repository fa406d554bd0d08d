"""Lint: what a query's automaton does on a long stream, with events of types that it never names."""

from collections.abc import Iterator
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.code import Reg
from spa.automata.diagnosis.wording import visible
from spa.automata.elements import is_gap, types_of
from spa.automata.states import Offer, State, Top
from spa.engine.compiling import automaton_of
from spa.language import Query
from spa.language.mistakes import Finding
from spa.language.printing import show
from spa.language.source import Span
from spa.language.terms import ANY, CONS, GAP, NIL, functor, operands, substitute, subterms, variables
from spa.tools.lint.rule_files import RuleFile
from spa.wording import clipped, listed

MOST_PLACES = 300
SYSLOG_FIELDS = frozenset({"time", "host", "program", "pid", "message"})


def _states_at(place: Any, automaton: Automaton) -> list[State]:
    """Where an attempt that comes here may stand, whatever the guards say. Returns are not followed."""
    states, waiting, seen = [], [place], {place}
    while waiting and len(seen) < MOST_PLACES:
        epsilon_state = waiting.pop()
        automaton.expand(epsilon_state)
        states += [epsilon_state.rest] if epsilon_state.rest else []
        following = [automaton.enter(edge.after)[0] for edge in epsilon_state.edges]
        new = [
            each for each in (*following, *(call.target for call in epsilon_state.calls)) if each not in seen
        ]
        seen.update(new)
        waiting += new
    return states


def _after_event(offer: Offer) -> Top:
    """With a register for each variable that the event binds."""
    after: Top = substitute(offer.after, {var: Reg() for var in variables(offer.test)})
    return after


def _stages(query: Query) -> Iterator[list[State]]:
    """The states at which attempts stand together after an event or a deadline."""
    automaton = automaton_of(query)
    places = [automaton.start[0]]
    for number, place in enumerate(places):
        states = _states_at(place, automaton)
        if number:
            yield states
        if (
            number
            and query.verb != "check"
            and not query.overlapping
            and any(state.final for state in states)
        ):
            continue
        for state in states:
            for after in [*map(_after_event, state.offers), *(after for _, after in state.timers)]:
                if (target := automaton.enter(after)[0]) not in places and len(places) < MOST_PLACES:
                    places.append(target)


def unbounded_state(file: RuleFile) -> Iterator[Finding]:
    for query in file.program.queries:
        if query.verb == "match" and query.having and query.having.window is None:
            grows = [each.text for each in query.aggregates if each.function == "distinct"]
            group = listed([names[0] for names in query.report_key])
            if group or grows:
                kept = f"every value for `{grows[0]}`" if grows else f"a tally for every {group}"
                message = f"{file.title(query)} never forgets: without a window, `having` keeps {kept}"
                yield Finding("unbounded", query.at, message, "Add a window, such as `within 1h`.")
                continue
        if query.verb == "check" or query.within is not None or query.needs.position:
            continue
        waiting = [
            s for states in _stages(query) if not any(s.final for s in states) for s in states if _lingers(s)
        ]
        if holding := [state for state in waiting if query.by or state.epsilon_state.registers]:
            outs = zip(query.variables, holding[0].term[2][1:], strict=False)
            held = [var.name for var, out in outs if type(out) is Reg]
            each = listed([*(names[0] for names in query.by), *held]) or "set of values"
            message = (
                f"{file.title(query)} never gives up an attempt, and holds one for each {each} that begins it"
            )
            hint = "Add a window, such as `within 1h`, or memory grows until a limit drops the oldest."
            yield Finding("unbounded", query.at, message, hint)


def _lingers(state: State) -> bool:
    """Whether an attempt stays here through any number of events, and for any time."""
    return any(
        not offer.limits
        and (is_gap(offer.test) or visible(offer.test) is ANY)
        and state.compiler.enter(offer.after)[0] is state.epsilon_state
        for offer in state.offers
    )


def is_fragile(query: Query) -> bool:
    """Whether an event of a type that the pattern never names can end an attempt."""
    if query.over is not None or query.is_history:
        return False

    def survives(state: State) -> bool:
        is_done = state.final and query.verb != "check"
        return is_done or any(types_of(o.test, query.grammar).all_but for o in (*state.offers, *state.peeks))

    return any(states and not any(map(survives, states)) for states in _stages(query))


def fragile_sequence(file: RuleFile, query: Query, evidence: str) -> Finding:
    over = clipped(" ; ".join(map(show, sorted(query.needs.types))), 80)
    if query.verb == "check":
        message = f"{file.title(query)} fails on any event that it does not name: {evidence}"
        return Finding("adjacent", query.at, message, f"Hide those with `over [{over}]`.")
    message = f"{file.title(query)} allows no other event between its own: {evidence}"
    hint = f"Allow others in between with `->` or `times(N, P)`, or hide them with `over [{over}]`."
    return Finding("adjacent", _first_sequence(file, query), message, hint)


def _first_sequence(file: RuleFile, query: Query) -> Span:
    for part in (part for text in file.texts_of(query) for part in subterms(text)):
        name = functor(part)
        if (
            (name == "," and GAP not in operands(part, ","))
            or (name == CONS and part[2] != NIL)
            or name == "$exactly"
        ):
            return file.place(part, query.at)
    return query.at


def fragile_sequences(file: RuleFile) -> Iterator[Finding]:
    """Without a sample, the evidence is the other types that the file knows of."""
    for query in filter(is_fragile, file.program.queries):
        if strangers := sorted(_types_with_key(file, query) - query.needs.types):
            kinds = listed([f"`{kind}`" for kind in strangers], "or", most=4)
            yield fragile_sequence(file, query, f"one of type {kinds} would break it")


def _types_with_key(file: RuleFile, query: Query) -> set[str]:
    def has_key(fields: frozenset[str]) -> bool:
        return all(not fields.isdisjoint(names) for names in query.by)

    line_rules = file.program.line_rules.rules
    kinds = {rule.name for rule in line_rules if has_key(SYSLOG_FIELDS.union(rule.fields))}
    kinds |= {"line"} if line_rules and has_key(SYSLOG_FIELDS) else set()
    for other in file.program.queries:
        if has_key(other.needs.fields.union(*other.by)) and not other.is_history:
            kinds |= other.needs.types
    return kinds - {each.emit.type for each in file.program.queries if each.emit}
