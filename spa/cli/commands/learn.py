"""`spa learn`"""

import argparse
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from spa.automata.values import MISSING
from spa.cli.options import add_imports, add_plugins, add_reading, functions_of, job_of, whole_number
from spa.cli.rule_arguments import each_file, imports_of
from spa.cli.running import execute, print_json
from spa.cli.terminal import tell, write
from spa.engine.keys import key_reader
from spa.errors import InputError, RuleError, UsageError
from spa.events import Event, EventBatch
from spa.formats import Decoder, ReadOptions
from spa.language import Program, compile_query, load_imports, packs_folder
from spa.language.lines import LineRule, LineRules
from spa.language.rule_files import find_rules
from spa.language.source import suggestion
from spa.runtime.event_capture import Taker
from spa.tools.learn.mining import MOST_RULES, Learned, Miner, statement
from spa.tools.learn.paraphrase import paraphrase
from spa.tools.learn.protocols import Traces
from spa.tools.quoting import field_text, quoted
from spa.wording import counted, listed

EXAMPLES = """
spa learn app.log > app.spa
spa learn --by order good.jsonl > orders.spa
spa learn -r app.spa --like login 'bob signed in at 10.0.0.7' 'login of bob from 10.0.0.7'
"""
MOST_FIELDS = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s [OPTIONS] [INPUT ...]\n       %(prog)s [OPTIONS] --like TYPE NEW KNOWN [INPUT ...]"
    )
    add_imports(parser)
    add = parser.add_argument_group("learning").add_argument
    add("--by", metavar="KEY", help="take each key's events as a good trace, and propose a check")
    like = "derive a line rule for a NEW spelling of a KNOWN line, with the same fields"
    add("--like", nargs=3, metavar=("TYPE", "NEW", "KNOWN"), help=like)
    least = "leave out line rules that fit fewer lines (default: 1)"
    add("--min-count", type=whole_number(1), default=1, metavar="N", help=least)
    add("--json", action="store_true", help="print JSON Lines, and not a rule file")
    add_reading(parser)
    add_plugins(parser)


def run(args: argparse.Namespace) -> int:
    program = load_imports(imports_of(args), functions_of(args))
    if args.like:
        return _like(program, args)
    return _lines(program, args) if args.by is None else _check(program, args)


def _read(program: Program, args: argparse.Namespace, take: Callable[[EventBatch], None]) -> int:
    """Ctrl-C ends the input, and what has been read is used. That is the only end that MQTT has."""
    return execute(job_of(program, args), [], start=lambda *_: Taker(take, tell)).exit_code


def _lines(program: Program, args: argparse.Namespace) -> int:
    miner, types = Miner(), set[str]()

    def take(batch: EventBatch) -> None:
        miner.add(batch.events)
        types.update(event["type"] for event in batch.events if len(types) < 2)

    code = _read(program, args, take)
    if not miner.lines:
        tell(f"spa: there is no untyped line of text to learn from{_advice(types)}")
        return code or 1
    taken = {*program.grammar.classes, *(rule.name for rule in program.line_rules.rules)}
    learned = miner.rules(taken, args.min_count)
    _print_lines(learned, miner.lines, args)
    return code or (0 if learned else 1)


def _advice(types: set[str]) -> str:
    if types == {"event"}:
        return "; these are records, and --type-field FIELD says which field holds their type"
    return "; --by KEY proposes a check on typed events" * bool(types)


def _print_lines(learned: list[Learned], lines: int, args: argparse.Namespace) -> None:
    if args.json:
        print_json([_record(each.rule) | {"lines": each.lines, "example": each.example} for each in learned])
    else:
        write("\n".join(f"{each}\n" for each in learned).encode())
    typed = sum(each.lines for each in learned)
    rules = f"{counted(len(learned), 'rule')} for {counted(len({e.rule.name for e in learned}), 'type')}"
    tell(f"{rules}, fitting {typed:,} of {counted(lines, 'untyped line')} ({1000 * typed // lines / 10:g}%)")
    if len(learned) == MOST_RULES and typed < lines:
        tell(f"these are the {MOST_RULES} commonest; give them to -r to learn the next")


def _record(rule: LineRule) -> dict[str, Any]:
    return {"kind": "line", "type": rule.name, "fields": rule.fields, "rule": statement(rule)}


