"""Operators, guards and the library."""

import pytest

from tests.language.examples import answers, refusal, said, same, spans, table, verdict


@table(
    ("[a] ; [b] // [c]", "a", "valid"),
    ("[a], [b] // [_, _]", "a b", "valid"),
    ("[a] -> [b] // len(3)", "a x b", "valid"),
    ("[a], [b]*", "a b a", "invalid 3"),
    ("[]", "", "valid"),
    ("[]", "a", "invalid 1"),
    ("[a | [b]*]", "a b b", "valid"),
    ("[a]{0}", "", "valid"),
    ("[a]{2,}", "a", "incomplete"),
    ("[a]{2,3}", "a a a a", "invalid 4"),
    ("[a]{1000}", "a " * 1000, "valid"),
    ("([a]?){300}", "a a", "valid"),
    ("[a]{0,1000000}", "a a", "valid"),
    ("[n{v: N}], [a]{N}", "n,v=2 a a", "valid"),
    ("[n{v: N}], [a]{N}", 'n,v="2" a a', "valid"),
    ("[n{v: N}], [a]{N}", 'n,v="0"', "valid"),
    ("[n{v: N}], [a]{N}", "n,v=many a", "invalid 1"),
    ("[n{v: N}], [a]{N}", "n,v=-1", "invalid 1"),
    ("[n{v: N}], [a]{1,N+1}", "n,v=1 a a a", "invalid 4"),
    ("[n{v: N}], [a]{2,N}", "n,v=1 a a", "invalid 1"),
    ("[a]{N}, [n{v: N}]", "a a n,v=2", "valid"),
    ("[a]{N}, [b]{N}", "a a b b b", "invalid 5"),
    ("[a{v: X}]+", "a,v=1 a,v=2", "invalid 2"),
    ("p => [a{v: X}, b{v: X}]. p+", "a,v=1 b,v=1 a,v=2 b,v=2", "valid"),
    ("times(0, [a])", "", "valid"),
    ("times(2, [a, b])", "a b x a b", "valid"),
    ("times(2, [a])", "a a x", "incomplete"),
    ("times(N, [a]), [n{v: N}]", "a x a n,v=2", "valid"),
    ("times(300, [a])", "a x " * 299 + "a", "valid"),
    ("on([a ; b], [a, b]*)", "x a x b x", "valid"),
    ("on([a], [])", "x a", "invalid 2"),
    ("on([_{who: 1}], [a, b]) // on([_{who: 2}], [b, a])", "a,who=1 b,who=2 b,who=1 a,who=2", "valid"),
    ("[open{id: I}], on([_{id: I}], [read, close])", "open,id=1 close,id=2 read,id=1 close,id=1", "valid"),
    ("on([a ; b], on([a], [a, a]))", "a x b a", "valid"),
    ("p => [] ; [l], p, [r]. on([l ; r], p)", "l x l r x r", "valid"),
    ("on([a ; b], span([a])), [b]", "a x a b", "valid"),
    ("on([a ; b], (span([a]), [b]))", "a x a x b", "valid"),
    ("on([a ; b], ([a], peek([b]), [_]))", "a x b", "valid"),
    ("on([a], ([a], [end_of_file]))", "a x", "valid"),
    ("on([a ; b], number([a, b], 1))", "a x b x", "valid"),
    ("shuffle([a]*, [b, c])", "a b a c a", "valid"),
    ("shuffle([a], shuffle([b], [c]))", "c a b", "valid"),
    ("shuffle([a, b]*, [a, c]*)", "a a c b a b", "valid"),
    ("shuffle([a{v: X}], [b{v: X}])", "b,v=1 a,v=2", "invalid 2"),
    ("p => [] ; [l], shuffle([r], p). p", "l l r r", "valid"),
    ("any_order([[a], [a]])", "a", "incomplete"),
    ("any_order([[a], [b, c]])", "b c x a", "valid"),
    ("any_order([[a], [b]])", "x a b", "invalid 1"),
    ("any_order([[a], [b]])", "a b x", "incomplete"),
    ("any_order([[a], [b], [c], [d], [e], [f], [g], [h]])", "h a g b f c e d", "valid"),
    ("first(arb), [a]", "a", "valid"),
    ("first((arb, [b])), [c]", "a b b c", "invalid 3"),
    ("first([a, b] ; [a]), [b]", "a b", "valid"),
    ("first(span([a])), [b]", "a a b", "valid"),
    ("first(([a], no([b], 5) ; [a, c])), [d]", "a@0 d@9", "valid"),
    ("peek([a]), [_]", "a", "valid"),
    ("peek([a]), peek([_{n: 1}]), [_]", "a", "invalid 1"),
    ("[a], peek([not b])", "a", "incomplete"),
    ("replace([a], [b, c]), [b, c, d]", "a d", "valid"),
    ("replace([a], [b])", "a", "invalid 1"),
    ("replace([X], [X, X]), [a, a]", "a", "valid"),
    ("replace([a{n: N}], [b{m: N}]), [b{m: > 1}]", "a,n=2", "valid"),
    ("replace([a], [b]), replace([], [c]), [c, b]", "a", "valid"),
    ("replace([a], [b]), peek([b]), [_]", "a", "valid"),
    ("replace([a], [b]), rem", "a c", "valid"),
    ("replace([a], [b]), number([b], 2)", "a b", "valid"),
    ("replace([a], [send(1)]), [send(N)], {N = 1}", "a", "valid"),
    ("len(0), len(2)", "a b", "valid"),
    ("arb, [a], rem", "x a x", "valid"),
    ("rem, [a]", "a", "incomplete"),
    ("any([a ; b]), notany([a])", "b a", "invalid 2"),
    ("span([a]), span([b])", "a a b", "valid"),
    ("span([a])", "", "incomplete"),
    ("break([a]), [a]", "a", "valid"),
    ("break([a])", "x x", "incomplete"),
    ("bal([l], [r])", "", "incomplete"),
    ("bal([l], [r])", "l l r", "incomplete"),
    ("bal([l], [r])", "l " * 600 + "r " * 600, "valid"),
    ("pos(0), arb, pos(2), [c], rpos(0)", "a b c", "valid"),
    ("arb, rpos(2), [b], arb", "a b c", "valid"),
    ("arb, rpos(2), [b], arb", "a b c d", "incomplete"),
    ("(arb, rpos(1), [b]) // [a]*, [b]", "a a b", "valid"),
    ("p => [] ; [l], p, rpos(N), [r], {N < 3}. p", "l l r r", "valid"),
)
def test_whole_histories(rules, trace, wanted):
    assert verdict(rules, trace) == wanted


