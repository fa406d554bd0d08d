"""What the shell does with each entry."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from spa.cli.options import functions_of, job_of
from spa.cli.rule_arguments import each_file, imports_of
from spa.cli.running import execute
from spa.cli.shell.files import path_of, paths_of, words_of, write_safely
from spa.cli.shell.results import PAGE, ResultPager, reports_of
from spa.cli.terminal import Palette, show, tell
from spa.errors import InputError, RuleError, SpaError, UsageError
from spa.events import EventBatch
from spa.events.iso import iso
from spa.io.stopping import Stop
from spa.language import Program, load_imports, packs_folder
from spa.language.rule_files import find_rules, read_source
from spa.language.source import RuleSource, suggestion
from spa.language.statements import VERBS
from spa.runtime.analysis import start_engine
from spa.runtime.event_capture import Taker
from spa.runtime.rule_tests import run_test
from spa.tools.learn.mining import Miner
from spa.tools.learn.naming import unused
from spa.tools.quoting import field_text, name_text
from spa.tools.shell.ellipsis import expanded
from spa.tools.shell.trace import Trace
from spa.tools.shell.vocabulary import corrected, meant_by
from spa.tools.shell.workspace import (
    TYPED,
    Asked,
    Statement,
    Workspace,
    import_of,
    is_statement,
    tokens_of,
    without_stop,
)
from spa.tools.wording import event_text
from spa.wording import counted, listed

COMMANDS = {
    "types": ("", "the trace's types, with their counts and fields"),
    "events": ("[TYPE]", "the first events, of one type or of any"),
    "learn": ("", "add line rules for the lines that have no type yet"),
    "explain": ("[KEY]", "how the last query matched, or why it did not"),
    "more": ("", "the next reports"),
    "keep": ("NAME", "give the last query a name, and keep it"),
    "add": ("STATEMENT", "add a rule or line rule beside those of its name"),
    "drop": ("NAME", "remove all that has this name"),
    "undo": ("", "take back the last change to the rules"),
    "list": ("[NAME]", "the statements, or those of one name"),
    "run": ("", "run every named query"),
    "test": ("", "run the test statements"),
    "load": ("INPUT ...", "read another trace"),
    "open": ("FILE", "take over the statements of a rule file or pack"),
    "save": ("[FILE]", "write the statements and the last query; :save! replaces another's file"),
    "help": ("", "this list"),
    "quit": ("", "leave, as Ctrl-D does"),
}
ENTRIES = {
    "[a] -> [b] by user": "a query; `count` or `check` may stand first",
    "within 5m, by host, [c]": "a fragment, for the like part of the last query; -within drops a clause",
    "name => [a], [b]": "any statement of a rule file; it replaces those of its name",
}
MOST_TYPES_SHOWN = 100
MOST_UNDONE = 100


class Session:
    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._paint = Palette(sys.stdout)
        self._results = ResultPager()
        self._job = job_of(load_imports(()), args)._replace(stop=Stop())  # --timeout is for loading.
        self.workspace = Workspace(functions_of(args), map(import_of, each_file(imports_of(args))))
        self.trace = Trace(self._job.reading)
        self.has_ended = False
        self._last: Asked | None = None
        self._earlier: list[tuple[Statement, ...]] = []
        self._file: Path | None = None
        self._saved = self.workspace.statements
        self._inputs: Sequence[str] = ()

    @property
    def is_saved(self) -> bool:
        return self._saved == self.workspace.statements

    def enter(self, text: str) -> bool:
        """False if it was refused. No mistake ends the shell, or changes its rules."""
        try:
            if text.strip().startswith(":"):
                self._command(text.strip()[1:])
            elif tokens_of(text):
                self._text(text.strip())
            return True
        except RuleError as error:
            self._say(*re.sub(rf"(?m)^{TYPED}:\d+:\d+: ", "", str(error)).split("\n"), style="red")
        except SpaError as error:
            self._say(*str(error).split("\n"), style="red")
        except BrokenPipeError:
            raise
        except OSError as error:
            self._say(f"{error.filename}: {error.strerror}", style="red")
        except KeyboardInterrupt:
            self._say("interrupted", style="yellow")
        except Exception as error:  # Unsaved rules are worth more than a clean exit.
            if sys.flags.dev_mode:
                raise
            self._say(f"internal error: {error!r}", style="red")
        return False

    def _say(self, *lines: str, style: str | None = None) -> None:
        show([self._paint(line, style) for line in lines])

    def _command(self, text: str) -> None:
        word, rest = [*text.split(None, 1), "", ""][:2]
        name = word.removesuffix("!")
        begun = [each for each in COMMANDS if each.startswith(name)]
        meant = name if name in COMMANDS else begun[0] if len(begun) == 1 else meant_by(name, list(COMMANDS))
        if meant is None:
            raise UsageError(
                f"there is no command `:{name}`{suggestion(name, COMMANDS) or '; :help lists them'}"
            )
        takes = COMMANDS[meant][0]
        if (rest and not takes) or (not rest and takes[:1].isupper()):
            raise UsageError(f"write :{meant} {takes}")
        if meant == "save":
            self._save(rest, force=word.endswith("!"))
        else:
            getattr(self, f"_{meant}")(*[rest] * bool(takes))

    def _text(self, text: str) -> None:
        if text in ("help", "quit", "exit", "?") and (text, 0) not in self.workspace.module.scope:
            return self._help() if text in ("help", "?") else self._quit()
        if is_statement(text):
            return self._define(text, replace=True)
        text, slips = corrected(without_stop(text), self.workspace, self.trace)
        self._say(*(f"spelling: {slip} -> {right}" for slip, right in slips), style="yellow")
        if not text:
            return None
        asked = self.workspace.asked(text) or expanded(text, self._last, self.workspace)
        if asked or slips:
            asked = asked or _whole(text)
            self._say(str(asked), style="cyan")
        return self._ask(asked or _whole(text))

    def _ask(self, asked: Asked) -> None:
        program = self.workspace.with_query(asked)
        self._last = asked
        self._present(program, "query")

    def _present(self, program: Program, name: str | None) -> None:
        if not self._inputs:
            return self._say("it loads; :load INPUT gives it events to run on")
        verbs = {query.verb for query in program.queries if name in (None, query.name)}
        analysis = start_engine(self._job._replace(program=program), "")
        return self._results.present(analysis, self.trace.batches, name, verbs != {"check"})

    def _define(self, text: str, replace: bool) -> None:
        new, _ = self.workspace.read(RuleSource(TYPED, f"{without_stop(text)}."))
        old = self.workspace.statements
        workspace = self.workspace.changed(self.workspace.replacing(new) if replace else [*old, *new])
        untyped = self.trace.types["line"]
        self._adopt(workspace)
        for statement in {each[:3]: each for each in new}.values():
            gone = sum(each[:3] == statement[:3] for each in old) * replace
            done = "added" if not gone else "replaced" if gone == 1 else f"replaced all {gone} of"
            self._say(f"{done} {'import' if statement.kind == 'use' else statement.kind} {statement.name}")
        if any(each.kind == "line" for each in new):
            self._uncover([each for each in new if each.kind == "line"])
        if self._inputs and (untyped != self.trace.types["line"] or new[-1].kind == "line"):
            own = [f"{self.trace.types[new[-1].name]:,} of type {new[-1].name}"] * (new[-1].kind == "line")
            self._say(", ".join([*own, counted(self.trace.types["line"], "untyped line")]))
        if new[-1].kind == "test":
            self._test()
        elif new[-1].kind == "query":
            self._last = workspace.asked(new[-1].name)
            self._again(quietly=True)
        else:
            self._again()

    def _uncover(self, new: list[Statement]) -> None:
        """Line rules that earlier ones leave nothing to are moved before those, if that helps."""
        if all(self.trace.types[each.name] for each in new):
            return
        others = [each for each in self.workspace.statements if each not in new]
        first = next((n for n, each in enumerate(others) if each.kind == "line"), len(others))
        moved = self.workspace.changed([*others[:first], *new, *others[first:]])
        self.trace.type_with(moved.program.line_rules)
        if all(self.trace.types[each.name] for each in new):
            self.workspace = moved
            self._say("it goes first, since an earlier line rule took all its lines")
        self.trace.type_with(self.workspace.program.line_rules)

    def _adopt(self, workspace: Workspace) -> None:
        self.trace.type_with(workspace.program.line_rules)
        self._earlier = [*self._earlier[-MOST_UNDONE:], self.workspace.statements]
        self.workspace = workspace

    def _again(self, quietly: bool = False) -> None:
        if self._last is None:
            return
        self._say(*[str(self._last)] * (not quietly), style="cyan")
        try:
            self._ask(self._last)
        except RuleError as error:
            self._say(f"the last query no longer loads: {str(error).split(': ', 1)[1].splitlines()[0]}")
        except InputError as error:  # The change itself has been made.
            self._say(str(error))

    def _asked(self) -> Asked:
        if self._last is None:
            raise UsageError("there is no query yet")
        return self._last

    def load(self, inputs: Sequence[str]) -> None:
        job = job_of(load_imports(()), argparse.Namespace(**vars(self._args) | {"inputs": inputs}))
        trace, most = Trace(job.reading), self._args.max_events

        def take(batch: EventBatch) -> None:
            if trace.size + len(batch.events) > most:
                job.stop.request(f"the shell holds the first {most:,} events; --max-events N takes more")
            trace.add(batch, most)

        execute(job, [], start=lambda *_: Taker(take, tell))
        trace.type_with(self.workspace.program.line_rules)
        self.trace, self._inputs = trace, inputs
        kinds = [f"{name_text(name)} ({count:,})" for name, count in trace.types.most_common()]
        self._say(*[f"types: {listed(kinds)}"] * bool(kinds))
        if set(trace.types) == {"line"}:
            self._say(":learn proposes line rules, which give the lines types and fields")

    def _load(self, text: str) -> None:
        if "-" in (names := paths_of(text)):
            raise UsageError("standard input can be loaded only at the start")
        self.load(names)
        self._again()

    def _types(self) -> None:
        common = self.trace.types.most_common(MOST_TYPES_SHOWN)
        width = max((len(name_text(name)) for name, _ in common), default=0)
        for name, count in common:
            fields = listed([field_text(field) for field in self.trace.fields[name]], "and", 20)
            lead = f"{count:>{len(f'{common[0][1]:,}')},}  {name_text(name):{min(width, 40)}}  "
            show([self._paint(lead) + self._paint(fields, "dim")])
        if rest := len(self.trace.types) - len(common):
            self._say(f"and {rest:,} more")

    def _events(self, kind: str) -> None:
        kind = (
            str(tokens[0].value) if len(tokens := tokens_of(kind)) == 1 and tokens[0].kind == "text" else kind
        )
        if kind and kind not in self.trace.types:
            raise UsageError(f"no event is of type `{kind}`{suggestion(kind, self.trace.types)}")
        timed = (pair for batch in self.trace.batches for pair in zip(batch.events, batch.times, strict=True))
        for event, time in islice((pair for pair in timed if kind in ("", pair[0]["type"])), PAGE):
            is_line = event["type"] == "line" and "message" in event
            text = f"line {str(event['message'])[:400]}" if is_line else event_text(event)
            show([self._paint("" if time is None else f"{iso(time)}  ", "dim") + self._paint(text)])

    def _learn(self) -> None:
        miner, program = Miner(), self.workspace.program
        miner.add(self.trace.events())
        learned = miner.rules({*program.grammar.classes, *self.trace.types})
        if not learned:
            raise UsageError("there is no untyped line to learn from")
        new, _ = self.workspace.read(RuleSource(TYPED, "\n".join(map(str, learned))))
        self._adopt(self.workspace.changed([*self.workspace.statements, *new]))
        left = counted(self.trace.types["line"], "untyped line")
        self._say(f"added {counted(len(new), 'line rule')}, {left} left; :types and :list show them")
        self._again()

    def _explain(self, key: str) -> None:
        from spa.cli.readable import Readable
        from spa.tools.explain.explainer import Explainer, LineExplainer, Wanted
        from spa.tools.explain.text import lines_of

        kind = LineExplainer if self._job.reading.split else Explainer
        explainer = kind(self.workspace.with_query(self._asked()), self._job.settings, Wanted(words_of(key)))
        for report in reports_of(explainer, self.trace.batches):
            is_notice = report["kind"] == "notice"
            show(Readable(self._paint).lines(report) if is_notice else lines_of(report, self._paint))

    def _more(self) -> None:
        if not self._results.more():
            self._say("there is no more")

    def _named(self, name: str) -> list[Statement]:
        asked = self._asked()
        return self.workspace.read(RuleSource(TYPED, f"{asked.verb} {name_text(name)}: {asked.text}."))[0]

    def _keep(self, name: str) -> None:
        new = self._named(name)
        self._adopt(self.workspace.changed(self.workspace.replacing(new)))
        self._say(*new[0].text.split("\n"))

    def _add(self, text: str) -> None:
        self._define(text, replace=False)

    def _drop(self, name: str) -> None:
        before, asked = len(self.workspace.statements), self.workspace.asked(name)
        self._adopt(self.workspace.changed(self.workspace.without(name)))
        self._say(f"dropped {counted(before - len(self.workspace.statements), 'statement')}")
        if asked is None:
            self._again()
        elif asked == self._last:
            self._last = None

    def _undo(self) -> None:
        if not self._earlier:
            raise UsageError("there is nothing to undo")
        self._adopt(self.workspace.changed(self._earlier[-1]))
        del self._earlier[-2:]
        self._say("undone")
        self._again()

    def _list(self, name: str) -> None:
        others = set(self.workspace.without(name)) if name else set()
        texts = [each.text for each in self.workspace.statements if each not in others]
        self._say(*"\n".join(texts or ["there are no statements yet"]).replace("\t", "  ").split("\n"))

    def _run(self) -> None:
        if not self.workspace.program.queries:
            raise UsageError("no query has a name yet; :keep NAME gives the last one a name")
        self._present(self.workspace.changed(self.workspace.statements).program, None)

    def _test(self) -> None:
        program = self.workspace.program
        results = [run_test(program, test) for test in program.tests]
        failed = [result for result in results if not result.passed]
        self._say(
            *(f"{r.query} {r.title!r}: expected {r.expected}, got {r.got}" for r in failed), style="red"
        )
        self._say(f"{len(results) - len(failed)} passed, {len(failed)} failed")

    def _open(self, text: str) -> None:
        path = find_rules(path_of(text))
        source = read_source(path)
        new, closing = self.workspace.read(
            source._replace(text=re.sub("\r\n?", "\n", source.text)), path.parent
        )
        was_saved = self.is_saved
        statements = [each for each in self.workspace.replacing(new) if not _imports(each, path)]
        self._adopt(self.workspace.changed(statements, closing))
        self._file = path if path.parent != packs_folder() else None
        self._saved = self.workspace.statements if was_saved else self._saved
        self._say(f"took {counted(len(new), 'statement')} from {path.name}")
        self._again()

    def _save(self, text: str, force: bool) -> None:
        path = Path(path_of(text)) if text else self._file
        if path is None:
            raise UsageError("write :save FILE")
        if path.exists():
            if any(os.path.exists(name) and path.samefile(name) for name in self._inputs):
                raise UsageError(f"{path} is the trace")
            if path.resolve() in self.workspace.program.files:
                raise UsageError(f"{path} is imported here, and would import itself; :open it to edit it")
            if not force and not (self._file and self._file.resolve() == path.resolve()):
                raise UsageError(f"{path} exists; :save! {text} replaces it")
        workspace, names = self.workspace, [query.name for query in self.workspace.program.queries]
        if self._last is not None and self._last not in map(workspace.asked, names):
            with suppress(RuleError):  # A rule that it calls may have been dropped.
                workspace = workspace.changed([*workspace.statements, *self._named(unused("last", names))])
        write_safely(path, workspace.file_text(path.parent))
        self._file, self._saved = path, self.workspace.statements
        self._say(f"saved {counted(len(workspace.statements), 'statement')} in {path}")

    def _help(self) -> None:
        rows = ENTRIES | {f":{name} {takes}": about for name, (takes, about) in COMMANDS.items()}
        self._say(*(f"{entry:25}{about}" for entry, about in rows.items()))

    def _quit(self) -> None:
        self.has_ended = True


def _imports(statement: Statement, path: Path) -> bool:
    return statement.kind == "use" and find_rules(statement.name).samefile(path)


def _whole(text: str) -> Asked:
    first, *rest = tokens_of(text)
    is_verb = first.kind == "atom" and first.value in VERBS and rest
    return Asked(first.value, text[rest[0].at.start :]) if is_verb else Asked("match", text)
