"""The console in Chromium. Its requests go to the code that judges them in a playing lab."""

import json
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.experiment import Observer, simulate
from orchestrator.experiment.control_requests import outcome_of
from orchestrator.experiment.lab_server import DiscardingFolder
from orchestrator.labfile import load_lab
from orchestrator.model.playback import Controls, looped
from orchestrator.monitor.http_server import MetricsServer
from orchestrator.report.live_page import LivePage
from orchestrator.results.flow_stats import FlowStats, bin_centre_s
from orchestrator.results.history import RunHistory
from orchestrator.units import format_duration

SETTINGS = (
    "version=2",
    "topology={links: [{between: [A, B], members: 3}, [B, C], [C, B], [C, A]], sdn: all}",
    "traffic={demands: [{from: A, to: B, rate: 1Mbit}]}",
    "duration=1s",
)


class PausedLab(Observer):
    """A simulated lab whose clock moves only when a request comes."""

    def on_sample(self, recorder):
        self.history = recorder

    def start(self):
        self.planner = Planner(looped(self.history.lab))
        self.history.update_events(())
        self.controls = Controls()
        self.requests = []
        self.page = LivePage(self.history, "netns", open_ended=True, controls=self.shown_controls)

    def shown_controls(self):
        return {"load": self.controls.load, "strategy": self.controls.is_strategy_on}

    def submit(self, request):
        latest = self.history.latest
        now_s = latest.sample.end_s
        outcome = outcome_of(request, self.planner, self.history.lab.events, self.controls, now_s)
        self.requests.append(request)
        self.controls = outcome.controls
        self.history.lab = replace(self.history.lab, events=outcome.events)
        self.history.latest = replace(latest, sample=replace(latest.sample, end_s=now_s + 0.5))
        return outcome.message

    @property
    def failed(self):
        return sorted(k.id for k in self.history.lab.failed_at(self.history.latest.sample.end_s))


@pytest.fixture(scope="module")
def paused(tmp_path_factory):
    lab = PausedLab()
    simulate(load_lab("five-nodes", SETTINGS), tmp_path_factory.mktemp("paused") / "out", lab)
    return lab


@pytest.fixture
def lab(paused):
    paused.start()
    with closing(MetricsServer("127.0.0.1", 0)) as server:
        server.attach_run(paused.history, "netns", paused.page.pages)
        server.attach_controls("secret", paused.submit)
        paused.url = f"{server.origin}/"
        yield paused
        assert server.first_error is None


@contextmanager
def console(browser, url, **options):
    with browser.new_context(**options) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", errors.append)
        page.goto(url)
        expect(page.locator(".tile")).to_have_count(4)
        yield page
        assert errors == []


def test_a_link_a_member_and_a_node_are_failed_and_restored(browser, lab):
    with console(browser, f"{lab.url}#token=secret") as page:

        def press(action, then):
            page.click(f"#inspector {action}")
            expect(page.locator(f"#inspector {then}")).to_be_visible()
            return lab.failed

        fail, restore = "[data-action=fail-link]", "[data-action=restore-link]"
        page.click('[data-link="C--B"]')
        assert press(fail, restore) == ["C--B"], "the parallel link must stay up"
        assert press(restore, fail) == []

        page.click('[data-link="A--B"] [data-member="3"]')
        member = '[data-member="3"][data-action={}-member]'.format
        expect(page.locator(member("fail"))).to_be_focused()
        assert press(member("fail"), member("restore")) == ["A--B#3"]
        # The member was asleep, so no sample calls it failed.
        expect(page.locator('[data-link="A--B"] .failed')).to_have_attribute("data-member", "3")
        assert press(fail, restore) == ["A--B", "A--B#2", "A--B#3"]
        assert press(restore, fail) == []

        page.click("[data-node=C]")
        assert press("[data-action=fail-node]", "[data-action=restore-node]") == [
            "B--C",
            "C--A",
            "C--B",
        ]
        expect(page.locator("[data-node=C]")).to_have_attribute("data-state", "failed")
        page.click("#active [data-action=restore]")
        expect(page.locator("[data-node=C]")).not_to_have_attribute("data-state", "failed")
        assert lab.failed == []


