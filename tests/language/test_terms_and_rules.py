"""Statements, values, rewrite rules and imports."""

import pytest

from spa.errors import RuleError
from spa.language import compile_query, compile_text, load
from tests.language.examples import answers, refusal, said, same, spans, table, verdict

BOTH = "both([X|Xs], [X|Ys]) => [X | both(Xs, Ys)]. both([], []) => []. "


@table(
    ("% one\n# two\nmatch q: [a] % three. \n , [b]. # four.", "a b", "1-2"),
    ('match q: [a{t: "50% # of"}].', [{"type": "a", "t": "50% # of"}], "1"),
    ("\ufeffmatch q:\r\n\t[a],\r\n\u00a0[b]\r\n.", "a b", "1-2"),
    ("match q: [a].% done.", "a", "1"),
    ("match q:[a]->[b];[c].", "a c b", "2"),
    ("[a{x: _}, a{x: _}]", "a,x=1 a,x=2", "1-2"),
    ("[a{x: _X}, a{x: _X}]", "a,x=1 a,x=2 a,x=2", "2-3"),
    ("""[a{u: bob}, "a"{u: "bob"}, 'a'{u: 'bob'}]""", "a,u=bob a,u=bob a,u=bob", "1-3"),
    ('class c: a. ["c"]', "a c", "2"),
    ("class c: a. [_{v: V}, V]", "x,v=c a x,v=c c", "3-4"),
    ("r => [a]. [_{v: r}]", "x,v=r", "1"),
    ("[größe{länge: Ü}, 登录{länge: Ü}]", "größe,länge=1 登录,länge=1", "1-2"),
    (r'[a{t: "q\"\\\n\u00e9\ud83d\ude00"}]', [{"type": "a", "t": 'q"\\\né😀'}], "1"),
    (r'[a{t: "\/\b\f"}]', [{"type": "a", "t": r"\/\b\f"}], "1"),
    ("[a{n: -1.5e2}]", "a,n=150 a,n=-150", "2"),
    (
        "[a{n: 500ms}, a{n: 5s}, a{n: 10m}, a{n: 1.5h}, a{n: 2d}]",
        "a,n=0.5 a,n=5 a,n=600 a,n=5400 a,n=172800",
        "1-5",
    ),
    ("[a{n: 9007199254740993}]", "a,n=9007199254740992 a,n=9007199254740993", "2"),
    ('match "odd name": [a].', "a", "1"),
    ("count => [a]. match => count, [b]. match match: match.", "a b", "1-2"),
    ("line(X) => [X]. test => line(a). test", "a", "1"),
    ("p => [a]. p+ by k", "a,k=1", "1"),
    ("p => [a]. p* -> p+ -> p? -> [b]", "a b", "1-2"),
    ("p => [a]. p{2}{2}", "a a a a", "1-4"),
    ("p => [a]. (p+)+, p*", "a", "1"),
    ("p() => [a]. p, p()", "a a", "1-2"),
)
def test_spelling(rules, trace, wanted):
    assert spans(rules, trace) == wanted


