"""Finds what loads, but is unlikely to do what its writer meant."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from spa.engine.compiling import load_rows
from spa.language import load
from spa.language.grammar import Functions
from spa.language.loading import COMMAND_LINE
from spa.language.mistakes import Finding, mistakes
from spa.language.rule_files import find_rules
from spa.language.source import RuleSource
from spa.tools.lint.declared_names import hidden_topic_rules, unused_declarations
from spa.tools.lint.idle_clauses import idle_clauses
from spa.tools.lint.line_rules import hidden_line_rules
from spa.tools.lint.rule_files import RuleFile, compile_for_any_verb
from spa.tools.lint.sample import Sample, misspelt_names, written_vocabulary
from spa.tools.lint.state_growth import fragile_sequences, unbounded_state
from spa.tools.lint.unmatchable import dead_patterns
from spa.tools.lint.unused_names import lone_variables, unused


def open_rules(path_or_pack: str | Path, functions: Functions | None = None) -> RuleFile:
    program = load(path_or_pack, functions)
    load_rows(program.grammar.tables.values())
    return RuleFile(program, RuleSource(str(find_rules(str(path_or_pack))), ""))


def open_pattern(text: str, imports: Sequence[str] = (), functions: Functions | None = None) -> RuleFile:
    return RuleFile(compile_for_any_verb(text, imports, functions), RuleSource(COMMAND_LINE, text))


def lint(file: RuleFile, sample: Sample | None = None) -> list[Finding]:
    """In the order of the file. A sample that has been fed its events replaces guesses about the input."""
    passes: list[Iterable[Finding]] = [
        dead_patterns(file),
        unused(file),
        unused_declarations(file),
        hidden_topic_rules(file),
        lone_variables(file),
        hidden_line_rules(file),
        unbounded_state(file),
        idle_clauses(file),
        (each for query in file.program.queries for each in mistakes(query) if file.is_own(each.at)),
    ]
    if sample:
        passes.append(sample.findings())
    else:
        passes += [fragile_sequences(file), misspelt_names(file, written_vocabulary(file))]
    found = {(each.at.start, each.message): each for findings in passes for each in findings}
    quoted = {each.at for each in found.values() if each.code == "single-use" and "in quotes" in each.hint}
    found = {key: each for key, each in found.items() if each.code != "unquoted" or each.at not in quoted}
    return [found[key] for key in sorted(found) if not file.is_allowed(found[key])]
