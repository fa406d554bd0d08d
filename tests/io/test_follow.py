"""Following real files through rotation and restarts. A restart is a new follower on the stored positions."""

import asyncio
import bz2
import gzip
import lzma
import os
import random
import shutil
import time
import tracemalloc
from contextlib import aclosing
from itertools import product
from pathlib import Path

import orjson
import pytest

import spa
from spa.errors import InputError
from spa.formats import ReadOptions
from spa.io.files import cursor as follow_cursor
from spa.io.files import follow
from spa.io.files import tracker as follow_tracker
from spa.io.files.follow import FileFollower
from spa.io.sources import InputSpec, SourceContext
from spa.language.lines import LineRules
from tests.broker import wait_for


@pytest.fixture(autouse=True)
def _no_pauses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(follow, "POLL_SECONDS", 0)
    monkeypatch.setattr(follow, "SCAN_SECONDS", 0)
    monkeypatch.setattr(follow, "SCAN_REST", 0)
    monkeypatch.setattr(follow, "BYTES_PER_POLL", 4096)


class Reader:
    def __init__(self, *patterns, ignored=()):
        self._inputs, self._ignored = [InputSpec(pattern, ReadOptions()) for pattern in patterns], ignored
        self._stored = {}
        self._start()
        self.events, self.places, self.notes, self.unreadable = [], [], [], []

    @property
    def numbers(self):
        return [int(event["n"]) for event in self.events]

    def poll(self):
        for _, batch in self.follower.take(lambda feed: True):
            self.events += batch.events
            self.places += zip(batch.sources, batch.lines, strict=True)
            self.notes += batch.notes
            self.unreadable += batch.unreadable
        self._stored |= orjson.loads(orjson.dumps(self.follower.changes()))

    def read(self, at_least=0):
        """To the end of everything."""
        while self.poll() or self.follower.behind:
            pass
        wait_for(lambda: self.poll() or len(self.events) >= at_least, f"{at_least} events", patience=10)
        return self

    def restart(self):
        asyncio.run(self.follower.close())
        self._start()
        return self

    def _start(self):
        stored = {key: state for key, state in self._stored.items() if state}
        context = SourceContext(LineRules([]), None, self._ignored, positions=lambda key: stored)
        self.follower = FileFollower(self._inputs, context)


def lines(numbers):
    return b"".join(b'{"type":"e","n":%d}\n' % number for number in numbers)


def append(path, data):
    with open(path, "ab") as file:
        file.write(data if isinstance(data, bytes) else lines(data))


def shift(suffix=""):
    for number in range(len(list(Path().glob("app.log.*"))) + 1, 0, -1):
        for ending in {"", suffix, ".gz"}:
            if os.path.exists(f"app.log.{number}{ending}"):
                os.rename(f"app.log.{number}{ending}", f"app.log.{number + 1}{ending}")


def rename(between=lambda: None):
    shift()
    between()
    os.rename("app.log", "app.log.1")
    between()
    append("app.log", b"")


