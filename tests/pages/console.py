"""A running daemon's console, as its tests look at it."""

from tests.browser import visit

LOGINS = """
match root: [login{user: root}] by ip labels{severity: page} say "{ip} logged in as root".
match guess: [failure] by ip say "{user} failed from {ip}".
"""


def console(running, address="", **options):
    return visit(f"http://127.0.0.1:{running.port}/{address}", **options)


def refresh(page):
    """As the timer does, but without the wait."""
    page.evaluate(
        "async () => { while (isAsking) await new Promise(go => setTimeout(go, 5)); await refresh(); }"
    )


def follow(link):
    """A click alone does not wait until the next page has loaded."""
    with link.page.expect_navigation():
        link.click()


def once(running, page, condition):
    running.wait(lambda: refresh(page) or condition())


def problem(running, page, summary):
    """Waits for it, and gives what it says."""
    note = page.locator(".problem:visible", has_text=summary)
    once(running, page, note.count)
    assert page.inner_text("#state b") != "Live" and not page.locator("header .good").count()
    facts = dict(zip(note.locator("dt").all_inner_texts(), note.locator("dd").all_inner_texts(), strict=True))
    assert list(facts) == ["Cause", "Since", "At risk", "To do"] and all(facts.values())
    return facts


def is_well(page):
    return page.inner_text("#state b") == "Live" and not page.locator(".problem:visible").count()


def failures(first, count):
    return (
        {"type": "failure", "user": "u", "ip": f"10.0.0.{n}", "time": n} for n in range(first, first + count)
    )


def gists(page):
    return page.locator(".gist").all_inner_texts()