def _like(program: Program, args: argparse.Namespace) -> int:
    if args.by is not None:
        raise UsageError("--like and --by cannot be used together")
    name, new, known = args.like
    miner = Miner()
    code = _read(program, args, lambda batch: miner.add(batch.events)) if args.inputs else 0
    rules = LineRules([*program.line_rules.rules, *(each.rule for each in miner.rules())])
    found = paraphrase(name, _message(new), _message(known), rules)
    if args.json:
        print_json([_record(found.rule) | {"lost": found.lost}])
    else:
        write(f"{statement(found.rule)}\n".encode())
    if found.known_type not in (None, name):
        tell(f"spa: the known line is of type `{found.known_type}`, not `{name}`")
    if earlier := program.line_rules.match(_message(new)):
        tell(f"spa: a rule for `{earlier[0]}` already fits the new spelling; put this one before it")
    if found.lost:
        lost = listed([f"`{field}`" for field in found.lost], "or")
        tell(f"spa: the new spelling shows no {lost}; give both lines the same values, if it has them")
    return code


def _message(line: str) -> str:
    """What line rules see of a line that was pasted with its syslog header."""
    decoder = Decoder("--like", ReadOptions(), LineRules())
    try:
        batches = [*decoder.feed(line.encode(errors="replace") + b"\n"), *decoder.close()]
    except InputError:
        return line
    events = [event for batch in batches for event in batch.events if event["type"] == "line"]
    return str(events[0].get("message", line)) if len(events) == 1 else line


def _check(program: Program, args: argparse.Namespace) -> int:
    by, fields = _key(args.by)
    miner, traces = Miner(), Traces()
    names: set[str] = set()
    keyless, key_of = 0, key_reader(fields)
    # The events are needed again once their lines have rules, and a pipe can be read only once.
    with TemporaryFile() as spool:

        def take(batch: EventBatch) -> None:
            miner.add([] if program.line_rules else batch.events)
            pickle.dump(batch.events, spool)

        code = _read(program, args, take)
        learned = miner.rules(program.grammar.classes, args.min_count) if miner.lines else []
        line_rules = LineRules([each.rule for each in learned])
        for events in _replayed(spool):
            line_rules.apply(events)
            if not traces and len(names) < MOST_FIELDS:
                names.update(*events)
            for event in events:
                if (key := key_of(event, None)) is MISSING:
                    keyless += 1
                else:
                    traces.add(key, event["type"])
    if not traces:
        fields_seen = f"; the fields are {listed(sorted(names), most=12)}" * bool(names)
        hint = suggestion(args.by, names) or fields_seen
        raise UsageError(f"no event has the key `{args.by}`{hint}")
    name = re.sub(r"\W+", "_", f"usual_by_{by}").strip("_")
    proposal = traces.proposal(by, name, program.grammar.classes)
    text = "".join(f"use {_import(each)}.\n" for each in each_file(args.rules)) + proposal.text
    if learned:
        _print_lines(learned, miner.lines, args)
    if args.json:
        print_json([{"kind": "check", "query": name, "traces": proposal.traces, "rule": text}])
    else:
        write(("\n" * bool(learned) + f"% From {counted(proposal.traces, 'good trace')}.\n{text}\n").encode())
    tell(counted(proposal.traces, "trace") + f", {counted(keyless, 'event')} without the key" * bool(keyless))
    if proposal.lone:
        have = "has" if proposal.lone == 1 else "have"
        tell(
            f"{proposal.lone:,} of them {have} a step that no other has; more traces would make a safer check"
        )
    return code


def _key(text: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """As after `by`, or else the name of one field, however odd."""
    try:
        fields = compile_query("check", f"[_]* by {text}").queries[0].by
    except RuleError:
        fields = ((text,),)
    parts = [" ; ".join(map(field_text, names)) for names in fields]
    return ", ".join(f"({p})" if names[1:] else p for p, names in zip(parts, fields, strict=True)), fields


def _import(name: str) -> str:
    path = find_rules(name)
    return path.stem if path.parent == packs_folder() else quoted(Path(path).as_posix())


def _replayed(spool: IO[bytes]) -> Iterator[list[Event]]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)
