import json
import math
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from orchestrator.deploy.lab_dir import LABS_DIR
from orchestrator.linux.procfs import Process, terminate_processes
from tests.live.support import LiveLab, fetch, require_runtime, until
from tests.support import ROOT, wattlab, wattlab_json
from tests.watching import (
    answers,
    chromium,
    promtool,
    query,
    require_prometheus,
    stored_prometheus,
    values,
    visit,
)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    require_prometheus()
    # With no engine to be found, no test pulls Grafana's image.
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/no-engine")
    with LiveLab(require_runtime("netns"), tmp_path) as lab:
        yield lab


def attendants(lab):
    records = (LABS_DIR / lab.name / "attendants").glob("*.stat")
    return {path.stem: Process.from_stat_file(path) for path in records}


def dashboard_queries(name):
    for path in (ROOT / "grafana/dashboards").glob("*.json"):
        dashboard = json.loads(path.read_text())
        targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
        for target in targets + dashboard["annotations"]["list"]:
            yield target["expr"].replace("$lab", name).replace("$__rate_interval", "4s")


def test_a_monitored_run_on_netns_feeds_every_panel_and_the_live_page(lab):
    bundle = "topology.links.0={between: [A, B], members: 2}"
    failure = "events=[{at: 1s, fail_link: [C, E]}]"
    cards = "power={based_on: cisco-ncs-5504, card_wake_time: 0s}"
    lab.start("five-nodes", "duration=10min", bundle, failure, cards, options=["--monitor"])
    lab.reach(0)
    prometheus = re.search(r"Prometheus is at (http://127\.0\.0\.1:\d+)", lab.log.read_text())[1]
    assert "Going on without Grafana: it needs Docker" in lab.log.read_text()
    started = attendants(lab)

    waiting = set(dashboard_queries(lab.name))
    assert len(waiting) > 30

    def all_gave_data():
        waiting.difference_update(
            [text for text in waiting if any(map(math.isfinite, values(prometheus, text)))]
        )
        return not waiting

    try:
        until(all_gave_data, 30)
    finally:
        assert waiting == set()
    (topology,) = (text for text in dashboard_queries(lab.name) if "strokedasharray" in text)
    edges = {edge["metric"]["id"]: edge["metric"] for edge in query(prometheus, topology)}
    assert len(edges) == 7  # The LAG is one edge.
    assert (edges["C--E"]["source"], edges["C--E"]["color"]) == ("C", "#ff2e7e")
    assert until(lambda: values(prometheus, 'ALERTS{alertname="WattlabLinkFailed"}')) == [1]
    with fetch(f"{lab.origin}/metrics") as reply:
        promtool("check", "metrics", text=reply.read().decode())

    with chromium() as browser, visit(browser, f"{lab.origin}/") as page:
        expect(page.locator(".arcs .failed")).to_have_count(2)
        expect(page.locator("#log")).to_contain_text("failure of link C--E starts")
        expect(page.locator("#charts polyline")).to_have_count(3)
        lab.process.terminate()
        expect(page.locator("#status")).to_have_text("over")

    result = lab.finish(status=130)
    assert not started["prometheus"].is_alive()
    with stored_prometheus(lab.out / "prometheus") as stored:
        for what in ("sent", "received", "lost"):
            total = values(stored, f"sum(wattlab_packets_{what}_total)")
            assert total == [result["packets"][what]]
        delayed = values(stored, "sum(wattlab_packet_delay_seconds_count)")
        assert delayed == [result["packets"]["received"]]
        watts = values(stored, "wattlab_energy_joules_total / wattlab_elapsed_seconds")
        assert watts == [pytest.approx(result["power"]["watts"])]


def test_a_lab_that_is_up_on_netns_is_monitored_until_it_is_cleaned_away(lab):
    addresses = wattlab_json("up", *lab.arguments("five-nodes"), "--monitor")["addresses"]
    assert all(address.startswith("http://127.0.0.1:") for address in addresses.values())
    assert addresses["page"] in wattlab("ls").stdout
    prometheus, started = addresses["prometheus"], attendants(lab)
    until(lambda: values(prometheus, "wattlab_links_asleep") == [3], 40)
    assert values(prometheus, "wattlab_power_watts < wattlab_baseline_power_watts")
    assert values(prometheus, "min(wattlab_ospf_neighbours) > 0")

    with fetch(f"{addresses['page']}state") as reply:
        assert json.load(reply)["frame"]["arcs"].count(-1) == 6

    # What `kill -9` leaves of an `up` that had not yet let go: a home whose owner is dead.
    terminate_processes([started["sampler"]])
    record = Path(LABS_DIR, lab.name, "lab.json")
    record.write_text(
        json.dumps(json.loads(record.read_text()) | {"owner": vars(started["sampler"])})
    )
    assert lab.name in wattlab_json("clean")["removed"]
    assert not any(process.is_alive() for process in started.values())
    assert not answers(f"{prometheus}/-/ready")
