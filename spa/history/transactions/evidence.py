"""An anomaly as a report gives it: as data, and in words."""

from collections.abc import Sequence
from typing import Any

from spa.automata.values import thaw
from spa.events import Record
from spa.events.iso import place_of
from spa.history.checks import Breach
from spa.history.operations import FAIL, INFO, OK
from spa.history.transactions.cycles import Conflict, Cycle, Dependency
from spa.history.transactions.levels import ANOMALIES
from spa.history.transactions.workload import (
    PROCESS,
    READ,
    REAL_TIME,
    RW,
    WR,
    WW,
    Access,
    EventPlace,
    Sighting,
    Transaction,
    VersionChain,
    Workload,
    WrittenKey,
)
from spa.history.wording import (
    KEPT_HEAD,
    LONGEST_VALUE,
    Data,
    aligned,
    in_full,
    named,
    shortened,
    spelled,
    where,
    who,
)

KIND_NAMES = {WW: "ww", WR: "wr", RW: "rw", PROCESS: "process", REAL_TIME: "realtime"}
MOST_TOLD = 12
"""Of a longer cycle, the message gives only so many transactions and edges."""
MOST_STEPS_TOLD = 8
_ENDINGS = {OK: "", FAIL: " (failed)", INFO: " (crashed)"}


class _ConflictFinder:
    """Takes a workload's inferences again, to learn what lies behind a few edges."""

    def __init__(self) -> None:
        self.found: dict[tuple[Transaction, Transaction, int], Conflict] = {}

    def depends(
        self, first: Transaction, second: Transaction, kind: int, key: WrittenKey, earlier: Any, later: Any
    ) -> None:
        self.found.setdefault((first, second, kind), Conflict(key, earlier, later))

    def all_missed(self, key: WrittenKey, readers: Sequence[Access], writers: Sequence[Access]) -> None:
        for reader, step in readers:
            for writer, value in writers:
                self.depends(reader, writer, RW, key, step, value)

    def unordered(self, chains: list[VersionChain]) -> None:
        pass

    def anomaly(self, name: str, sighting: Sighting) -> None:
        pass


def cycle_breach(name: str, count: int, cycle: Cycle, workload: Workload) -> Breach:
    transactions = [each.source for each in cycle]
    names = _names(transactions)
    edges = [_edge(each, names, workload) for each in cycle]
    sentences = [edge["sentence"] for edge in edges]
    return _breach(name, count, transactions, edges, sentences, workload)


def sighting_breach(name: str, count: int, sighting: Sighting, workload: Workload) -> Breach:
    transactions = list(dict.fromkeys(sighting.transactions))
    names = _names(transactions)
    values = {
        label: thaw(workload.read_of(value)[1] if label in ("read", "other") else value)
        for label, value in sighting.values.items()
    }
    read, other = values.get("read"), values.get("other")
    if type(read) is list and other is None and values.get("value") in read:
        # A long list is shown around the value in question.
        other = [*read[: len(read) - read[::-1].index(values["value"]) - 1], None]
    words = {label: _value_text(value, other if label == "read" else read) for label, value in values.items()}
    key = thaw(sighting.key.name)
    sentence = sighting.sentence.format(
        *(names[each] for each in sighting.transactions), key=_key_text(key), **words
    )
    more = {"key": key, "values": values, "sentence": sentence}
    return _breach(name, count, transactions, [], [sentence], workload, **more)


def _value_text(value: Any, beside: Any = None) -> str:
    """Of a long list, the latest elements, each of them whole. Beside another, those where the two differ."""
    text = in_full(value)
    is_long = type(value) is list and len(text) > LONGEST_VALUE
    stands_alone = type(beside) is not list or beside == value
    if is_long and stands_alone and (cut := text.find(", ", KEPT_HEAD - LONGEST_VALUE)) > 0:
        return shortened(f"[...{text[cut + 2 :]}")
    return spelled(value, beside)


def _key_text(key: Any) -> str:
    """A bare number would read as a value."""
    return named(key) if type(key) is str and not key.isdigit() else f"key {spelled(key)}"


def _names(transactions: Sequence[Transaction]) -> dict[Transaction, str]:
    return {each: f"T{number}" for number, each in enumerate(transactions, 1)}


