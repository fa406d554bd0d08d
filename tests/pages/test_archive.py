"""Stored reports: what is kept, and what a filter finds."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from random import Random
from urllib.parse import urlencode

from spa.events import SECOND
from spa.events.iso import iso
from spa.io.jsonl import encode
from spa.language import compile_text
from spa.pages.console.live_state import has_fields
from spa.pages.filters import ReportFilter
from spa.runtime.daemon.archive import ReportArchive
from spa.runtime.daemon.archive_search import ReportSearch
from spa.runtime.daemon.store import Store
from tests.daemon.formats.make import HERE

DAY = 86_400 * SECOND
ODD = [1, "1", 10, 1.5, True, "true", None, "", "a", "A", "a\0b", "a%", "a=b", 'x","k":"a', '":1,', "é", "É"]
ODD += ["\ud800", 2**70, {"k": "a"}, ["a", 1], "a\\", "a*"]


class Shelf:
    def __init__(self, store, most, longest):
        self.store = store
        self.archive = ReportArchive(store.folder / "state.db", store.last_report, most, longest)

    def add(self, *reports):
        self.store.add_reports([encode(report) for report in reports])
        self.store.commit()
        self.archive.catch_up()

    def found(self, parameters=(), sort=None, how=ReportSearch.page):
        wanted = ReportFilter.parse(urlencode([("limit", 1000), *parameters], errors="surrogatepass"))
        with self.archive.reader() as db:
            return [json.loads(each.json) for each in how(ReportSearch(db, wanted, sort)).reports]


@contextmanager
def shelf(folder, most=1000, longest=DAY):
    with closing(Store(folder)) as store, closing((made := Shelf(store, most, longest)).archive):
        yield made


def match(number, **fields):
    return {"kind": "match", "id": str(number), "query": "q", "key": {}, "time": iso(number), **fields}


def count(number):
    window = {"start": iso(number * DAY), "end": iso((number + 1) * DAY)}
    return {"kind": "count", "id": str(number), "query": "c", "key": {}, "count": 1, "window": window}


def ids(reports):
    return [int(report["id"]) for report in reports]


def test_keys_and_labels_match_exactly_whatever_they_hold(tmp_path):
    random = Random(0)
    records = [
        {name: random.choice(ODD) for name in random.sample(["k", 'x"k', "é", "a"], 2)} for _ in range(400)
    ]
    reports = [match(n, key=record, labels=record) for n, record in enumerate(records)]
    with shelf(tmp_path) as kept:
        kept.add(*reports)
        for value in ODD:
            text = value if type(value) is str else encode(value).decode()
            for name, given in (
                ("key.k", text),
                ("label.é", text),
                ("key", text or "b"),
                ("key", f"k={text}"),
            ):
                fields = ReportFilter([(name, given)]).fields(name.partition(".")[0])
                wanted = [n for n, record in enumerate(records) if has_fields(record, fields)]
                assert ids(kept.found([(name, given)])) == wanted[::-1], (name, given)
                assert wanted or name == "key"


def test_text_is_found_in_either_case_and_is_no_pattern(tmp_path):
    texts = ["Grüße", "100%", "a_b", "axb", 'say "hi"', "C:\\x", "ÉTÉ*", "étés"]
    with shelf(tmp_path) as kept:
        kept.add(*(match(n, message=text) for n, text in enumerate(texts)))
        asked = {"GRÜß": [0], "0%": [1], "A_B": [2], '"hi"': [4], ":\\X": [5], "été*": [6], "été": [7, 6]}
        assert {text: ids(kept.found([("text", text)])) for text in asked} == asked


def test_times_are_exact_and_a_period_is_found_by_any_part_of_it(tmp_path):
    with shelf(tmp_path) as kept:
        kept.add(*map(match, (-1, 0, 999_999, SECOND, SECOND + 1)), *map(count, (0, 1, 2)))
        for how in (ReportSearch.page, ReportSearch.survey):
            span = [("since", iso(0)), ("until", iso(SECOND + 1))]
            assert ids(kept.found(span, "alert", how)) == [SECOND, 999_999, 0]
        assert ids(kept.found([("since", "1970-01-02T13:00:00 01:00"), ("until", "1970-01-03")])) == [1]


def test_a_flood_of_one_sort_pushes_out_no_other(tmp_path):
    with shelf(tmp_path, most=20) as kept:
        kept.add(match(0), *map(count, range(100)), match(1))
        for start in range(100, 160, 15):
            kept.add(*map(count, range(start, start + 15)))
        assert ids(kept.found(sort="alert")) == [1, 0]
        assert ids(kept.found(sort="count")) == list(range(159, 139, -1))
    with shelf(tmp_path, most=5) as kept:
        kept.add()
        assert len(kept.found()) == 7
    with shelf(tmp_path, longest=0) as kept:
        kept.add()
        assert kept.found() == []


def test_a_count_with_a_condition_is_kept_with_the_alerts(tmp_path):
    with shelf(tmp_path, most=5) as kept:
        kept.archive.use(compile_text("count spike: [a] every 1d having count() > 9. count c: [a] every 1d."))
        kept.add(count(0) | {"query": "spike"}, *map(count, range(1, 20)))
        assert ids(kept.found(sort="alert")) == [0]
        assert ids(kept.found(sort="count")) == [19, 18, 17, 16, 15, 0]


def test_a_report_too_deep_for_sqlite_stops_no_other(tmp_path):
    deep = encode(match(1)).replace(b'"key":{}', b'"key":{},"events":' + b"[" * 3000 + b"]" * 3000)
    with shelf(tmp_path) as kept:
        kept.store.add_reports([deep])
        kept.add(match(2))
        with kept.archive.reader() as db:
            assert len(ReportSearch(db, ReportFilter([("query", "q")])).page().reports) == 2


def test_it_goes_on_after_an_older_state_is_restored_and_after_damage(tmp_path):
    with shelf(tmp_path) as kept:
        kept.add(match(0))
    shutil.copy(tmp_path / "state.db", tmp_path / "backup")
    with shelf(tmp_path) as kept:
        kept.add(match(1), match(2))
    (tmp_path / "backup").replace(tmp_path / "state.db")
    (tmp_path / "commits").unlink()
    with shelf(tmp_path) as kept:
        kept.add(match(3))
        assert ids(kept.found()) == [3, 2, 1, 0]
    (tmp_path / "reports.db").write_bytes(b"damage" * 1000)
    with shelf(tmp_path) as kept:
        kept.add()
        kept.add(match(4))
        assert ids(kept.found()) == [4, 3, 0] and "reports.db.damaged" in kept.archive.set_aside[1]
    assert (tmp_path / "reports.db.damaged").read_bytes() == b"damage" * 1000


def test_the_api_pages_through_all_once_and_refuses_what_it_does_not_know(daemon):
    running = daemon("match m: [a] by k.")
    running.write(*({"type": "a", "k": n % 3, "time": n} for n in range(500)))
    written = running.start().wait_for_reports(500)
    running.kill()
    running.start().wait_for_archive()
    found, path = [], "/api/reports?query=m&key.k=1&since=10&until=1970-01-01T00:08:00Z&limit=60"
    while path:
        answer = json.loads(running.get(path)[1])
        found, path = found + answer["reports"], answer["next"]
        running.write({"type": "a", "k": 1, "time": 20})
    assert found == written[10:480:3][::-1]
    refusals = {
        "qurey=m": "did you mean `query`",
        "since=soon": "not a time",
        "limit=0": "from 1 to",
        "kind=x": "none of",
    }
    for wanted, cause in refusals.items():
        code, body = running.get(f"/api/reports?{wanted}")
        assert code == 400 and cause in json.loads(body)["error"]
        code, body = running.get(f"/?{wanted}")
        assert code == 400 and 'id="state"' in body


def test_an_archive_that_cannot_be_written_is_a_problem_and_loses_nothing(daemon):
    running = daemon("match m: [a].")
    (obstacle := running.folder / "state/reports.db").mkdir(parents=True)
    running.write(*({"type": "a", "n": n} for n in range(200)))
    running.start().wait_for_events(200)
    running.write({"type": "a"})
    running.wait_for_events(201)
    running.wait(lambda: "Reports are not kept" in running.get("/api/status")[1])
    assert running.get("/api/reports")[0] == 503
    obstacle.rmdir()
    running.wait(lambda: "<h2>201 alerts" in running.get("/")[1])
    assert json.loads(running.get("/api/status")[1])["status"] == "ok"


def test_a_state_folder_of_the_release_opens_with_its_last_reports(daemon):
    kept = HERE / "1"
    running = daemon((kept / "rules.spa").read_text())
    shutil.copytree(kept / "state", running.folder / "state")
    with closing(sqlite3.connect(running.folder / "state/state.db")) as db:
        last = [json.loads(report) for [report] in db.execute("SELECT report FROM outbox ORDER BY number")]
    running.start().wait(lambda: last[-1]["id"] in running.get("/api/reports?limit=1000")[1])
    shown = json.loads(running.get("/api/reports?limit=1000")[1])["reports"]
    assert last and shown[::-1][: len(last)] == last
    pages = [running.get(f"/?view={view}&limit=99")[1] for view in ("alerts", "counts", "notices")]
    assert sum(page.count('<details class="report"') for page in pages) >= len(last)
    assert running.get("/?view=attempts")[0] == 200
