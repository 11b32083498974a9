"""Headless Chromium, for pages on loopback."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.tools import unavailable

_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")


def chromium_path():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    return path or unavailable("chromium is not on the PATH, and CHROMIUM does not name it")


@contextmanager
def open_page(url, width=1280, height=900, **options):
    """The page's `problems` gathers its script errors, and any request that leaves its own server."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET) as browser,
    ):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.problems = []
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on(
            "console",
            lambda line: (
                "Error" in line.text and "fetch" not in line.text and page.problems.append(line.text)
            ),
        )
        page.on("request", lambda request: request.url.startswith(url) or page.problems.append(request.url))
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        page.goto(url)
        yield page
