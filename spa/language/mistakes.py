"""Slips that leave a rule valid, but give it another meaning than was intended."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from spa.deferred import NamedTuple
from spa.language.builtins import FUNCTION_ARITIES
from spa.language.printing import show
from spa.language.program import Query
from spa.language.source import Span
from spa.language.terms import (
    ANY,
    CONS,
    GAP,
    Term,
    Var,
    functor,
    is_atom,
    is_number,
    operands,
    signature,
    split_list,
    subterms,
    variables,
)

MOST_HINTS = 10
_USUAL_VALUES = frozenset(
    [
        "on",
        "off",
        "ok",
        "up",
        "down",
        "open",
        "closed",
        "true",
        "false",
        "none",
        "yes",
        "no",
        "get",
        "post",
        "put",
        "delete",
        "error",
        "warn",
        "warning",
        "info",
        "debug",
        "fatal",
        "failed",
        "success",
        "online",
        "offline",
    ]
)


class Finding(NamedTuple):
    code: str
    at: Span
    message: str
    hint: str = ""


def slips(query: Query) -> list[Finding]:
    """Those that are hardly ever meant."""
    if query.history:
        return list(_misspelt_nulls(query, query.history.model))
    scopes = _scopes(query)
    return [
        *_unquoted_capitals(query, scopes),
        *_unquoted_dashes(query, scopes),
        *_bracketed_lists(query, scopes),
        *_uncomputed_calls(query, scopes),
        *_topic_wildcards(query, scopes),
        *_keys_that_are_variables(query),
        *_early_having(query),
    ]


def mistakes(query: Query) -> list[Finding]:
    return slips(query) or ([] if query.is_history else list(_multiplying_variables(query)))


def hints(queries: Iterable[Query], found_nothing: bool = False) -> list[str]:
    """Sentences for a run to say, unless a `lint: allow` in the rules' file names the finding."""
    findings = [each for query in queries for each in (mistakes if found_nothing else slips)(query)]
    sentences = [
        f"{each.at}: {each.message}. {each.hint}"
        for each in findings
        if not re.search(rf"lint:\s*allow\b.*({each.code}|single-use)", each.at.source.text)
    ]
    return list(dict.fromkeys(sentences))[:MOST_HINTS]


def _scopes(query: Query) -> list[Term]:
    """The query's own text, and that of each of the user's rules and classes that it names."""
    grammar = query.grammar
    rules, classes = grammar.used_by([query.pattern, query.over])
    return [
        (",", query.pattern, query.over),
        *(("=>", rule.head, rule.body) for rule in grammar.own_rules(rules)),
        *(grammar.classes[name].members for name in classes),
    ]


def _field_tests(scope: Term) -> Iterator[tuple[str, Term]]:
    """Each field, with each value that it is held against."""
    for part in subterms(scope):
        if functor(part) == "$field":
            for test in operands(part[2], ";"):
                if functor(test) != "$compare":
                    yield part[1], test
                elif test[1] in ("=", "!=", "in") and test[2] is ANY:
                    yield from ((part[1], each) for each in split_list(test[3])[0] or [test[3]])


def _is_in_clauses(var: Var, query: Query, with_say: bool = True) -> bool:
    said = set(query.say.names if query.say else ())
    is_named = var.name in (query.used_names() | said if with_say else query.used_names() - said)
    return is_named or any(var in variables(term) for term in query.clause_terms())


def _unquoted_capitals(query: Query, scopes: list[Term]) -> Iterator[Finding]:
    for scope in scopes:
        tests = [(field, var) for field, var in _field_tests(scope) if type(var) is Var]
        as_values = Counter(var for _, var in tests)
        everywhere = Counter(part for part in subterms(scope) if type(part) is Var)
        for var in as_values:
            name, fields = var.name, [field.lower() for field, each in tests if each is var]
            is_named_for_field = any(re.search(".*".join(name.lower()), field) for field in fields)
            looks_like_text = name.lower() in _USUAL_VALUES or (len(name) > 3 and name.isupper())
            is_used = everywhere[var] > as_values[var] or _is_in_clauses(var, query)
            if looks_like_text and not is_named_for_field and not is_used:
                message = (
                    f"`{name}` begins with a capital, so it is a variable, and `{fields[0]}` may be anything"
                )
                truth = {"true": "true", "false": "false", "none": "null"}.get(name.lower())
                hint = f"Write {truth}." if truth else f'For the text, write "{name}" in quotes.'
                yield Finding("unquoted", var.at or query.at, message, hint)


def _misspelt_nulls(query: Query, model: Term) -> Iterator[Finding]:
    """Clojure's and Python's words for null, as a model's first state."""
    for part in subterms(model):
        if type(part) is Var and part.name.lower() in ("none", "nil", "null"):
            message = f"`{part.name}` begins with a capital, so it is a variable, and may be anything"
            yield Finding("unquoted", part.at or query.at, message, "Write null.")
        elif is_atom(part) and part[0] == "nil":
            at = query.grammar.place_of(part) or query.at
            yield Finding("unquoted", at, '`nil` is the text "nil"', "For no value, write null.")


def _unquoted_dashes(query: Query, scopes: list[Term]) -> Iterator[Finding]:
    for scope in scopes:
        types = [part[1] for part in subterms(scope) if functor(part) == CONS]
        bounds = [part[3] for part in subterms(scope) if functor(part) == "$compare"]
        for term in (*types, *bounds, *(test for _, test in _field_tests(scope))):
            parts = operands(term, "-")
            is_date = len(parts) == 3 and all(type(each) is int for each in parts) and 1900 < parts[0] < 2200
            if is_date or (len(parts) > 1 and any(type(each) is str or is_atom(each) for each in parts)):
                at = query.grammar.place_of(term) or query.at
                message = f"`{show(term)}` is read as a subtraction"
                yield Finding("unquoted", at, message, "Put a name or a date that has a `-` in quotes.")