def copytruncate(between=lambda: None):
    shift()
    data = Path("app.log").read_bytes()
    for part in (b"", data[: len(data) // 2], data[len(data) // 2 :]):
        append("app.log.1", part)
        between()
    os.truncate("app.log", 0)


def pack(path="app.log.1", module=gzip, suffix=".gz", between=lambda: None):
    packed = module.compress(Path(path).read_bytes())
    for part in (packed[:20], packed[20:]):
        append(path + suffix, part)
        between()
    shutil.copystat(path, path + suffix)
    os.remove(path)


def rename_and_pack(between=lambda: None):
    rename(between)
    pack(between=between)


ROTATIONS = [rename, copytruncate, rename_and_pack]


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize("pattern", ["app.log", "*.log", "app.log*", "."])
@pytest.mark.parametrize("rotate", ROTATIONS)
def test_a_partly_read_file_is_finished_before_its_successor(rotate, pattern, down):
    append("app.log", range(1000))
    reader = Reader(pattern)
    while len(reader.events) < 400:
        reader.poll()
    assert len(reader.events) < 1000
    if down:
        reader.restart()
    rotate()
    append("app.log", range(1000, 1010))
    assert reader.read(1010).numbers == list(range(1010))
    assert reader.places[999:1001] == [("app.log", 1000), ("app.log", 1)]
    assert reader.restart().read().numbers == list(range(1010))
    assert not reader.notes


@pytest.mark.parametrize("rotate", ROTATIONS)
def test_several_rotations_while_down_are_read_in_order_but_not_older_ones(rotate):
    append("app.log.1", [-1])
    os.utime("app.log.1", (time.time() - 60,) * 2)
    append("app.log", range(10))
    reader = Reader("app.log").read().restart()
    for start in (10, 20, 30):
        append("app.log", range(start, start + 10))
        rotate()
    append("app.log", [40])
    assert reader.read(41).numbers == list(range(41))


@pytest.mark.parametrize("seed", range(25))
def test_any_mix_of_writes_rotations_and_restarts_gives_each_line_once_in_order(seed):
    chance = random.Random(seed)
    append("app.log", b"")
    reader = Reader(chance.choice(["app.log", "app.log*"])).read()

    def disturb():
        if chance.random() < 0.3:
            reader.restart()
        for _ in range(chance.choice([0, 0, 1, 3])):
            reader.poll()

    written = 0
    for _ in range(12):
        count = chance.choice([0, 1, 3, 300])
        data, written = lines(range(written, written + count)), written + count
        cut = chance.randint(0, len(data))
        for part in (data[:cut], data[cut:]):
            append("app.log", part)
            disturb()
        if chance.random() < 0.5:
            chance.choice(ROTATIONS)(disturb)
    assert reader.read(written).numbers == list(range(written))
    assert not reader.unreadable and not reader.notes


def rotations_step_by_step(chance):
    for first in range(0, 1500, 300):
        yield append("app.log", range(first, first + 300))
        for number, ending in product(range(5, 0, -1), ("", ".gz")):
            if os.path.exists(older := f"app.log.{number}{ending}"):
                yield os.rename(older, f"app.log.{number + 1}{ending}")
        if chance.random() < 0.25:
            yield shutil.copy("app.log", "app.log.1")
            yield os.truncate("app.log", 0)
        else:
            yield os.rename("app.log", "app.log.1")
            yield append("app.log", b"")
            if chance.random() < 0.7:
                yield Path("app.log.1.gz").write_bytes(gzip.compress(Path("app.log.1").read_bytes()))
                yield shutil.copystat("app.log.1", "app.log.1.gz")
                yield os.remove("app.log.1")


@pytest.mark.parametrize("pattern", ["app.log", "app.log*"])
@pytest.mark.parametrize("seed", range(20))
def test_rotation_in_the_middle_of_a_scan_gives_each_line_once(seed, pattern, monkeypatch):
    chance, look = random.Random(seed), follow_tracker._regular

    def look_and_rotate(paths):
        found = look(paths)
        while chance.random() < eagerness and next(steps, ...) is not ...:
            pass
        return found

    append("app.log", b"")
    reader, steps, eagerness = (
        Reader(pattern).read(),
        rotations_step_by_step(chance),
        chance.choice([0.05, 0.2, 0.5]),
    )
    monkeypatch.setattr(follow_tracker, "_regular", look_and_rotate)
    while steps.gi_frame:
        reader.poll()
    assert sorted(reader.read(1500).read().numbers) == list(range(1500))


@pytest.mark.parametrize(
    "name", ["app.log-20260101", "app-2026-01-01.log", "app.1.log", "old/app.log.1", "saved"]
)
def test_a_file_renamed_while_down_is_found_under_any_name(name):
    os.mkdir("old")
    append("app.log", range(5))
    reader = Reader("app.log").read().restart()
    append("app.log", range(5, 8))
    os.rename("app.log", name)
    append("app.log", [8])
    assert reader.read(9).numbers == list(range(9))


def test_lines_written_to_a_file_after_its_renaming_are_read():
    append("app.log", [0])
    reader = Reader("app.log").read(1)
    rename()
    append("app.log", [1])
    reader.read(2)
    append("app.log.1", [2])
    assert reader.read(3).numbers == [0, 1, 2]


def test_a_folder_that_is_away_for_a_while_is_not_read_again(monkeypatch):
    monkeypatch.setattr(follow_tracker, "LINGER_SECONDS", 0)
    os.mkdir("logs")
    append("logs/app.log", range(5))
    reader = Reader("logs/*.log").read(5)
    os.rename("logs", "away")
    reader.read().restart().read()
    append("away/app.log", [5])
    os.rename("away", "logs")
    assert reader.read(6).numbers == list(range(6))


def test_a_file_that_is_truncated_and_filled_with_the_same_lines_is_read_once_more():
    append("app.log", [7])
    reader = Reader("app.log").read(1)
    os.truncate("app.log", 0)
    reader.read()
    append("app.log", [7, 7])
    assert reader.read(3).restart().read().numbers == [7, 7, 7]


def test_a_deleted_file_is_read_to_its_end():
    append("app.log", range(1000))
    reader = Reader("app.log")
    reader.poll()
    os.remove("app.log")
    append("app.log", [1000])
    assert reader.read(1001).numbers == list(range(1001))


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize("again", [range(100, 200), range(100, 110), [*range(10, 19), 99, 98]])
def test_truncated_and_regrown_is_read_from_the_start(again, down):
    append("app.log", range(10, 20))
    reader = Reader("app.log").read()
    if down:
        reader.restart()
    inode = os.stat("app.log").st_ino
    Path("app.log").write_bytes(lines(again))
    assert os.stat("app.log").st_ino == inode
    assert reader.read(10 + len(again)).numbers == [*range(10, 20), *again]


def test_a_file_replaced_while_down_without_a_copy_gives_one_gap_notice():
    append("app.log", range(5))
    reader = Reader("app.log").read().restart()
    os.remove("app.log")
    append("app.log", range(5, 15))
    assert reader.read(15).restart().read().numbers == list(range(15))
    assert [code for code, _ in reader.notes] == ["gap"]


def test_lines_read_between_the_copy_and_the_truncation_do_not_make_the_copy_new():
    append("app.log", range(100))
    reader = Reader("app.log*").read()
    shutil.copy("app.log", "app.log.1")
    append("app.log", [100])
    reader.read(101)
    os.truncate("app.log", 0)
    append("app.log", [101])
    reader.read(102)
    pack()
    assert reader.read().restart().read().numbers == list(range(102))


def test_a_file_saved_anew_with_more_lines_goes_on_where_it_was():
    append("app.log", range(5))
    reader = Reader("app.log").read()
    append("new", range(7))
    os.rename("new", "app.log")
    assert reader.read(7).numbers == list(range(7))


def test_files_that_begin_alike_tiny_files_and_late_files_are_all_read():
    append("a.log", [*range(100), 1000])
    append("b.log", [*range(100), 2000])
    append("c.log", b'{"n":333}\n')
    reader = Reader("*.log", "a.*", "later/**/*.log").read(203)
    os.makedirs("later/deep")
    append("later/deep/d.log", range(100))
    assert sorted(reader.read(303).numbers) == sorted([*range(100)] * 3 + [1000, 2000, 333])
    assert len(reader.restart().read().events) == 303


def test_half_a_line_then_a_restart_then_the_other_half_is_one_event():
    append("app.log", lines([1]) + b'{"type":"e",')
    reader = Reader("app.log").read(1).restart().read()
    append("app.log", b'"n":2}\n')
    assert reader.read(2).numbers == [1, 2]
    assert not reader.unreadable


def test_a_rotated_file_may_end_without_a_newline(monkeypatch):
    monkeypatch.setattr(follow, "UNFINISHED_SECONDS", 0)
    append("app.log", lines([1, 2])[:-1])
    reader = Reader("app.log").read(1)
    rename()
    assert reader.read(2).restart().read().numbers == [1, 2]


@pytest.mark.parametrize("before", [[], [0]])
def test_a_run_of_nul_bytes_before_a_line_costs_neither_the_line_nor_memory(before, monkeypatch):
    monkeypatch.setattr(follow, "BYTES_PER_POLL", 1 << 20)
    append("app.log", before)
    os.truncate("app.log", 24 << 20)
    append("app.log", [1])
    tracemalloc.start()
    try:
        reader = Reader("app.log").read(len(before) + 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reader.numbers == [*before, 1]
    assert peak < 20 << 20


def test_each_table_keeps_its_header_across_a_restart_within_a_quoted_newline():
    append("a.csv", b'type,n,text\ne,1,plain\ne,2,"first\n')
    append("b.csv", b"n;type\n3;f\n")
    reader = Reader("*.csv").read(2).restart().read()
    append("a.csv", b'second"\n')
    append("b.csv", b"4;g\n")
    assert sorted(reader.read(4).events, key=lambda event: event["n"]) == [
        {"type": "e", "n": "1", "text": "plain"},
        {"type": "e", "n": "2", "text": "first\nsecond"},
        {"type": "f", "n": "3"},
        {"type": "g", "n": "4"},
    ]


@pytest.mark.parametrize(("module", "suffix"), [(gzip, ".gz"), (bz2, ".bz2"), (lzma, ".xz")])
def test_a_rotated_set_is_read_oldest_first_and_resumed_inside_a_compressed_file(module, suffix):
    for name, start in (("app.log.2", 0), ("app.log.1", 500), ("app.log", 1000)):
        append(name, range(start, start + 500))
    pack("app.log.2", module, suffix)
    reader = Reader("app.log*")
    reader.poll()
    assert reader.restart().read(1500).numbers == list(range(1500))


def test_a_linked_log_is_followed_through_rotation_where_it_lies():
    os.mkdir("links")
    append("app.log", [0])
    os.symlink("../app.log", "links/pod.log")
    reader = Reader("links/*.log").read(1).restart()
    append("app.log", [1])
    rename()
    append("app.log", [2])
    assert reader.read(3).numbers == [0, 1, 2]


def test_more_files_than_may_be_open(monkeypatch):
    for module in (follow, follow_cursor, follow_tracker):
        monkeypatch.setattr(module, "MOST_OPEN", 5)
    before = len(os.listdir("/dev/fd"))
    for number in range(40):
        append(f"{number}x.log", [number])
    reader = Reader("*.log").read(40)
    append("7x.log", [40])
    assert sorted(reader.read(41).numbers) == list(range(41))
    assert len(os.listdir("/dev/fd")) <= before + 6


def test_a_file_that_is_no_log_gives_one_notice_and_holds_up_no_other():
    append("a.log", random.Random(1).randbytes(3000))
    append(os.fsdecode(b"caf\xe9.log"), [1])
    append("out.log", [2])
    os.mkfifo("pipe.log")
    reader = Reader("*.log", ignored=["out.log"]).read(1)
    wait_for(lambda: reader.poll() or reader.notes)
    assert [(code, "a.log" in message) for code, message in reader.read().notes] == [("unreadable", True)]
    assert reader.restart().read().numbers == [1]


def test_a_file_that_was_no_log_is_read_once_it_is_one(monkeypatch):
    monkeypatch.setattr(follow, "RETRY_SECONDS", 0)
    append("app.log", random.Random(1).randbytes(3000))
    reader = Reader("app.log")
    wait_for(lambda: reader.poll() or reader.notes)
    reader.poll()
    assert not reader.follower.status()[0].ready
    Path("app.log").write_bytes(lines([1]))
    wait_for(lambda: reader.poll() or reader.events)
    assert (len(reader.notes), reader.follower.status()[0].ready) == (1, True)


def test_a_log_that_begins_again_with_the_same_bytes_is_told_by_its_copy():
    append("app.csv", b"type,n\n")
    reader = Reader("app.csv").read().restart()
    append("app.csv", b"e,1\n")
    shutil.copy("app.csv", "app.csv.1")
    Path("app.csv").write_bytes(b"type,n\ne,2\n")
    assert reader.read(2).numbers == [1, 2]


async def test_a_one_shot_source_merges_backlogs_by_time():
    for name, first in (("a.log", 0), ("b.log", 1)):
        append(name, b"".join(b'{"type":"e","time":%d}\n' % time for time in range(first, 4000, 2)))
    times = []
    async with aclosing(
        spa.analyze(spa.compile("match each: [e]."), "a.log", "b.log", follow=True)
    ) as reports:
        async for report in reports:
            times.append(report.events[0]["time"])
            if len(times) == 4000:
                break
    assert times == list(range(4000))


async def test_a_one_shot_source_refuses_a_missing_file():
    with pytest.raises(InputError, match="no such file"):
        await anext(spa.analyze(spa.compile("match each: [e]."), "absent.log", follow=True))
