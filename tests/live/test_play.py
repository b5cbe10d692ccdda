"""A lab that plays on, driven from its console in Chromium and from the command line."""

import json
import re
import stat
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request

import pytest
from playwright.sync_api import expect

from orchestrator.deploy.lab_dir import LABS_DIR
from tests.live.support import LiveLab, fetch, until
from tests.support import WATTLAB, wattlab, wattlab_json
from tests.watching import chromium

pytestmark = pytest.mark.slow

SETTINGS = ("duration=2s", "strategy.shutdown=fast", "events=[{at: 1s, fail_node: E}]")
# Notes what the page shows, with the time on the lab's clock of the sample that it shows.
WATCH_PAGE = """() => {
  window.seen = [];
  setInterval(() => seen.push({
    time_s: shownTime,
    is_failed: Boolean(document.querySelector("#active button")),
    tiles: document.querySelector("#tiles").textContent,
  }), 20);
}"""


def start(lab, *options):
    arguments = lab.arguments("five-nodes", *SETTINGS)
    lab.addresses = wattlab_json("up", *arguments, "--metrics-port=0", *options)["addresses"]


@pytest.fixture(scope="class")
def playing(runtime, tmp_path_factory):
    with LiveLab(runtime, tmp_path_factory.mktemp("playing")) as lab:
        start(lab, "--play")
        lab.token = lab.addresses["console"].partition("#token=")[2]
        yield lab


def get(lab, path):
    with fetch(lab.addresses["page"] + path) as reply:
        return reply.read().decode()


def metric(lab, name):
    found = re.findall(rf"^wattlab_{name}{{.*}} (\S+)$", get(lab, "metrics"), re.M)
    return sum(map(float, found))


def post(lab, body, **headers):
    headers["Content-Type"] = "application/json"
    try:
        request = Request(lab.addresses["page"] + "control", json.dumps(body).encode(), headers)
        with fetch(request) as reply:
            return reply.status
    except HTTPError as error:
        with error:
            return error.code


def inject(lab, *words, status=0):
    done = wattlab("inject", lab.name, *words, status=status)
    return done.stdout + done.stderr


def lost_in(tiles):
    return int(re.search(r"Packets lost.*?%\s*([\d,]+) of", tiles, re.S)[1].replace(",", ""))


class TestAPlayingLab:
    def test_it_goes_round_without_its_events_and_reports_what_a_run_does(self, playing):
        until(lambda: metric(playing, "elapsed_seconds") > 4.5)
        sent = metric(playing, "packets_sent_total")
        until(lambda: metric(playing, "packets_sent_total") > sent)
        assert metric(playing, "events_total") == 0
        for name in ("packet_delay_seconds_count", "controller_round_trip_seconds_count"):
            assert metric(playing, name) > 0
        assert metric(playing, "switch_rules") > 0

    def test_a_request_without_the_token_or_from_another_origin_changes_nothing(self, playing):
        bearer = f"Bearer {playing.token}"
        for body in ({"strategy": False}, {"event": {"fail_node": "E"}}):
            assert post(playing, body) == post(playing, body, Authorization="Bearer x") == 401
            assert post(playing, body, Authorization=bearer, Origin="http://other.example") == 403
            assert post(playing, body, Authorization=bearer, Host="other.example") == 403
        assert "Nothing to restore" in inject(playing, "restore", "E")
        assert json.loads(get(playing, "state"))["controls"] == {"load": None, "strategy": True}

    def test_a_link_is_failed_and_restored_by_clicking(self, playing):
        with chromium() as browser:
            page = browser.new_page()
            page.goto(playing.addresses["console"])
            # D's other link sleeps, so D is cut off until that has woken.
            used, spare = (page.locator(f'[data-link="{link}"]') for link in ("C--D", "D--A"))
            expect(spare).to_have_attribute("data-state", "asleep")
            page.evaluate(WATCH_PAGE)
            used.click()
            page.click("#inspector [data-action=fail-link]")
            expect(used).to_have_attribute("data-state", "failed")

            def seen_until_loss():
                seen = [view for view in page.evaluate("seen") if view["is_failed"]]
                first = next((i for i, view in enumerate(seen) if lost_in(view["tiles"])), None)
                return first is not None and seen[: first + 1]

            seen = until(seen_until_loss, 30)
            # The first view is of a sample up to 0.5 s after the failure. A slow browser may
            # skip samples, so judge by the last one that still showed no loss.
            assert all(view["time_s"] - seen[0]["time_s"] < 1.25 for view in seen[:-1])
            expect(spare).to_have_attribute("data-state", "awake")
            expect(page.locator("#log")).to_contain_text("failure of link C--D starts")
            assert metric(playing, "events_total") == 1
            assert metric(playing, "packets_lost_total") > 0

            page.click("#inspector [data-action=restore-link]")
            expect(used).to_have_attribute("data-state", "awake")
            expect(spare).to_have_attribute("data-state", "asleep")

    def test_inject_turns_the_strategy_off_and_sets_the_load(self, playing):
        inject(playing, "strategy", "off")
        until(lambda: metric(playing, "links_asleep") == 0)
        inject(playing, "load", "0%")
        until(lambda: metric(playing, "arc_load_bytes_per_second") == 0)
        assert json.loads(get(playing, "state"))["controls"] == {"load": 0, "strategy": False}
        inject(playing, "strategy", "on")
        until(lambda: metric(playing, "links_asleep") > 0)

    def test_only_root_can_find_the_token(self, playing):
        (listed,) = [entry for entry in wattlab_json("ls") if entry["name"] == playing.name]
        assert (listed["playing"], listed["addresses"]) == (True, playing.addresses)
        assert not any(playing.token in get(playing, path) for path in ("", "state", "metrics"))
        files = (path for path in (LABS_DIR / playing.name).rglob("*") if path.is_file())
        holders = {}
        for path in (*files, *Path("/proc").glob("[0-9]*/cmdline")):
            with suppress(OSError):
                if playing.token.encode() in path.read_bytes():
                    holders[path.name] = stat.S_IMODE(path.stat().st_mode)
        assert holders == {"lab.json": 0o600, "orders.json": 0o600}

    def test_it_says_why_it_has_stopped(self, playing):
        playing.sh("tester", "kill $(cat /run/pids/tester)")
        until(lambda: "has stopped playing. tester" in wattlab("ls").stdout)
        assert "has stopped playing" in inject(playing, "load", "50%", status=3)


def test_a_lab_that_is_only_up_has_no_controls_but_shows_loss_during_a_spike(netns_lab):
    start(netns_lab)
    assert post(netns_lab, {}) == 404
    assert "--play" in inject(netns_lab, "strategy", "off", status=2)
    assert "Nothing to restore" in inject(netns_lab, "restore", "A")
    spike = ["inject", netns_lab.name, "spike", "A", "C", "--factor=5", "--for=600s"]
    # The command ends when the lab is removed.
    netns_lab.process = subprocess.Popen([*WATTLAB, *spike], stderr=subprocess.DEVNULL)
    until(lambda: metric(netns_lab, "packets_lost_total") > 0, 60)
