"""Headless Chromium, and ways to read what a page shows."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import Error, expect, sync_playwright

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
_PATIENCE_MS = 30_000
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
_DATASETS = """canvas => Chart.getChart(canvas).data.datasets.map(set => ({
    type: set.type, style: set.pointStyle, fill: set.fill, dash: set.borderDash,
    colour: set.borderColor,
    x: set.data.map(point => point.x), y: set.data.map(point => point.y)}))"""


def program(name):
    """The path of a program that a test needs. Debian keeps servers off a user's PATH."""
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


def find_chromium():
    return next(filter(None, map(shutil.which, _PROGRAMS)), None)


@contextmanager
def chromium():
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)


def watch(page):
    """The list to which the page's errors, warnings and message boxes will be added."""
    complaints = []

    def hear(message):
        if message.type in ("error", "warning"):
            complaints.append(message.text)

    page.on("console", hear)
    page.on("pageerror", lambda error: complaints.append(error.stack or str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    return complaints


def leave(page):
    """Go to a blank page, even if this one is about to reload itself."""
    try:
        page.goto("about:blank")
    except Error:
        page.goto("about:blank")


def drawn(page):
    """Wait until every chart that fetches its numbers has been drawn."""
    expect(page.locator("[data-source]:not([aria-busy=false])")).to_have_count(0)
    expect(page.locator(".broken")).to_have_count(0)
    return page


def canvas(page, name, index=0):
    return page.locator(f"[data-canvas={name}]").nth(index)


def datasets(page, name, index=0, **wanted):
    """What the named canvas draws, leaving out empty datasets and those unlike `wanted`."""
    found = canvas(page, name, index).evaluate(_DATASETS)
    return [each for each in found if each["x"] and wanted.items() <= each.items()]


def scale_types(page, name):
    return canvas(page, name).evaluate("c => ['x', 'y'].map(n => Chart.getChart(c).scales[n].type)")


def axis_titles(page, name, index=0):
    found = canvas(page, name, index)
    return found.evaluate(
        "c => ['x', 'y'].map(n => Chart.getChart(c).options.scales[n].title.text)"
    )


def overflows(page):
    """Whether the page scrolls sideways."""
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
