"""A lone query loads only the rules of a pack that it can reach, and must mean what it does with them all."""

import pytest

from spa.engine.snapshots import fingerprint
from spa.errors import RuleError
from spa.language import compile_query, packs_folder
from spa.language.builtins import UNRESERVED_ARITIES
from spa.language.loading import _importing, _lone_query
from spa.language.modules import Linker

PACKS = sorted(path.stem for path in packs_folder().glob("*.spa"))


@pytest.mark.parametrize("pack", PACKS)
def test_each_rule_means_the_same_without_the_others(pack):
    def meaning(call, only_user):
        """Not through `compile_query`, which would try again with the whole pack."""
        try:
            [query] = _lone_query("check", call, *_importing([pack], None, only_user)).queries
        except RuleError as error:
            return str(error)
        return fingerprint(query), query.needs

    _, module = _importing([pack], None)
    for name, arity in module.exported:
        for argument in ("X", "0", "[a]"):
            call = name + f"({', '.join([argument] * arity)})" * bool(arity)
            assert meaning(call, call) == meaning(call, None), call


def test_rules_out_of_reach_are_left_out():
    rules = compile_query("check", "linearizable(mutex)", ["models"]).grammar.rules
    assert ("held_mutex", 0) in rules and ("queue", 1) not in rules


@pytest.mark.parametrize("pack", PACKS)
def test_no_rule_hides_a_function_by_a_term_of_its_name(pack):
    """Such a term changes how other text is read, so its rule could not be left out."""
    linker = Linker({})
    linker.use(module := linker.new_module(), packs_folder() / f"{pack}.spa")
    assert [each for each in linker.constructors - module.scope.keys() if each[0] in UNRESERVED_ARITIES] == []


def test_a_misspelt_rule_is_still_suggested():
    with pytest.raises(RuleError, match="did you mean `register"):
        compile_query("check", "linearizable(regster(0))", ["models"])