def _bracketed_lists(query: Query, scopes: list[Term]) -> Iterator[Finding]:
    for part in (part for scope in scopes for part in subterms(scope)):
        if functor(part) == "$compare" and part[1] == "in" and functor(part[3]) == ",":
            listed = ", ".join(map(show, operands(part[3], ",")))
            at = query.grammar.place_of(part[3]) or query.at
            yield Finding(
                "no-list", at, f"`({listed})` is no list, and nothing is in it", f"Write `[{listed}]`."
            )


def _uncomputed_calls(query: Query, scopes: list[Term]) -> Iterator[Finding]:
    rules = query.grammar.rules
    heads = {
        signature(part)
        for own in scopes
        if functor(own) == "=>"
        for part in subterms(own[1])
        if functor(part)
    }
    for call in (part for scope in scopes for part in subterms(scope)):
        if not functor(call) or signature(call) not in heads or signature(call) not in rules:
            continue
        for argument in call[1:]:
            least, most = FUNCTION_ARITIES.get(functor(argument) or "", (1, 0))
            is_data = functor(argument) and (signature(argument) in rules or signature(argument) in heads)
            if functor(argument) and least <= len(argument) - 1 <= most and not is_data:
                message = f"`{show(argument)}` stays a term here: a function is computed only in a guard"
                hint = f"Write `{{New is {show(argument)}}}` before the call, and pass `New`."
                yield Finding("not-computed", query.grammar.place_of(argument) or query.at, message, hint)


def _topic_wildcards(query: Query, scopes: list[Term]) -> Iterator[Finding]:
    for scope in scopes:
        for field, text in _field_tests(scope):
            if field.lower().endswith("topic") and type(text) is str and {"+", "#"} & set(text.split("/")):
                levels = text.split("/")
                names = {"+": "<level{}>", "#": "<rest:text>"}
                template = "/".join(
                    names[each].format(n) if each in names else each for n, each in enumerate(levels, 1)
                )
                regex = "/".join({"+": "[^/]+", "#": ".*"}.get(each, each) for each in levels)
                message = f'"{text}" is compared as text: `+` and `#` are wildcards only in a subscription'
                hint = f'Write `{field}: ~ "^{regex}$"`, or type these events: `topic NAME: "{template}".`'
                yield Finding("wildcard", query.at, message, hint)


def _keys_that_are_variables(query: Query) -> Iterator[Finding]:
    holders = {var.name: field for field, var in _field_tests(query.pattern) if type(var) is Var}
    for name in (name for names in query.by for name in names):
        if name in (var.name for var in query.variables) and name not in query.needs.fields:
            field = f"`by {holders[name]}`" if name in holders else "the field's name"
            grouping = (
                "" if query.verb == "check" else f", or `per {name}` to group the matches by the variable"
            )
            message = f"`by {name}` looks for a field of that name, and not at the variable `{name}`"
            yield Finding("key-variable", query.at, message, f"Write {field}{grouping}.")


def _early_having(query: Query) -> Iterator[Finding]:
    if query.verb != "match" or query.having is None:
        return
    counts = {each.slot for each in query.aggregates if each.function in ("count", "distinct")}

    def holds_at_once(part: Term) -> bool:
        if functor(part) in (",", ";"):
            return (all if part[0] == "," else any)(map(holds_at_once, part[1:]))
        if functor(part) != "$compare" or part[1][0] not in "<>":
            return False
        low, high = part[2:] if part[1][0] == "<" else part[:1:-1]
        return type(low) is Var and low in counts and is_number(high) and high > 1

    if holds_at_once(query.having.condition):
        message = "`having` is tried after each match, so an upper bound on a count holds at the very first"
        hint = "To find too few, count periods: `count NAME: Pattern every 5m having count() < N.`"
        yield Finding("fires-at-once", query.at, message, hint)


def _multiplying_variables(query: Query) -> Iterator[Finding]:
    """An attempt lives on beside another that holds a different value, and then each is reported."""
    if query.verb == "check" or query.overlapping:
        return
    stages: list[list[Term]] = [[]]
    for part in operands(query.pattern, ","):
        if part == GAP:
            stages.append([])
        else:
            stages[-1].append(part)
    uses = Counter(part for part in subterms(query.pattern) if type(part) is Var)
    bound = Counter(var for _, var in _field_tests(query.pattern) if type(var) is Var)
    known: set[Var] = set()
    unjoined: list[Var] = []
    for stage in stages[:-1]:
        events = (",", *(part for part in stage if functor(part) == CONS))
        own = [var for _, var in _field_tests(events) if type(var) is Var]
        if own and known.isdisjoint(own):
            unjoined.append(own[0])
        known.update(variables((",", *stage)))
    if len(unjoined) > 1:
        names = " and ".join(f"`{var.name}`" for var in unjoined)
        message = f"an attempt is kept for every combination of {names}, so their number multiplies"
        hint = (
            "Join these events on a field, take them in turn with `,` and `over`, or keep the window short."
        )
        yield Finding("multiplies", unjoined[-1].at or query.at, message, hint)
    elif unjoined and all(bound[var] == 1 for var in known):
        times = [var for field, var in _field_tests(query.pattern) if field == "time" and var in known]
        if not times and any(uses[var] > 1 or _is_in_clauses(var, query, with_say=False) for var in known):
            return
        name = (times or unjoined)[0].name
        message = f"one last event gives a report for every different `{name}` that came before it"
        hint = f"For one report, leave `{name}` out: its `events`, `start` and `end` still have the value."
        yield Finding("every-start", unjoined[0].at or query.at, message, hint)
