"""Pages in a real Chromium, driven by Playwright."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pytest

from tests.programs import need

_running: list[Any] = []


@dataclass
class Visit:
    page: Any
    """Playwright's page."""
    problems: list[str] = field(default_factory=list)
    """Script errors, dialogs, and requests for anything outside the page's own origin."""


@contextmanager
def chromium() -> Iterator[Any]:
    """Visits inside this share one browser, which spares each its start. Not for use in async tests."""
    if _running:
        yield _running[0]
        return
    executable = need("chromium", "chromium-browser", "google-chrome", group="CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        _running.append(playwright.chromium.launch(executable_path=executable))
        try:
            yield _running[0]
        finally:
            _running.pop().close()


@contextmanager
def visit(target: str | Path, *, width: int = 1200, height: int = 900, **context: Any) -> Iterator[Visit]:
    """Open a URL or a file; `context` goes to Playwright's `new_context`."""
    url = target.resolve().as_uri() if isinstance(target, Path) else target
    own = url if isinstance(target, Path) else "/".join(url.split("/")[:3]) + "/"
    viewport = {"width": width, "height": height}
    with chromium() as browser, closing(browser.new_context(viewport=viewport, **context)) as window:
        page = window.new_page()
        seen = Visit(page)

        def refuse_outside(route: Any) -> None:
            seen.problems.append(f"outside request: {route.request.url}")
            route.abort()

        def dismiss(dialog: Any) -> None:
            seen.problems.append(f"dialog: {dialog.message}")
            dialog.dismiss()

        page.route(lambda asked: not asked.startswith((own, "data:", "blob:")), refuse_outside)
        page.on("dialog", dismiss)
        page.on("pageerror", lambda error: seen.problems.append(f"script error: {error}"))
        page.set_default_timeout(60_000)
        page.goto(url)
        yield seen


def tab_to(page: Any, selector: str, most: int = 80) -> None:
    """Press Tab until the focus is on such an element."""
    for _ in range(most):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def fits_a_phone(page: Any) -> bool:
    page.set_viewport_size({"width": 390, "height": 800})
    return bool(page.evaluate("document.documentElement.scrollWidth <= 390"))
