"""Any number of shards gives the reports of one engine, with their ids and in their order."""

import json
from collections import Counter

import pytest

from spa.engine import Engine, Settings
from spa.engine.order import Stretch
from spa.events import SECOND, EventBatch
from spa.formats import Decoder, ReadOptions
from spa.language import compile_text
from spa.native import scanners
from spa.runtime.sharding.plan import plan_for
from spa.runtime.sharding.results import ResultMerger
from spa.runtime.sharding.routing import Router, shard_of
from spa.runtime.sharding.shard import Shard
from spa.runtime.sharding.shard_batches import BatchSplitter
from tests.workers.cases import random_events, random_rules, seeds


def by_one_engine(program, settings, batches):
    engine = Engine(program, settings)
    return [report for batch in batches for report in engine.feed(batch)] + engine.finish(), engine.exit_code


def by_shards(program, settings, batches, count):
    plan = plan_for(program, count)
    shards = [Shard(program, settings, plan, index) for index in range(count)]
    splitter, merger, reports, position = BatchSplitter(plan, program), ResultMerger(), [], 0
    for step, batch in enumerate(batches):
        for index, shard_batch in enumerate(splitter.shard_batches(batch)):
            shard_batch = shard_batch and shard_batch.packed().unpacked()
            if batch.size:
                shards[index].begin(batch.times[0])
            for group in shards[index].engines:
                own, places = (
                    shard_batch.batch(group, "trace", 0) if shard_batch else (EventBatch.empty(), [])
                )
                clocks = own.times if shards[index].engines[group].outbox.timed else None
                stretch = Stretch(own, clocks, batch.times[-1] if batch.times else None)
                shards[index].run(step, group, stretch, [position + place for place in places])
        position += len(batch.events)
        reports += merger.merged(shard.take_result() for shard in shards)
    for shard in shards:
        shard.conclude(len(batches), False, False)
    reports += merger.merged((shard.take_result() for shard in shards), len(batches))
    codes = [each.exit_code for shard in shards for each in shard.totals()]
    return [report for _, report in reports], max(codes, key=(0, 3, 1).index)


def spelled(result):
    """As text, in which `1`, `1.0` and `true` differ."""
    reports, exit_code = result
    return [*map(json.dumps, reports), exit_code]


def batches_of(random, events):
    cuts = sorted(random.choices(range(len(events) + 1), k=random.choice([0, 2, 7])))
    for start, end in zip([0, *cuts], [*cuts, len(events)], strict=True):
        part = events[start:end]
        yield EventBatch(
            part, [event["time"] * SECOND for event in part], ["trace"] * len(part), range(start, end)
        )


def test_any_number_of_shards_gives_the_reports_of_one():
    kinds = Counter()
    for random in seeds("shards", 200):
        rules, batches = random_rules(random), list(batches_of(random, random_events(random, 60)))
        settings, count = Settings(expire=random.random() < 0.3), random.choice([1, 2, 2, 3, 5, 16])
        program = compile_text(rules)
        expected = by_one_engine(program, settings, batches)
        found = by_shards(program, settings, batches, count)
        assert spelled(found) == spelled(expected), f"{count} shards:\n{rules}"
        kinds.update(report["kind"] for report in expected[0])
    assert all(kinds[kind] > 50 for kind in ("match", "count", "violation", "verdict"))


def groups_of(rules, shards=4):
    program = compile_text(rules)
    plan = plan_for(program, shards)
    names = [sorted(program.queries[place].name for place in group.queries) for group in plan.groups]
    return list(
        zip(
            names,
            [group.by if group.only_shard is None else group.only_shard for group in plan.groups],
            strict=True,
        )
    ), plan.remarks


def test_queries_share_a_group_when_they_share_a_key():
    groups, remarks = groups_of("match a: [a] by x, y. count b: [b] by y, x. check c: [c]* by (z ; w).")
    assert groups == [(["a", "b"], (("x",), ("y",))), (["c"], (("z", "w"),))]
    assert remarks == []


def test_queries_without_a_key_run_whole_on_different_shards():
    groups, remarks = groups_of("match a: [a]. count b: [b]. check c: [c]*.", shards=2)
    assert groups == [(["a", "c"], 0), (["b"], 1)]
    assert remarks == ["`a`, `b`, `c` ran whole, not sharded: no `by`"]


@pytest.mark.parametrize(
    ("first", "second", "route"),
    [
        ("by ip emit e", "by ip", (("ip",),)),
        ("by ip, user emit e{n: 1}", "by ip", (("ip",),)),
        ("by ip emit e{user: U}", "by ip, user", (("ip",),)),
        ("by ip emit e{user: U}", "by user", 0),
        ("by ip emit e{ip: U}", "by ip", 0),
        ("by ip emit e", "", 0),
        ("by type emit e", "by type", 0),
        ("by time emit e", "by time", 0),
    ],
)
def test_emit_is_sharded_only_if_the_event_keeps_its_key(first, second, route):
    groups, remarks = groups_of(f"match a: [a{{u: U}}] {first}. match b: [e], [e] {second}.")
    assert groups == [(["a", "b"], route)]
    assert remarks == (["`a`, `b` ran whole, not sharded: `emit` across keys"] if route == 0 else [])


def keyed(*keys):
    size = len(keys)
    return EventBatch(
        [{"type": "a", "k": key, "j": "x"} for key in keys], [0] * size, [""] * size, range(size)
    )


