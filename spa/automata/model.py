"""A sequential specification's automaton, as a search over orders steps it."""

from typing import Any, NamedTuple

from spa.automata.automaton import Automaton
from spa.automata.crowds import crowd_of
from spa.automata.describing import expected, filled
from spa.automata.running import END, NO_SCENE, look_ahead, settle
from spa.automata.states import WHOLE, Attempt, State, Steps, Values
from spa.automata.storing import Packer, Unpacker
from spa.events import Event
from spa.language import Query
from spa.language.printing import show
from spa.language.terms import Term, functor, is_ground, subterms


class Config(NamedTuple):
    state: State
    registers: Values


class Model:
    def __init__(self, query: Query, automaton: Automaton | None = None) -> None:
        self.query = query
        self.automaton = automaton or Automaton(query.grammar, query.pattern, (), WHOLE, query.at)
        self.fields: frozenset[str] | None = query.needs.fields | {"args"}
        self.start = _configs(settle([self.automaton.start], None, NO_SCENE))

    def step(self, config: Config, event: Event, unconstrained: bool = False) -> tuple[Config, ...]:
        """With `unconstrained`, the event's `value` may be anything."""
        attempts: list[Attempt] = [(*config, None)]
        if config.state.looks_ahead:
            attempts += look_ahead(attempts[0], event, None, None, NO_SCENE)
        arrivals: list[Attempt] = []
        restless = False
        for state, values, _ in attempts:
            step = (_wild_steps(state) if unconstrained else state.steps)[event["type"]]
            arrivals += step.run(values, event, None, NO_SCENE, None, None)
            restless |= step.restless
        return _configs(settle(arrivals, None, NO_SCENE) if restless else arrivals)

    def accepts(self, config: Config) -> bool:
        """Whether the history may end here."""
        state = config.state
        if state.final or state.junction.may_end:
            return True
        return (
            crowd_of(settle([(state.junction, config.registers, None)], None, NO_SCENE))
            .before(END, None, None, NO_SCENE)
            .accepts
        )

    def expected(self, config: Config) -> list[str]:
        return expected([(*config, None)], self.query.grammar)

    def describe(self, config: Config) -> str:
        return show(filled(config.state.term[1], *config))

    def legal(self, config: Config, kind: str, field: str) -> list[Any] | None:
        """The values of a field with which an event of this type may come next; None if they cannot be listed."""
        from spa.automata.elements import types_of
        from spa.automata.shapes import read
        from spa.automata.values import thaw

        values = []
        for offer in config.state.offers:
            types = types_of(offer.test, self.query.grammar)
            if (kind in types.names) == types.all_but:
                continue
            tests = [
                part[2] for part in subterms(offer.test) if functor(part) == "$field" and part[1] == field
            ]
            if len(tests) != 1 or not _is_value(tests[0]):
                return None
            values.append(thaw(read(tests[0], config.registers)))
        return values

    def save(self, config: Config) -> Any:
        packer = Packer()
        return [packer.pack(tuple(config)), packer.table()]

    def load(self, data: Any) -> Config:
        return Config(*Unpacker(self.automaton, data[1]).unpack(data[0]))


def _is_value(test: Term) -> bool:
    return is_ground(test) and not any(
        functor(part) in ("$compare", ";", "not", "$fn") or repr(part) == "_" for part in subterms(test)
    )


def _wild_steps(state: State) -> Steps:
    if "wild" not in state.cache:
        state.cache["wild"] = Steps(state, state.offers, "value")
    steps: Steps = state.cache["wild"]
    return steps


def _configs(attempts: list[Attempt]) -> tuple[Config, ...]:
    """A final state stands only for itself: beside others, it is their way to end."""
    if len(attempts) == 1:
        return (Config(*attempts[0][:2]),)
    waiting = {Config(state, values): None for state, values, _ in attempts if not state.final}
    if any(state.junction.may_end for state, _ in waiting):
        return tuple(waiting)
    return tuple({Config(state, values): None for state, values, _ in attempts})