def test_the_load_the_strategy_and_a_spike_between_the_chosen_nodes(browser, lab):
    with console(browser, f"{lab.url}#token=secret") as page:
        page.fill("#load", "40")
        page.click("#strategy")
        expect(page.locator("#message")).to_contain_text("strategy is off")
        assert lab.shown_controls() == {"load": 0.4, "strategy": False}
        page.click("#follow")
        page.click("[data-node=A]")
        page.click("[data-node=B]")
        expect(page.locator("#paths")).to_have_text("100%A → BFrom the plan in force.")
        page.click("#spike")
        expect(page.locator("#active")).to_have_text("spike of 3 times from A to B")
        assert lab.controls.load is None

        page.select_option("#path-to", label="C")
        page.click("#spike")
        expect(page.locator("#message.fail")).to_contain_text("there is no such demand")
        lab.submit({"strategy": True})
        expect(page.locator("#strategy")).to_be_checked()


def test_the_keyboard_and_a_finger_can_fail_a_link(browser, lab):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True}
    with console(browser, f"{lab.url}#token=secret", **phone) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.tap('[data-link="C--A"]')
        page.tap("[data-action=fail-link]")
        expect(page.locator("[data-action=restore-link]")).to_be_visible()
        assert lab.failed == ["C--A"]

        page.keyboard.press("Escape")
        expect(page.locator('[data-link="C--A"]')).to_be_focused()
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        expect(page.locator("[data-action=fail-link]")).to_be_visible()
        assert lab.failed == []
        page.keyboard.press("Escape")
        visited = set()
        for key in ("Left", "Up", "Right", "Right", "Down", "Left"):
            page.keyboard.press(f"Arrow{key}")
            visited.add(page.text_content(".map :focus > title"))
        assert len(visited) >= 3


def test_without_the_token_the_page_is_read_only(browser, lab):
    with console(browser, lab.url) as page:
        expect(page.locator("#message")).to_contain_text("Read-only")
        page.click('[data-link="C--A"]')
        expect(page.locator("#inspector")).to_contain_text("C → A")
        page.goto(f"{lab.url}#token=wrong")
        expect(page.locator("#message.fail")).to_contain_text("token")
        assert page.locator("[data-action]:visible").count() == 0
        assert all(page.is_disabled(name) for name in ("#load", "#strategy", "#spike", "#follow"))
        assert lab.requests == []
        page.goto(f"{lab.url}#token=secret")
        expect(page.locator("[data-action=fail-link]")).to_be_visible()


def test_a_controller_is_restored_and_the_reply_does_not_stay(browser, lab):
    lab.history.add_log_entry(LogEntry(1, "control", "a `new` controller has taken over"))
    lab.submit({"event": {"fail_controller": True}})
    with console(browser, f"{lab.url}#token=secret") as page:
        row = page.locator("#log tr", has=page.locator("code"))
        assert row.evaluate("row => getComputedStyle(row).display") == "table-row"
        page.click("#active [data-action=restore]")
        expect(page.locator("#message")).to_have_text("The failure of the controller is over.")
        for _ in range(10):
            lab.submit({})
        expect(page.locator("#message")).to_contain_text("Click a link")


def test_neither_the_card_nor_a_path_hides_a_failure(browser, lab):
    with console(
        browser, f"{lab.url}#token=secret", viewport={"width": 1440, "height": 900}
    ) as page:
        page.select_option("#path-from", label="A")
        page.select_option("#path-to", label="B")
        page.click('[data-link="C--B"]')
        expect(page.locator('[data-link="C--B"]')).to_have_css("opacity", "0.3")
        page.click("[data-action=fail-link]")
        expect(page.locator('[data-link="C--B"]')).to_have_css("opacity", "1")
        expect(page.locator(".map .arc.failed").first).to_have_css("opacity", "1")
        left, card, right = (page.locator(s).bounding_box() for s in (".map", "#inspector", "#log"))
        assert left["x"] + left["width"] <= card["x"] + 1 < right["x"] - card["width"]


def test_the_delay_at_the_top_is_that_of_the_last_ten_seconds(tmp_path):
    lab = PausedLab()
    simulate(load_lab("five-nodes", SETTINGS), tmp_path / "out", lab)
    history = RunHistory(Planner(lab.history.lab), DiscardingFolder(tmp_path))
    history.latest = lab.history.latest

    def tiles_after(intervals, delay_bin, packets):
        for interval in intervals:
            stats = FlowStats.empty(interval / 2, len(history.offered_load.flows))
            stats.delays[0, delay_bin] = packets
            history.add_flow_stats(stats)
        _, state = LivePage(history, "netns", open_ended=True).pages["/state"]
        return json.loads(state({}))["parts"]["tiles"]

    slow, fast = (format_duration(bin_centre_s(index)) for index in (500, 300))
    tiles_after([0], 500, 1000)
    assert slow in tiles_after(range(1, 20), 300, 1)
    tiles = tiles_after([20], 300, 1)
    assert fast in tiles
    assert slow not in tiles