@pytest.mark.parametrize("by", ["k", "k, j", "(k ; j)"])
def test_equal_keys_meet_however_they_are_spelled(by):
    [group] = plan_for(compile_text(f"match q: [a] by {by}."), 255).groups
    equals = [
        (1, 1.0),
        (True, True),
        ([1, "a"], [1.0, "a"]),
        ({"a": 1, "b": 2}, {"b": 2.0, "a": 1}),
        (-0.0, 0),
    ]
    for one, other in equals:
        # A fresh router, and one that has met `1`, which a dict takes for `true`.
        fresh, used = Router(group, 255), Router(group, 255)
        used.shards(keyed(1, 1))
        assert used.shards(keyed(other, other)) == fresh.shards(keyed(one)) * 2


def test_keys_keep_the_shards_that_checkpoints_hold_them_in():
    assert [shard_of(key, 16) for key in ("alice", "192.0.2.1", 7, ("a", 2), None, "\ud800")] == [
        1,
        8,
        7,
        9,
        0,
        7,
    ]


@pytest.mark.parametrize("spelling", ["u{}", "10.0.{}.1", "{:08d}", "{}000"])
def test_similar_keys_spread_evenly(spelling):
    for count in (2, 3, 8):
        shards = [shard_of(spelling.format(number), count) for number in range(2000)]
        assert min(map(shards.count, range(count))) > 0.8 * 2000 / count


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ("match q: [a{k: K}] -> [b{k: K}]", "k"),
        ("match q: [a{x: X, k: K}] -> [b{y: Y, k: K}], {X < Y} within 4s overlapping", "k"),
        ("match q: [a{k: K}] -> [b{k: J}], {K = J}", "k"),
        ("match q: [a{p.q: K}], no([b{p.q: K}], 2s)", "p.q"),
        ('match q: [a{k: K}] -> [a{k: K}] -> [b{k: K}] say "{K}"', "k"),
        ("match q: [a{k: K} ; c{k: K}] -> [b{k: K}]", "k"),
        ("match q: [a{k: K}], [b{k: K}]", None),
        ("match q: [a{k: K}] -> [b{z: K}]", None),
        ("match q: [a{k: K}] -> [b]", None),
        ("match q: [c] -> [a{k: K}] -> [b{k: K}]", None),
        ("match q: [a{k: K} ; c] -> [b{k: K}]", None),
        ("match q: [a{k: K} ; c{z: K}] -> [b{k: K}]", None),
        ("match q: [a{k: K}], no([b], 2s)", None),
        ("match q: [a{k: K}], no([b{k: K}], 2s), [c]", None),
        ("match q: [a{k: K}], [not b{k: K}]*, [c{k: K}]", None),
        ("match q: [a{k: K}] -> [b{k: J}], {K < J}", None),
        ("match q: [a{k: K}] -> [b{k: K}] cooldown 2s", None),
        ("match q: [a{k: K}] -> [b{k: K}] having count() >= 2", None),
        ("count q: [a{k: K}] -> [b{k: K}]", None),
    ],
)
def test_a_join_is_sharded_by_its_field_if_no_two_values_can_meet(query, field):
    assert groups_of(f"{query}.")[0] == [(["q"], ((field,),) if field else 0)]
    program = compile_text(f"{query}.")
    for random in seeds(query, 6 if field else 0):
        batches, settings = list(batches_of(random, random_events(random, 80))), Settings(expire=True)
        assert spelled(by_shards(program, settings, batches, 3)) == spelled(
            by_one_engine(program, settings, batches)
        )


def test_a_batch_is_routed_as_its_keys_are_one_by_one():
    keys = ["alice", "zoë", "x" * 300, 7, None, *map(str, range(200))]
    [group] = plan_for(compile_text("match q: [a] by k."), 13).groups
    assert list(Router(group, 13).shards(keyed(*keys))) == [shard_of(key, 13) for key in keys]


@pytest.mark.parametrize("by", ["id", "(id ; other)", "id, other", "time", "type", "inner.id"])
@pytest.mark.parametrize("layout", ["json", "logfmt", "syslog"])
def test_a_scanned_line_goes_where_its_parsed_event_goes(by, layout):
    keys = [
        '"u7"',
        "7",
        '"7"',
        '"007"',
        "7.0",
        "-0",
        "0",
        "-7",
        '""',
        '"Tromsø"',
        r'"a\u0062"',
        "null",
        "true",
    ]
    line = {
        "json": '{"time":"2026-03-02T08:00:0%dZ","event":"a","other":"x","id":%s,"inner":{"id":%s}}',
        "logfmt": "time=2026-03-02T08:00:0%dZ event=a other=x id=%s inner.id=%s",
        "syslog": "2026-03-02T08:00:0%dZ gate sshd[007]: from %s to %s",
    }[layout]
    text = "".join(line % (at % 10, key, key) + "\n" for at, key in enumerate(keys * 100))
    program = compile_text(f"count c: [_] by {by.replace('id', 'pid') if layout == 'syslog' else by}.")
    router = Router(plan_for(program, 200).groups[0], 200, program)
    decoder = Decoder("in", ReadOptions(), program.line_rules, Engine(program, Settings()).interest)
    batch = EventBatch.joined([*decoder.feed(text.encode()), *decoder.close()])
    whole = EventBatch(batch.events, batch.times, batch.sources, batch.lines)
    assert batch.size == 100 * len(keys) and router.shards(batch) == router.shards(whole)
    assert not scanners() or any(type(row) is not dict for row in batch.rows)