@table(
    ("tally([a, a], N)", "a a a a a", [{"N": 2}]),
    ("tally([a]*, N)", "a x a a", [{"N": 3}]),
    ("tally([], N)", "a", [{"N": 0}]),
    ("tally([a] -> [b] ; [c], N)", "a c c b", [{"N": 2}]),
    ("tally(span([a]), N)", "a a x a x", [{"N": 2}]),
    ("number(span([a]), N)", "a a x a", [{"N": 2}]),
    ("number([a], N)", "", [{"N": 0}]),
    ("[a{v: X}], number([a{v: X}], N)", "a,v=1 a,v=1 a,v=2 a,v=1", [{"X": 1, "N": 2}]),
    ("number([X, X], N)", "a a b b", [{"N": 2}]),
    ("number(within([a, b], 1s), N)", "a@0 b@2 a@3 b@4", [{"N": 1}]),
    ("number(([a], no([b], 5s)), N)", "a@0 x@6 a@7 b@8", [{"N": 1}]),
    ("number(([a], no_prior([b], 5s)), N)", "a@0 b@1 a@2 a@9", [{"N": 2}]),
    ("number(([a], pos(2)), N)", "a a a", [{"N": 1}]),
    ("number(([s], tally([a], 2), [e]), N)", "s a e s a a e", [{"N": 1}]),
    ("p => [l], p*, [r]. number(p, N)", "l l r r l r", [{"N": 2}]),
    ("number([a], N) // number([b], N)", "a b b a", [{"N": 2}]),
    ("capture(X, [a] -> [b])", "a x b", [{"X": ["a", "x", "b"]}]),
    ("capture(X, [])", "", [{"X": []}]),
    ("capture(X, [_]+), X", "a b a b", [{"X": ["a", "b"]}]),
    ("capture(X, [_]+), capture(X, [_]+)", "a b c d e a b c d e", [{"X": [*"abcde"]}]),
    ("capture(X, ([a], capture(Y, [b]*)))", "a b", [{"X": ["a", "b"], "Y": ["b"]}]),
    ("capture(X, arb), {N is len(X)}", "a " * 600, [{"X": ["a"] * 600, "N": 600}]),
    ("capture(X, arb), capture(Y, arb)", "a", [{"X": [], "Y": ["a"]}, {"X": ["a"], "Y": []}]),
    ("len(N)", "a b", [{"N": 2}]),
    ("[a]{N}, [b]", "a a b", [{"N": 2}]),
    ("arb, [b], pos(P), rpos(R), arb", "a b c", [{"P": 2, "R": 1}]),
    ("peek([X]), arb", "a b", [{"X": "a"}]),
)
def test_answers(rules, trace, wanted):
    assert same(answers(rules, trace), wanted)


