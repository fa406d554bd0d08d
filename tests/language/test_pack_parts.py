"""A lone query loads only the rules of a pack that it can reach, and must mean what it does with them all."""

import pytest

from spa.engine.snapshots import fingerprint
from spa.errors import RuleError
from spa.language import compile_query, compile_text, load, packs_folder
from spa.language.builtins import UNRESERVED_ARITIES
from spa.language.modules import Linker

PACKS = sorted(path.stem for path in packs_folder().glob("*.spa"))


@pytest.mark.parametrize("pack", PACKS)
def test_each_rule_means_the_same_without_the_others(pack):
    rules = load(pack).grammar.rules
    heads = [each[0].head for each in rules.values() if not each[0].in_library]
    for name, *parameters in heads:
        arguments = f"({', '.join(f'X{place}' for place in range(len(parameters)))})" * bool(parameters)
        call = name.rstrip("'") + arguments
        try:
            [whole] = compile_text(f"use {pack}. check query: {call}.").queries
        except RuleError:
            with pytest.raises(RuleError):
                compile_query("check", call, [pack])
        else:
            assert fingerprint(compile_query("check", call, [pack]).queries[0]) == fingerprint(whole)


@pytest.mark.parametrize("pack", PACKS)
def test_no_rule_hides_a_function_by_a_term_of_its_name(pack):
    """Such a term changes how other text is read, so its rule could not be left out."""
    linker = Linker({})
    linker.use(module := linker.new_module(), packs_folder() / f"{pack}.spa")
    assert [each for each in linker.constructors - module.scope.keys() if each[0] in UNRESERVED_ARITIES] == []


def test_a_misspelt_rule_is_still_suggested():
    with pytest.raises(RuleError, match="did you mean `register"):
        compile_query("check", "linearizable(regster(0))", ["models"])
