import json
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from orchestrator.experiment import Observer, simulate
from orchestrator.labfile import load_lab
from orchestrator.monitor.http_server import MetricsServer
from orchestrator.report import read_stored_result
from orchestrator.report.comparison import ComparedRun, Comparison
from orchestrator.report.live_page import LivePage
from tests.pages.conftest import EVIL, LABS
from tests.watching import visit


@pytest.mark.parametrize("name", ["bundles", "in-band", "flows"])
def test_the_report_of_each_family_shows_its_network(browser, simulated, name):
    result = json.loads((simulated(name) / "result.json").read_text())
    own = {"bundles": ".bar", "in-band": ".nodes .controller", "flows": ".nodes [data-state=off]"}[
        name
    ]
    with visit(browser, simulated(name) / "report.html") as page:
        assert page.text_content("#verdict") == result["verdict"]
        assert page.locator(".links .mark").count() == len(result["links"])
        assert page.locator(own).count()
        assert page.locator(".player").is_visible()


def test_the_slider_moves_the_map_and_the_report_carries_its_lab(browser, simulated):
    with visit(browser, simulated("hybrid") / "report.html") as page:
        page.fill("#time", "1")
        assert page.locator(".arcs .asleep").count() == 6
        assert page.locator(".arcs .failed").count() == 0
        page.fill("#time", "6")
        assert page.locator(".arcs .failed").count() == 2
        assert page.text_content("#moment").endswith("failure of link A--C")
        assert page.get_by_text("At 2.0 s: failure of link A--C").count() == 1
        page.click("#play")
        expect(page.locator(".arcs .failed")).to_have_count(0)
        with page.expect_download() as download:
            page.click("#lab")
        assert download.value.path().read_text() == (simulated("hybrid") / "lab.yml").read_text()


def test_names_are_escaped_in_the_report_and_the_comparison(browser, simulated):
    with visit(browser, simulated("names") / "report.html") as page:
        page.fill("#time", "3")
        assert EVIL in page.text_content("#moment")
        assert page.locator(".names text").all_text_contents()[:2] == ["<script>", "=1+1"]
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    comparison = Comparison([ComparedRun(EVIL, read_stored_result(simulated("names")))])
    Path("compare.html").write_text(comparison.html(Path()))
    with visit(browser, Path("compare.html")) as page:
        assert page.text_content("table a") == page.text_content(".label") == EVIL
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_names_are_escaped_on_the_live_page(browser):
    recorders = []

    class RecorderCollector(Observer):
        def on_sample(self, recorder):
            recorders.append(recorder)

    simulate(load_lab(LABS["names"][0], LABS["names"][1:]), Path("out"), RecorderCollector())
    with closing(MetricsServer("127.0.0.1", 0)) as endpoint:
        endpoint.attach_run(recorders[0], "netns", LivePage(recorders[0], "netns").pages)
        with visit(browser, f"{endpoint.origin}/") as page:
            expect(page.locator("#log")).to_contain_text(f"failure of node {EVIL} starts")
            assert page.locator(".names text").first.text_content() == "<script>"
            assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