@table(
    ("[a], no([b], 5s), [c]", "a@0 c@5 c@6", "1-3"),
    ("[a], no([b], 5s), no([c], 5s)", "a@0 c@3 b@7 x@11", "1"),
    ("[a], no([b], 5s), no([c], 5s)", "a@0 c@10 x@11", ""),
    ("[a], no([b], 0s)", "a@0 a@0 b@1", "1"),
    ("[a], no([_], 5s)", "a@0 x@1 a@2 x@8", "3"),
    ("[a{t: D}], no([b], D)", 'a@0,t=9 a@1,t="2" b@5', "2"),
    ("[a{t: D}], no([b], D * 2)", "a@0,t=9 a@1,t=1 b@5", "2"),
    ("[a{t: D}], no([b], D)", "a@0,t=soon a@0,t=-1 a@0,t=1e300 x@5", ""),
    ("[a], no([b{v: X}], 5s), [c{v: X}]", "a@0 c@6,v=1", "1-2"),
    ("[a], (no([b], 5s) // no([c], 9s))", "a@0 b@7 x@10", ""),
    ("[a], (no([b], 5s), [b] ; [c])", "a@0 b@1 a@2 b@8", "3-4"),
    ("[a], no([b], 5s) within 4s", "a@0 x@9", ""),
    ("[a], no([b], 5s) within 5s", "a@0 x@9", "1"),
    ("[a], no([b], 5s)+, [c]", "a@0 c@12", "1-2"),
    ("quiet => no([b], 5s). [a], quiet", "a@0 x@6", "1"),
    ("[a], no_prior([a], 5s)", "a@0 a@5 a@11", "1 3"),
    ("[a], no_prior([b{n: > 1} ; c], 5s)", "b@0,n=1 a@1 c@2 a@3", "2"),
    ("[a{t: D}], no_prior([b], D)", "b@0 a@5,t=9 a@5,t=2", "3"),
    ("[a], no_prior([b], 5s), no_prior([b], 1s) by k", "b@0,k=1 a@3,k=1 a@3,k=2", "3"),
    ("[a], peek([b]), no_prior([a], 5s)", "a@0 b@1", "1"),
    ("[a], no([b], 2s), no_prior([c], 5s)", "c@0 a@4 x@9 a@10 x@20", "4"),
    ("p(E) => [a], no_prior([E], 5s). p(b), p(c)", "a@0 a@1 c@2 a@3 a@4", "1-2"),
    ("[a{t: D}], within([b, c], D)", "a@0,t=1 b@1 c@3 a@4,t=2 b@5 c@7", "4-6"),
    ("within([a{t: D}, b], D)", "a@0,t=1 b@2 a@4,t=2 b@6", "3-4"),
    ("within([a, b{t: D}], D)", "a@0 b@2,t=1 a@4 b@6,t=2", "3-4"),
    ("within([a, b], 1 + 1)", "a@0 b@3 a@4 b@6", "3-4"),
    ("within(within([a, b], 9s), 1s), [c]", "a@0 b@2 c@2 a@3 b@4 c@99", "4-6"),
    ("span([a]) within 5s", "a@0 a@1 b@60", "1-2"),
    ("[a, end_of_file] by k within 5s", "a@0,k=1 b@60,k=2", "1"),
    ("span([a]), [b] within 5s", "a@0 a@1 b@60", ""),
    ("[a], peek([b]), no([c], 5s), [b]", "a@0 b@60", "1-2"),
    ("pos(1), [a] by k", "a,k=1 a,k=2 a,k=2 a,k=1", "3 4"),
    ("pos(1), [a] over [a]", "x a a", "3"),
    ("[a], rpos(1)", "a a a", "2"),
    ("replace([a], [b])", "a", "1"),
    ("replace([a], [X]), tally([b], 2)", "a b b", ""),
    ("[H | T], [stop, H | T]", "a b stop a b", "1-5"),
)
def test_stretches(rules, trace, wanted):
    assert spans(rules, trace) == wanted


