"""The calls that make a `check` the check of a history, such as `linearizable(Model)`."""

from spa.deferred import NamedTuple
from spa.language.grammar import Grammar
from spa.language.printing import show
from spa.language.source import Fault, Span, suggestion
from spa.language.terms import NIL, Signature, Term, Var, functor, is_atom, plain, signature, substitute
from spa.wording import counted

WORKLOADS = ("list_append", "rw_register")
LEVELS = (
    "read_uncommitted",
    "read_committed",
    "snapshot_isolation",
    "repeatable_read",
    "serializable",
    "strong_session_snapshot_isolation",
    "strong_session_serializable",
    "strong_snapshot_isolation",
    "strict_serializable",
)
MODEL = None
HISTORY_CALLS: dict[Signature, tuple[tuple[str, ...] | None, ...]] = {
    ("linearizable", 1): (MODEL,),
    ("sequential", 1): (MODEL,),
    ("in_real_time", 1): (MODEL,),
    ("isolated", 2): (WORKLOADS, LEVELS),
    ("conserved", 1): (("set", "queue"),),
}
"""Each argument is a pattern, or one of some names. A rule of the user's with such a name comes first."""
INDEPENDENT = ("independent", 1)
MOST_ALIASES = 8


class HistoryCall(NamedTuple):
    name: str
    choices: tuple[str, ...]
    model: Term
    pair_field: str | None
    """Under `independent`: the field, and last part of the query's key, that takes each value's key."""
    written: Term
    """The query's pattern, before any rule that names the call was followed."""

    @property
    def identity(self) -> object:
        """For the fingerprint of stored state."""
        is_plain = self.name == "linearizable" and self.pair_field is None
        return is_plain or [self.name, *self.choices, self.pair_field]


def history_call(
    pattern: Term, grammar: Grammar, by: tuple[tuple[str, ...], ...], at: Span
) -> HistoryCall | None:
    """None if the pattern is an ordinary one."""
    call = _unfolded(pattern, grammar)
    if type(call) is not tuple or signature(call) in grammar.rules or signature(call) not in HISTORY_CALLS:
        return None
    model, choices, pair_field = NIL, [], None
    for argument, names in zip(call[1:], HISTORY_CALLS[signature(call)], strict=True):
        if names is MODEL:
            model = argument
            if type(model) is tuple and signature(model) == INDEPENDENT and INDEPENDENT not in grammar.rules:
                model, pair_field = model[1], "key" if all("key" not in part for part in by) else "value_key"
            continue
        name = (
            plain(argument[0]) if is_atom(argument) else argument if type(argument) is str else show(argument)
        )
        if (name := name.replace(" - ", "_").replace("-", "_")) not in names:
            hint = suggestion(name, names) or f"; it takes {', '.join(names)}"
            raise Fault(
                grammar.place_of(argument) or at, f"`{call[0]}` does not know `{show(argument)[:60]}`{hint}"
            )
        choices.append(name)
    return HistoryCall(call[0], tuple(choices), model, pair_field, pattern)


def _unfolded(call: Term, grammar: Grammar) -> Term:
    """Follows rules that only give another call a name, as `set_full => conserved(set).` does."""
    for _ in range(MOST_ALIASES):
        rules = grammar.rules.get(signature(call), ()) if functor(call) else ()
        if len(rules) != 1 or rules[0].in_library:
            break
        parameters = rules[0].head[1:]
        if any(type(each) is not Var for each in parameters) or len(set(parameters)) < len(parameters):
            break
        call = substitute(rules[0].body, dict(zip(parameters, call[1:], strict=True)))
    return call


def misplaced(name: str, count: int) -> str | None:
    """What to say of a call by this name that the rules do not define."""
    if name == INDEPENDENT[0]:
        return "`independent(Model)` stands directly inside `linearizable` or `sequential`"
    for (known, _), arguments in HISTORY_CALLS.items():
        if name == known:
            form = (
                "Model"
                if arguments == (MODEL,)
                else "Workload, Level"
                if name == "isolated"
                else "Collection"
            )
            if count != len(arguments):
                return f"`{name}({form})` takes {counted(len(arguments), 'argument')}, not {count}"
            return f"`{name}({form})` must be the whole pattern of a `check`"
    return None
