"""The console in Chromium, on a real daemon."""

import json

import pytest

from tests.browser import fits_a_phone, tab_to
from tests.pages.console import LOGINS, console, failures, follow, gists, is_well, once, problem, refresh

pytestmark = pytest.mark.usefixtures("browser")
NASTY = "\x1b[2J\x1b]0;title\x07</pre><img src=x onerror=alert(1)><script>alert(2)</script>{X}{user}+/#"
SELECT = "element => getSelection().selectAllChildren(element)"


def held(page):
    """The texts of the focus and of the selection."""
    return page.evaluate("[document.activeElement.textContent, String(getSelection())]")


def test_one_alert_among_hundreds_is_found_by_keyboard_also_after_counts_and_a_restart(daemon):
    running = daemon(
        LOGINS + "count daily: [failure] by ip every 1d with max(time) as Last.", keep_reports=400
    )
    running.write({"type": "login", "user": "root", "ip": "10.0.0.1", "time": 0}, *failures(1, 300))
    running.write(
        *({**each, "time": 86_400} for each in failures(1, 1)), {"type": "tick", "time": 2 * 86_400}
    )
    running.start().wait_for_reports(301, "count")
    running.stop()
    root = ["10.0.0.1 logged in as root"]
    with console(running.start().wait_for_archive()) as seen:
        page, keys = seen.page, seen.page.keyboard

        def enter(selector, typed=""):
            tab_to(page, selector)
            keys.type(typed)
            with page.expect_navigation():
                keys.press("Enter")

        assert page.inner_text("#list h2").startswith("302 alerts") and len(gists(page)) == 50
        enter("#names a")
        assert gists(page) == root and page.url.endswith("?query=root")
        enter(".chips a")
        enter("[name=key]", "10.0.0.1")
        assert gists(page) == ["u failed from 10.0.0.1"] * 2 + root and page.url.endswith("?key=10.0.0.1")
        enter("[name=label]", "severity=page")
        assert gists(page) == root
        enter(".chips a")
        enter("[name=text]", "AS ROOT")
        assert gists(page) == root
        enter(".chips a")
        enter(".columns a")
        assert page.url.endswith("since=1970-01-01T00:00:00Z&until=1970-01-01T00:30:00Z")
        assert page.inner_text("#list h2").startswith("301 alerts that fit")
        enter("[data-id=older]")
        assert gists(page)[0] == "u failed from 10.0.0.250"
        assert fits_a_phone(page)

        enter("nav a:nth-child(2)")
        assert page.locator("figcaption").all_inner_texts() == ["count per 1d", "Last per 1d"]
        tab_to(page, ".columns a")
        assert page.locator(".readout").first.inner_text() == "1970-01-02 · ip=10.0.0.1: 1"
        assert fits_a_phone(page) and seen.problems == []


def test_a_refresh_keeps_scroll_focus_selection_and_opened_rows(daemon):
    running = daemon(LOGINS)
    running.write(*failures(0, 50))
    running.start().wait_for_events(50)
    with console(running.wait_for_archive(), height=600) as seen:
        page = seen.page
        page.fill("[name=text]", "half typed")
        row = page.locator(".report[data-id='21']")
        row.locator("summary").click()
        page.evaluate("scrollBy(0, 100)")
        row.locator(".gist").evaluate(SELECT)

        def place():
            return held(page), round(row.bounding_box()["y"]), row.locator(".events").is_visible()

        before = place()
        for first, count in ((50, 3), (53, 200)):
            running.write(*failures(first, count))
            once(running, page, lambda: gists(page)[0].endswith(f".{first + count - 1}"))  # noqa: B023
            assert place() == before
        running.edit_rules("broken")
        problem(running, page, "The rules are stale")
        assert place() == before and page.input_value("[name=text]") == "half typed"

        follow(page.locator("nav >> text=Status"))
        link = page.locator("#queries a").last
        link.focus()
        page.locator("#inputs code").evaluate(SELECT)
        running.edit_rules(LOGINS)
        once(running, page, lambda: is_well(page))
        assert held(page) == ["guess", "*.log"]


def test_a_card_of_attempts_keeps_focus_and_selection_as_it_moves_and_when_it_leaves_the_list(daemon):
    def write(kind, *keys):
        before = running.metric("events_total")
        running.write(*({"type": kind, "k": key} for key in keys))
        running.wait_for_events(before + len(keys))

    def order():
        refresh(page)
        names = page.locator(".card:not(.kept) h2 > a").all_inner_texts()
        return [int(name.partition("=")[2]) for name in names]

    running = daemon("match m: [a] -> [b] by k.").start()
    write("a", 1, 2, 3)
    with console(running, "?view=attempts") as seen:
        page = seen.page
        page.locator("h2 > a", has_text="k=2").focus()
        page.locator(".card", has_text="k=1").locator("code").last.evaluate(SELECT)
        assert order() == [3, 2, 1] and held(page) == ["m k=2", "b"]
        for key, wanted in ((2, [2, 3, 1]), (1, [1, 2, 3]), (3, [3, 1, 2])):
            write("b", key)
            write("a", key)
            assert order() == wanted and held(page) == ["m k=2", "b"]
        write("a", *range(30, 50))
        assert order() == list(range(49, 29, -1)) and held(page) == ["m k=2", "b"]
        remark = "card => getComputedStyle(card, '::before').content"
        assert "No longer listed" in page.locator(".kept").first.evaluate(remark)
        page.evaluate("document.activeElement.blur(); getSelection().removeAllRanges()")
        assert len(order()) == page.locator("section.card").count() == 20 and seen.problems == []