@table(
    ("p => [a]. p => [b]. p*", "a b a", "valid"),
    ("p(a) => [x]. p(b) => [y]. p(b), p(a)", "y x", "valid"),
    ("p(a) => [x]. p(b) ; [y]", "x", "invalid 1"),
    ('p(a) => [x]. p("a")', "x", "valid"),
    ('p("a") => [x]. p(a)', "x", "valid"),
    ("p(1) => [x]. p(true) => [y]. p(null) => [z]. p(1.0), p(true), p(null)", "x y z", "valid"),
    ("p(1) => [x]. p(true) => [y]. [a{v: V}], p(V)", "a,v=true x", "invalid 2"),
    ("p(get) => [x]. p(put) => [y]. [a{v: V}], p(V)", "a,v=put y", "valid"),
    ("p([]) => []. p([H | T]) => [H], p(T). p([a, b])", "a b", "valid"),
    ("p([]) => []. p([H | T]) => [H], p(T). [plan{v: L}], p(L)", 'plan,v=["a"|"b"] a b', "valid"),
    ("[plan{v: L}], L", 'plan,v=["a"|"b"] a c', "invalid 3"),
    ("p(f(X, g(Y))) => [X, Y]. p(f(a, g(b)))", "a b", "valid"),
    ("p(0) => []. p(s(N)) => [a], p(N). two => s(s(0)). p(two)", "a a", "valid"),
    ("p(0) => []. p(N) => {N > 0}, [a], p(N-1). p(2*3 - 4)", "a a", "valid"),
    ("p(0) => []. p(N) => {N > 0}, [a], p(N-1). [n{v: N}], p(N)", 'n,v="2" a a', "valid"),
    ("p(A+B) => [A, B]. p(x+y)", "x y", "valid"),
    (
        "ones => [a | ones]. take(0, _) => []. take(N, [H|T]) => {N > 0}, [H | take(N-1, T)]. take(2, ones)",
        "a a",
        "valid",
    ),
    ("loop => [a], loop. left(P, _) => P. left([b], loop)", "b", "valid"),
    ("twice(P) => P, P. twice(twice([a] ; [b]))", "a b b a", "valid"),
    ("twice(P) => P, P. twice([a{x: X}])", "a,x=1 a,x=2", "invalid 2"),
    (BOTH + "both([a{x: 1}]*, [_{y: 2}]{2})", "a,x=1,y=2 a,x=1,y=2", "valid"),
    (BOTH + "both([a{x: 1}]*, [_{y: 2}]{2})", "a,x=1,y=2 a,x=1,y=3", "invalid 2"),
    (BOTH + "both([a{x: X}], [a{y: Y}]), {X < Y}", "a,x=1,y=2", "valid"),
    (BOTH + "both([a], [a{y: 2}])", "a,y=2", "valid"),
    (BOTH + "class c: a ; b. both([c]+, [not b]+)", "a a", "valid"),
    ("same(X, X) => [yes]. one => a. same(one, a)", "yes", "valid"),
    ("same(X, X) => [yes]. same(a, b)", "yes", "invalid 1"),
    ("e => e, [plus], e ; [n]. e", "n plus n plus n plus n", "valid"),
    ("p => q, [a] ; []. q => p, [b] ; p. p", "a b a a", "valid"),
    ("p => n, p, [a] ; [b]. n => []. p", "b a a", "valid"),
    ("p => p ; [a]. p", "a", "valid"),
    ("p => p, p ; [a] ; []. p", "a a a", "valid"),
    ("p => p -> [b] ; [a]. p", "a x b x b", "valid"),
    ("p => [a], (p // [_]*), [b] ; []. p", "a a b b", "valid"),
    ("infix then. (P then Q) => P, Q. [a] then [b] then [c]*", "a b c c", "valid"),
    ("infix or. P or Q => P ; Q. [a], [b] or [c]", "c", "invalid 1"),
    ("infix or. P or Q => P ; Q. [or] or [a]", "or", "valid"),
    ("times(_, _) => [x]. times(2, [a])", "x", "valid"),
    ("times(P) => P. times(2, times([a]))", "a a", "valid"),
    ("arb => [x]. any_order(_) => [y]. arb, rem", "x a b", "valid"),
    ("tally(_, _) => [x]. number([a], 2)", "a a", "valid"),
    ("within(_, _) => [x]. within([a], 1) within 5s", "x@0", "valid"),
    ("(P+) => P, P. [a]+, span([b])", "a a b b b", "valid"),
    ("(P // Q) => P, Q. [a] // capture(_X, [b])", "a b", "valid"),
)
def test_rules(rules, trace, wanted):
    assert verdict(rules, trace) == wanted


