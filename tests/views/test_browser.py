"""Both pages, in a real browser."""

import time
from contextlib import closing

import pytest

from bench.storage.journal import Journal
from bench.storage.ownership import hold_run
from bench.storage.records import Progress
from tests.storage.runs import HEADER
from tests.support import ROOT, cellbench, wait_for
from tests.views.browser import CHROMIUM, chromium, watching
from tests.views.pages import MARKUP, write_marked_up_run

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on the PATH")
pytest.importorskip("playwright.sync_api")

LAST_VOLTAGE = "volts => document.querySelector('.js-plotly-plot')?.data[0].y.at(-1) === volts"
X_RANGE = "document.querySelector('.js-plotly-plot')._fullLayout.xaxis.range"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test on any error in the console, and on any request that leaves the page's own home."""
    errors, requests = [], []
    with closing(browser.new_page()) as page:
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert errors == []
    assert [url for url in requests if not url.removeprefix("blob:").startswith((requests[0], "null/"))] == []


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with watching(folder) as url:
        yield folder, url


def test_the_demos_report_draws_offline(page, tmp_path):
    assert cellbench("demo", "--out", tmp_path / "demo.h5", cwd=ROOT).returncode == 0
    page.goto((tmp_path / "demo.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    marks = page.eval_on_selector_all(
        ".plot", "plots => plots.map(p => [p.dataset.title, p.querySelectorAll('.js-line, .point').length])"
    )
    assert {"The whole run", "Nyquist", "Bode", "OCV curve", "Incremental capacity"} <= dict(marks).keys()
    assert all(count for _, count in marks)
    across, up = page.eval_on_selector(
        "[data-title=Nyquist]",
        "p => [p._fullLayout.xaxis, p._fullLayout.yaxis].map(a => a.l2p(1) - a.l2p(0))",
    )
    assert across == pytest.approx(-up, rel=0.01)
    page.hover("[data-title=Nyquist]")
    for kind in ("SVG", "PNG"):
        with page.expect_download() as download:
            page.click(f"[data-title=Nyquist] [data-title='Save as {kind}']")
        assert kind.encode() in download.value.path().read_bytes()[:9].upper()


def test_markup_is_shown_as_text_and_a_phone_needs_no_sideways_scrolling(page, served):
    folder, url = served
    write_marked_up_run(folder / "odd #1 & 50%.h5")
    (folder / "empty.h5").touch()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    page.get_by_text("It is empty").wait_for()
    page.get_by_text("odd #1 & 50%.h5").click()
    page.locator("[data-title=Nyquist] .legendtext", has_text=MARKUP).wait_for()
    assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_live_page_follows_a_run_and_keeps_a_zoom(page, served):
    folder, url = served

    def measure(seconds, volts):
        for second in seconds:
            journal.add_sample((second, volts, 0.1, 25.0, 0.5, 0, 0, 0))
        journal.commit(progress=Progress("charge", 0.5, 60, 1, time.time()))

    def wait_until_drawn(volts):
        page.get_by_text(f"{volts:.4f} V").wait_for()
        wait_for(lambda: page.evaluate(LAST_VOLTAGE, volts), "the plot to follow")

    with hold_run(folder / "live.h5"), closing(Journal.create(folder / "live.h5", HEADER)) as journal:
        measure(range(10), 3.5)
        page.goto(url)
        page.get_by_text("live.h5").click()
        wait_until_drawn(3.5)
        measure(range(10, 20), 3.6)
        wait_until_drawn(3.6)
        assert page.evaluate(X_RANGE)[1] >= 19
        box = page.locator(".nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 50, steps=3)
        page.mouse.up()
        zoomed = page.evaluate(X_RANGE)
        measure(range(20, 30), 3.7)
        wait_until_drawn(3.7)
        assert page.evaluate(X_RANGE) == zoomed and zoomed[1] < 10
        page.click("[data-title='Reset axes']")
        wait_for(lambda: page.evaluate(X_RANGE)[1] >= 29, "the zoom to be undone")
        measure(range(30, 40), 3.8)
        wait_until_drawn(3.8)
        assert page.evaluate(X_RANGE)[1] >= 39
    page.get_by_text("interrupted", exact=True).wait_for()
