"""The ways to get a Program."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from spa.errors import RuleError
from spa.language.grammar import Functions, Grammar
from spa.language.lines import LineRules
from spa.language.modules import Linker, Module
from spa.language.program import Program, Query
from spa.language.reads import link
from spa.language.rule_files import find_all_rules, packs_folder, read_source
from spa.language.source import Fault, RuleSource, refuse
from spa.language.statements import StatementParser
from spa.language.terms import Term, Var

COMMAND_LINE = "<pattern>"


def compile_text(text: str, name: str = "<rules>", functions: Functions | None = None) -> Program:
    linker = Linker(functions or {})
    return _program([(linker, linker.module(RuleSource(name, text), Path()))], [])


def load(path_or_pack: str | Path, functions: Functions | None = None) -> Program:
    return load_all([path_or_pack], functions)


def load_all(paths_or_packs: Sequence[str | Path], functions: Functions | None = None) -> Program:
    """Every query of each file. They share emitted events, and line rules as `rule_sets` describes."""
    paths = find_all_rules(paths_or_packs)
    linked = []
    for path in paths:
        linker = Linker(functions or {})
        linker.files[path.resolve()] = None
        linked.append((linker, linker.module(read_source(path), path.parent)))
    return _program(linked or [_importing((), functions)], paths)


def load_imports(paths_or_packs: Sequence[str | Path], functions: Functions | None = None) -> Program:
    """The rules, classes and line rules of these files, without their queries."""
    return _program([_importing(paths_or_packs, functions)], [])


def compile_query(
    verb: str, text: str, imports: Sequence[str | Path] = (), functions: Functions | None = None
) -> Program:
    """One query, named `query`, from a pattern and its clauses."""
    if [path.parent for path in find_all_rules(imports)] == [packs_folder()]:
        with suppress(RuleError):  # To say what was meant takes the whole pack.
            return _lone_query(verb, text, *_importing(imports, functions, only_user=text))
    return _lone_query(verb, text, *_importing(imports, functions))


def _lone_query(verb: str, text: str, linker: Linker, module: Module) -> Program:
    try:
        linker.define(
            module, [StatementParser(RuleSource(COMMAND_LINE, text), module.infix).lone_query(verb)]
        )
    except Fault as fault:
        refuse([fault])
    return _program([(linker, module)], [])


def compile_term(
    text: str, imports: Sequence[str | Path] = (), functions: Functions | None = None
) -> tuple[Term, tuple[Var, ...], Grammar]:
    """Any term, with its variables and the rules that can rewrite it."""
    linker, module = _importing(imports, functions)
    lowering = linker.lowering(module)
    try:
        term = lowering.whole(StatementParser(RuleSource(COMMAND_LINE, text), module.infix).lone_term())
    except Fault as fault:
        refuse([fault])
    return term, tuple(lowering.variables.values()), linker.grammar


def _importing(
    names: Sequence[str | Path], functions: Functions | None, only_user: str | None = None
) -> tuple[Linker, Module]:
    linker = Linker(functions or {})
    module = linker.new_module()
    for path in find_all_rules(names):
        linker.use(module, path, only_user)
    return linker, module


def _program(linked: list[tuple[Linker, Module]], paths: list[Path]) -> Program:
    queries: dict[str, Query] = {}
    faults: list[Fault] = []
    for _, module in linked:
        for name, query in module.queries.items():
            if queries.setdefault(name, query) is not query:
                faults.append(Fault(query.at, f"a query `{name}` already stands at {queries[name].at}"))
    link(list(queries.values()), [linker.grammar for linker, _ in linked], faults)
    refuse(faults)
    takers = [
        [*module.queries.values(), *(each.query for each in linker.grammar.tables.values() if each.query)]
        for linker, module in linked
    ]
    return Program(
        list(queries.values()),
        _line_rules([module for _, module in linked], takers),
        [test for _, module in linked for test in module.tests],
        list(
            dict.fromkeys(
                [*(path.resolve() for path in paths), *(f for linker, _ in linked for f in linker.files)]
            )
        ),
        linked[0][0].grammar,
    )


def _line_rules(modules: list[Module], takers: list[list[Query]]) -> LineRules:
    awaited = frozenset(kind for queries in takers for query in queries for kind in query.needs.types)
    if len(modules) == 1:
        return LineRules(modules[0].line_rules, None, awaited)
    from spa.language.rule_sets import combined_line_rules

    files = [(module.line_rules, own) for module, own in zip(modules, takers, strict=True)]
    return combined_line_rules(files, awaited)


def pack_that_completes(verbs: Sequence[str], pattern: str, functions: Functions | None) -> str | None:
    """The pack with whose rules a pattern compiles, for any of the verbs."""
    for path in sorted(packs_folder().glob("*.spa")):
        for verb in verbs:
            with suppress(RuleError):
                compile_query(verb, pattern, [str(path)], functions)
                return path.stem
    return None
