"""The --html page, in Chromium."""

from random import Random

from spa.pages.timeline.page import timeline_page
from tests.browser import tab_to, visit
from tests.formats.samples import jsonl
from tests.history.reference import MODELS, simulate
from tests.history.running import check, history, write_skew

MARKUP = "</span><script>alert(1)</script><img src=//x.invalid/a onerror=alert(2)>"


def write(path, events):
    path.write_text(jsonl(*events))
    return path.name


def test_the_page_shows_a_lane_for_each_process_and_scrolls_to_the_failure(spa_cli, tmp_path):
    events = simulate(MODELS["register"], Random(5), 60, 6, crashes=0.05, lies=0)
    events += history((MARKUP, "did", "write", MARKUP), (-1, "did", "read", '" onmouseover="alert(3)'))
    files = [write(tmp_path / "<b>bad.jsonl", events), write(tmp_path / "good.jsonl", events[:-2])]
    call = spa_cli(
        "check", "-r", "models", "linearizable(register(null))", "--each", *files, "--html", "t.html"
    )
    evidence = call.of_kind("violation")[0]["evidence"]
    with visit(tmp_path / "t.html", width=900) as seen:
        page = seen.page
        assert page.inner_text("h1") == "Histories: 1 invalid, 1 valid"
        assert page.inner_text(".verdict pre") == "linearizable(register(null))"
        assert page.inner_text("h2") == f"<b>bad.jsonl:{len(events)}"
        assert page.locator(".lane").count() == len({each["process"] for each in evidence["nearby"]})
        assert page.locator(".bar").count() == len(evidence["nearby"])

        window, failing = (page.locator(name).bounding_box() for name in (".window", ".bar.failing"))
        assert window["x"] < failing["x"] < failing["x"] + failing["width"] <= window["x"] + window["width"]

        marks = [mark.bounding_box() for mark in page.locator("circle").all()]
        middles = [mark["x"] + mark["width"] / 2 for mark in marks]
        assert len(marks) == len(evidence["order"]) and middles == sorted(middles)
        bars = [bar.bounding_box() for bar in page.locator(".bar.placed").all()]
        for mark, middle in zip(marks, middles, strict=True):
            assert any(b["x"] < middle < b["x"] + b["width"] and 0 < mark["y"] - b["y"] < 30 for b in bars)

        page.focus(".bar.placed >> nth=0")
        assert page.inner_text(".chosen") == page.get_attribute(".bar.placed >> nth=0", "title")
        page.set_viewport_size({"width": 390, "height": 800})
        page.click("summary")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("img, b").count() == 0 and page.locator("script").count() == 1
        assert MARKUP in page.inner_text("details")
        assert seen.problems == []

        skew = write(tmp_path / "skew.jsonl", write_skew(MARKUP, "y"))
        spa_cli("check", "isolated(list_append, serializable)", skew, "--html", "t.html")
        page.reload()
        assert page.locator(".ring text").all_text_contents() == ["rw y", "T1", "rw </spa…)>", "T2"]
        assert "T1 read y as [], so it came before T2's append of 1" in page.inner_text(".chain")
        assert page.inner_text(".levels li >> nth=2").split() == ["snapshot_isolation", "kept"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("img").count() == 0 and seen.problems == []


def test_by_keyboard_alone_on_a_phone(spa_cli, tmp_path):
    events = simulate(MODELS["register"], Random(5), 60, 20, crashes=0.05, lies=0)
    file = write(tmp_path / "bad.jsonl", events + history((-1, "did", "read", "never written")))
    spa_cli("check", "-r", "models", "linearizable(register(null))", file, "--html", "t.html")
    with visit(tmp_path / "t.html", width=390, height=600) as seen:
        page, press = seen.page, seen.page.keyboard.press

        def read(key):
            press(key)
            bar, words = (page.locator(each).bounding_box() for each in (".bar:focus", ".chosen"))
            assert bar["x"] < 390 and bar["x"] + bar["width"] > 0
            assert 0 <= bar["y"] <= words["y"] - bar["height"] and words["y"] + words["height"] <= 601
            return page.inner_text(".chosen")

        tab_to(page, ".bar", most=2)
        assert "never written" in page.inner_text(".chosen")
        titles = page.locator(".bar").evaluate_all("bars => bars.map(bar => bar.title)")
        visited = [read("Home"), *(read("ArrowRight") for _ in titles[1:])]
        assert sorted(visited) == sorted(titles) and read("End") == visited[-1]
        assert "process -1" not in read("ArrowDown") and "never written" in read("ArrowUp")
        press("Tab")
        press("Enter")
        assert page.locator("details table").is_visible() and seen.problems == []


def test_overlapping_intervals_without_a_process_get_lanes_of_their_own():
    spans = [("write", 1, 0, 5), ("write", 2, 1, 4), ("read", 3, 6, 7)]
    records = [dict(zip(("f", "value", "start", "end"), span, strict=True), type="op") for span in spans]
    assert timeline_page(check("register(null)", records)).count('class="lane"') == 2


def test_pages_without_a_timeline_still_say_what_was_found():
    page = timeline_page(check("mutex", history((0, "did", "acquire", None))), {"q": "linearizable(mutex)"})
    assert "The history is valid" in page and "linearizable(mutex)" in page
    assert "Checked 1 operation on 1 key, from 2 events. None was passed over." in page
    page = timeline_page(check("[begin, commit]", history((0, "did", "begin", None))))
    assert "The history is incomplete" in page and "expected commit, but the input ended" in page