@table(
    ("p(X) => [a{v: X}]. p(V)", "a,v=1", [{"V": 1}]),
    ("p(a) => [x]. p(b) => [x]. p(V)", "x", [{"V": "a"}, {"V": "b"}]),
    ("p([]) => []. p([H|T]) => [H], p(T). p(L)", "a b", [{"L": ["a", "b"]}]),
    ("p(pair(X, 1)) => [X]. p(V)", "a", [{"V": {"type": "pair", "args": ["a", 1]}}]),
    ("p(N, N) => []. p(C, N) => [a], p(C+1, N). p(0, N)", "a a a", [{"N": 3}]),
    ("p(X, X) => [a]. p(x+1, V)", "a", [{"V": {"type": "+", "args": ["x", 1]}}]),
    ("p(S, S) => []. p(S, T) => [a{n: N}], p(S+N, T). p(0, T)", 'a,n=1.5 a,n="2"', [{"T": 3.5}]),
    ("p(L, L) => []. p(L, R) => [X], p([X|L], R). p([], R)", "a b c d e f g", [{"R": [*"gfedcba"]}]),
    ("p(X, X) => []. p(A, B), [a{v: A}]", "a,v=true", [{"A": True, "B": True}]),
    ("p(X) => [a{v: X}]. p(_), p(_), p(_H)", "a,v=1 a,v=2 a,v=3", [{}]),
    ("[a{v: X}] ; [_]", "b", [{}]),
)
def test_arguments_are_inputs_or_outputs(rules, trace, wanted):
    assert same(answers(rules, trace), wanted)


def test_a_hidden_variable_is_not_reported():
    assert said("bindings", "[a{x: _X, y: Y}]", "a,x=1,y=2") == [{"Y": 2}]


def test_use_imports_rules_classes_operators_and_line_rules_but_no_queries(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/base.spa").write_text('class c: a. line hello: "hi <who>".')
    (tmp_path / "site/common.spa").write_text('use "base.spa". infix then. P then Q => P, Q. match m: [a].')
    (tmp_path / "main.spa").write_text('use "site/common.spa". use "site/base". match q: [c] then [hello].')
    program = load(tmp_path / "main.spa")
    assert [query.name for query in program.queries] == ["q"]
    trace = [{"type": "a"}, {"type": "line", "message": "hi bob"}]
    assert spans(f'use "{tmp_path}/main.spa". match q: [c] then [hello{{who: bob}}].', trace) == "1-2"


def test_an_imported_rule_keeps_calling_its_own_helper(tmp_path):
    (tmp_path / "lib.spa").write_text("outer => inner. inner => [a].")
    assert verdict(f'use "{tmp_path}/lib.spa". inner => [b]. outer, inner', "a b") == "valid"


def test_an_imported_rule_keeps_its_own_class(tmp_path):
    (tmp_path / "lib.spa").write_text("class bad: a. outer => [bad].")
    assert verdict(f'use "{tmp_path}/lib.spa". class other: b. outer, [other]', "a b") == "valid"


def test_a_pack_is_used_by_name():
    line = {"type": "line", "message": "Failed password for root from 192.0.2.1 port 22 ssh2"}
    assert spans("use ssh. [failed_password{user: root}]", [line]) == "1"


def test_import_cycles_and_missing_files_are_named(tmp_path):
    (tmp_path / "a.spa").write_text('use "b.spa".')
    (tmp_path / "b.spa").write_text('\nuse "a.spa".')
    with pytest.raises(RuleError, match=r"b\.spa:2:5: .*cycle"):
        load(tmp_path / "a.spa")
    assert "1:5: there is no rule file or pack `shh`" in refusal("use shh.")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_rule_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "r.spa").write_bytes(f"% é{newline}match q:{newline}  [é].".encode(encoding))
    assert load(tmp_path / "r.spa").queries[0].needs.types == {"é"}


def test_a_file_may_be_empty_and_a_lone_query_needs_no_full_stop():
    assert compile_text("% nothing").queries == ()
    assert [compile_query("count", text).queries[0].by for text in ("[a] by u", "[a] by u.")] == [
        (("u",),)
    ] * 2


def test_tests_in_rule_files(spa_cli, tmp_path):
    rules = """
        line hi: "hello <who>".
        match m: [hi{who: W}] -> [bye{who: W}] within 1m.  count c: [a] by k.  check k: [a]*.
        test m "raw lines": [line{message: "hello bob", time: 0}, bye{who: bob, time: 5}] gives 1.
        test c "a total": [a{k: 1}, a{k: [2, {x: null}]}, a] gives 2.
        test k "a verdict": [a, b(1, c)] gives invalid.
        test k "no events": [] gives valid.
    """
    (tmp_path / "good.spa").write_text(rules)
    (tmp_path / "bad.spa").write_text(rules + 'test c "wrong": [] gives 1.')
    assert (spa_cli("test", "good.spa").code, spa_cli("test", "bad.spa").code) == (0, 1)