def test_an_alarm_keeps_the_focus_when_a_later_one_is_raised(daemon):
    running = daemon("match hot: [heat] by room until [cool].")
    running.write({"type": "heat", "room": "attic", "time": 0})
    running.start().wait_for_events(1)
    with console(running) as seen:
        page = seen.page
        page.focus("#alarms a")
        running.write({"type": "heat", "room": "hall", "time": 3600})
        once(running, page, lambda: page.inner_text("#alarms h2") == "2 alarms are up")
        assert held(page)[0] == "hot room=attic"


def test_text_stays_text_and_a_long_field_hides_no_other(daemon, broker):
    rules = 'match pair: [a{user: X}] -> [b] by user, ip say "{user} from {ip}, as {user}".'
    running = daemon(rules, outputs=["reports.jsonl", broker.url("spa")]).start()
    with console(running) as seen, broker.subscription("#") as received:
        page = seen.page
        for user in (NASTY, "x" * 2100):
            running.write(*({"type": kind, "user": user, NASTY: 1, "ip": "192.0.2.7"} for kind in "aba"))
        once(running, page, lambda: len(gists(page)) == 2)
        long, nasty = gists(page)
        assert " from 192.0.2.7, as " in long and len(long) < 200
        assert "<img src=x onerror=alert(1)><script>alert(2)</script>{X}{user}+/# from" in nasty
        for number in (0, 1):
            row = page.locator(".report").nth(number)
            row.locator("summary").click()
            assert "ip=192.0.2.7" in row.locator(".key").inner_text()
            assert row.locator(".events").inner_text().count("ip=192.0.2.7") == 2
            assert fits_a_phone(page)
            follow(row.locator("text=Open attempts"))
            assert page.locator(".attempt").count() == 1 and fits_a_phone(page)
            assert page.locator("img, body script").count() == 1 and "\x1b" not in page.content()
            page.go_back()
        running.wait(lambda: received)
        (running.folder / "\x1b[31m.spa").write_text("match x: \x1b[2J.")
        running.edit_rules('use "\\u001b[31m.spa".')
        assert "\x1b" not in problem(running, page, "stale")["Cause"]
    assert seen.problems == [] and "\x1b" not in running.log
    topic, payload = received[0]
    assert (topic, json.loads(payload)["message"][: len(NASTY)]) == ("spa/match/pair", NASTY)


def test_alarms_that_are_up_and_open_attempts_are_shown(daemon):
    running = daemon(
        "match hot: [heat] by room until [cool] labels{severity: page}. "
        "match paid: [order{user: U}] -> [paid{user: U}] by room within 1h."
    )
    rooms = ("attic", "cellar", "attic")
    running.write(*({"type": "heat", "room": room, "time": 0} for room in rooms))
    running.write({"type": "order", "room": "attic", "user": "bob", "time": 60})
    running.start().wait_for_events(4)
    running.kill()
    with console(running.start()) as seen:
        page = seen.page
        assert page.inner_text("#alarms h2") == "2 alarms are up"
        running.write({"type": "cool", "room": "cellar", "time": 120})
        once(running, page, lambda: page.inner_text("#alarms h2") == "1 alarm is up")
        assert " ".join(page.inner_text("#alarms tbody").split()) == (
            "hot room=attic severity: page 1970-01-01 00:00:00 at the next cool 1"
        )
        assert fits_a_phone(page)
        follow(page.locator("#alarms a").first)
        follow(page.locator("nav >> text=Attempts"))
        assert page.locator(".steps code").all_inner_texts() == [
            "order{user: bob}",
            "paid{user: bob}, until 1970-01-01T01:01:00Z (within 1h)",
        ]
        assert "Its alarm is up" in page.inner_text("#view")


def test_with_a_token_the_page_stays_live_and_every_view_is_reached_by_keyboard(daemon, tmp_path):
    (tmp_path / "token").write_text("s3cret")
    running = daemon("match m: [a] -> [b] by k.", http_token={"file": "../token"})
    running.write({"type": "a", "k": 1}, "{broken")
    with console(running.start(), http_credentials={"username": "", "password": "s3cret"}) as seen:
        page = seen.page
        for place, goal in ((3, "#view h2 a"), (4, ".report summary"), (5, "#totals a")):
            tab_to(page, f"nav a:nth-child({place})")
            with page.expect_navigation():
                page.keyboard.press("Enter")
            once(running, page, page.locator(goal).count)
            tab_to(page, goal)
            refresh(page)
            assert page.locator(goal).first.evaluate("each => each === document.activeElement")
        assert page.inner_text("#state b") == "Warning" and seen.problems == []
