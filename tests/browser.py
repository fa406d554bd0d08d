"""Pages in a real Chromium, driven by Playwright."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")


@dataclass
class Visit:
    page: Any
    """Playwright's page."""
    problems: list[str] = field(default_factory=list)
    """Script errors, dialogs, and requests for anything outside the page's own origin."""


@contextmanager
def visit(target: str | Path, *, width: int = 1200, height: int = 900, **context: Any) -> Iterator[Visit]:
    """Open a URL or a file; `context` goes to Playwright's `new_context`. Not for use in async tests."""
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        (pytest.fail if os.environ.get("SPA_REQUIRE_CHROMIUM") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    url = target.resolve().as_uri() if isinstance(target, Path) else target
    own = url if isinstance(target, Path) else "/".join(url.split("/")[:3]) + "/"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        try:
            page = browser.new_context(viewport={"width": width, "height": height}, **context).new_page()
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
        finally:
            browser.close()
