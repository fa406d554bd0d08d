"""The evidence of a violation as a report gives it: as data, and in words."""

import re
from typing import Any

from spa.history.linearizability.evidence import Evidence
from spa.history.linearizability.machine import Machine
from spa.history.wording import (
    LONGEST_VALUE,
    Data,
    agreement,
    aligned,
    described,
    either,
    in_full,
    introduced,
    shortened,
    spelled,
    what,
    where,
    who,
)

LEGAL_NAMED = 6


def as_data(evidence: Evidence, machine: Machine) -> Data:
    data = described(evidence.nearby)
    return {
        "operation": data[evidence.operation],
        "legal": evidence.legal,
        "all_legal": evidence.all_legal,
        "states": evidence.states,
        "order": [
            data[operation] | {"state": state and machine.describe(state)}
            for operation, state, _ in evidence.order
        ],
        "nearby": list(data.values()),
    } | ({"guards": evidence.guards} if evidence.guards else {})


def in_words(data: Data, expected: list[str]) -> str:
    lines, order = [headline(data, expected)], data["order"]
    if order:
        deeds = list(map(what, order))
        room = LONGEST_VALUE - max(map(len, deeds))
        states = [f"leaves {s}" if (s := step["state"]) and len(s) <= room else "" for step in order]
        rows = list(zip(map(where, order), map(who, order), deeds, states, strict=True))
        lines += ["the last steps of a longest valid order:", *aligned(rows)]
    return "\n".join(lines)


def headline(data: Data, expected: list[str]) -> str:
    operation, legal = data["operation"], data["legal"]
    if legal and operation["value"] is operation["input"] is None:
        operation = operation | {"f": f"{operation['f']} -> null"}
    text = f"no order explains {introduced(operation, nearest_legal(data))}"
    if legal:
        values = list(dict.fromkeys(spelled(value, operation["value"]) for value in legal[:LEGAL_NAMED]))
        has_others = len(legal) > len(values) or not data["all_legal"]
        return f"{text}; the value could have been {either(values)}{', among others' * has_others}"
    if data.get("guards"):
        return f"{text}; {data['guards'][0]}"
    # A pattern that takes any such operation does not show why this one was refused: a guard did that.
    takes_any = re.compile(rf'"?{re.escape(operation["f"])}"?($|\{{.*: _[,}}])').match
    if data["states"] and (not expected or any(map(takes_any, expected))):
        return f"{text}; it fits no possible state, such as {' or '.join(map(shortened, data['states']))}"
    if expected:
        return f"{text}; the model allows {' or '.join(map(shortened, expected[:LEGAL_NAMED]))}"
    return text


def nearest_legal(data: Data) -> Any:
    """The value that would have fitted, and begins most like the actual one."""
    actual = in_full(data["operation"]["value"])
    return max(data["legal"], key=lambda value: agreement(actual, in_full(value)), default=None)