@pytest.mark.parametrize(
    "condition",
    [
        "1 < 2, 2 <= 2, 3 > 2, 2 >= 2, 1 != 2, a = a",
        "1 > 2 ; 2 > 1",
        "not 1 > 2, not (1 = 1, 1 = 2), not not true",
        "N = 7, N = 7.0, T = 7, T > 6, T != S",
        "N != T, N != true",
        "X is N + 1, X = 8, 8 is T + 1, N + 1 = 8",
        "X > 7, X is N + 1",
        "X = Y, Y = Z, Z = N, X > 6",
        "2 + 3 * 4 - 1 = 13, (2 + 3) * 4 = 20, 7 - 2 - 1 = 4, -N = 0 - 7, N - -1 = 8, 2 * -N = -14",
        "N / 2 = 3.5, N mod 4 = 3, N-1 = 6, N*N = 49",
        "not N / 0 > 0, not S + 1 > 0",
        "1m = 60, 500ms * 2 = 1s",
        'S in [x, "Bob"], not S in [bob], 2 in L, N in [1, 7], T in [1, 7], k in M',
        'S ~ "^B", not S ~ "^b"',
        "L = [H | _], H = 1, L = [_, _], M = {k: 1}, f(A, 2) = f(1, B), A < B",
        'len(S) = 3, len(L) = 2, len(M) = 1, lower(S) = bob, upper(S) = "BOB", trim(" a ") = a',
        'concat(S, "-", N) = "Bob-7", concat(L, [3]) = [1, 2, 3], split("a.b", ".") = [a, b]',
        'starts_with(S, "B"), ends_with(S, b), contains(S, o), contains(L, 2), not contains(L, 3)',
        'to_text(N) = "7", to_number(T) = N',
        "abs(-2) = 2, floor(2.7) = 2, round(2.5) = 3, round(2.26, 1) = 2.3",
        "min(N, 3) = 3, max(L) = 2, sorted([b, a, 1]) = [1, a, b], append(L, 3) = [1, 2, 3]",
        "insert(L, 0) = [0, 1, 2], remove(L, 1) = [2]",
        "get(L, 0) = 1, get(M, j) = null, get(put(M, j, 2), j) = 2",
        "not len(N) > 0, not lower(N) = x, not min([]) > 0, not round(N, 1.5) > 0",
        "(X = 1 ; X = 2), X > 1",
        "not (L = [X, X])",
        "not (L = [X, Y], X > Y)",
        "not (X > Y, L = [X, Y]), not L = [_]",
    ],
)
def test_conditions_that_hold(condition):
    event = {"type": "a", "n": 7, "t": "7", "s": "Bob", "l": [1, 2], "m": {"k": 1}}
    pattern = "[a{n: N, t: T, s: S, l: L, m: M}], "
    assert verdict(f"{pattern}{{{condition}}}", [event]) == "valid"
    assert verdict(f"{{{condition}}}, {pattern}[]", [event]) == "valid"
    assert verdict(f"{pattern}{{not ({condition})}}", [event]) == "invalid 1"


@table(
    ("{X < Y}, [a{v: X}] -> [b{v: Y}]", "a,v=2 b,v=1 b,v=3", "1-3"),
    ("{X != Y}, [a{v: X}, a{v: Y}]", "a,v=1 a,v=1 a,v=2", "2-3"),
    ("{not X = 1}, [a{v: X}]", "a,v=1 a,v=2", "2"),
    ("{X > 1}, ([a{v: X}] ; [b])", "b a,v=2", "2"),
    ("big(X) => {X > 1}. big(V), [a{v: V}]", "a,v=1 a,v=2", "2"),
    ("([a{v: X}], {X > Y}, [_]) // [_, b{v: Y}]", "a,v=1 b,v=2 a,v=3 b,v=2", "3-4"),
    ("[a{time: S}, a{time: T}], {T - S = 100ms}", "a@1772359200.1 a@1772359200.2", "1-2"),
)
def test_a_guard_waits_for_its_variables(rules, trace, wanted):
    assert spans(rules, trace) == wanted


def test_guards_call_the_functions_that_the_host_registers():
    functions = {"is_odd": lambda n: n % 2, "pair": lambda a, b: [a, {"b": b}], "len": lambda _: 99}
    rules = "[a{n: N}], {is_odd(N), P is pair(N, true), len(N) = 99}"
    assert same(
        said("bindings", rules, "a,n=2 a,n=3", functions=functions), [{"N": 3, "P": [3, {"b": True}]}]
    )
    assert "`is_odd` raised TypeError" in refusal(rules, "a,n=null", functions=functions)


@pytest.mark.parametrize("name", ["eval", "open", "__import__", "os.system"])
def test_a_rule_file_cannot_run_code(name):
    assert refusal(f'[a], {{{name}("x")}}').startswith("<rules>:1:")