def _edge(dependency: Dependency, names: dict[Transaction, str], workload: Workload) -> Data:
    source, target, kind, conflict = dependency
    one, other = names[source], names[target]
    edge: Data = {"from": one, "to": other, "kind": KIND_NAMES[kind], "key": None, "values": []}
    if kind == PROCESS:
        return edge | {"sentence": f"process {named(thaw(source.process))} ran {one} before {other}"}
    if kind == REAL_TIME:
        return edge | {"sentence": f"{one} ended before {other} began"}
    if conflict is None:
        finder = _ConflictFinder()
        workload.infer([source, target], finder)
        conflict = finder.found[source, target, kind]
    key = thaw(conflict.key.name)
    earlier = thaw(workload.read_of(conflict.earlier)[1] if kind == RW else conflict.earlier)
    later = thaw(workload.read_of(conflict.later)[1] if kind == WR else conflict.later)
    if kind == RW:
        sentence = f"{one} read {_key_text(key)} as {_value_text(earlier)}, so it came before "
        sentence += f"{other}'s {workload.write_noun} of {_value_text(later)}"
    else:
        sentence = f"{one} {workload.wrote.format(value=_value_text(earlier), key=_key_text(key))}"
        if kind == WR:
            sentence += f", and {other} read it as {_value_text(later)}"
        else:
            sentence += f" before {other}'s {workload.write_noun} of {_value_text(later)}"
    if dependency.inferred:
        sentence += "; the other order of these writes makes a cycle too"
    inferred = {"inferred": True} if dependency.inferred else {}
    return edge | {"key": key, "values": [earlier, later], **inferred, "sentence": sentence}


def _breach(
    name: str,
    count: int,
    transactions: list[Transaction],
    edges: list[Data],
    sentences: list[str],
    workload: Workload,
    **more: Any,
) -> Breach:
    data = [_described(each, label, workload) for each, label in _names(transactions).items()]
    evidence = {"anomaly": name, "count": count, "transactions": data, "edges": edges, **more}
    rows = [
        (each["name"], place, who(each), steps_of(each))
        for each, place in zip(data[:MOST_TOLD], places_of(data), strict=False)
    ]
    lines = [headline(evidence), *aligned(rows), *sentences[:MOST_TOLD]]
    if len(edges) > MOST_TOLD:
        lines.append(f"and so on, through {len(edges):,} transactions and back to T1; --json gives them all")
    last, shown = max(zip(transactions, data, strict=True), key=lambda pair: pair[0].number)
    event = {"type": last.outcome, "process": shown["process"], "value": shown["steps"]}
    source, line, time = last.end or last.start
    return Breach("anomaly", "\n".join(lines), Record(last.ended, event, time, source, line), evidence)


def _described(transaction: Transaction, name: str, workload: Workload) -> Data:
    def place(at: EventPlace) -> Data:
        source, line, time = at
        return place_of(Record(0, {}, time, source, line))

    return {
        "name": name,
        "place": place(transaction.end or transaction.start),
        "start": place(transaction.start),
        "index": transaction.index,
        "process": thaw(transaction.process),
        "outcome": transaction.outcome,
        "steps": list(workload.plain_steps(transaction)),
    }


def headline(evidence: Data) -> str:
    name, count = evidence["anomaly"], evidence["count"]
    return f"{name}: {ANOMALIES[name].meaning}" + (f" ({count:,} found; here is one)" if count > 1 else "")


def places_of(transactions: list[Data]) -> list[str]:
    """Their lines or, where those do not tell them apart, their indexes."""
    ends = {(each["place"]["source"], each["place"]["line"]) for each in transactions}
    if len(ends) < len(transactions) or (
        len(ends) == 1 and transactions[0]["place"] == transactions[0]["start"]
    ):
        return [f"index {named(each['index'])}" for each in transactions]
    return [where({"start": each["start"], "end": each["place"]}) for each in transactions]


def step_text(step: list[Any], is_known: bool = True) -> str:
    verb, key, value = step
    return f"{verb} {named(key)}" + (f" {_value_text(value)}" if is_known or verb != READ else "")


def steps_of(transaction: Data) -> str:
    steps, outcome = transaction["steps"], transaction["outcome"]
    texts = [step_text(step, outcome == OK) for step in steps[:MOST_STEPS_TOLD]]
    more = [f"and {len(steps) - MOST_STEPS_TOLD:,} more"] * (len(steps) > MOST_STEPS_TOLD)
    return ", ".join(texts + more) + _ENDINGS[outcome]
