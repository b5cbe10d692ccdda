"""The map's frames, its layout and its routes, and the colours of good and bad news."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import orchestrator as wl
from orchestrator.control.decision_log import DecisionLog, LinkState
from orchestrator.control.event_log import LogEntry
from orchestrator.errors import InputError
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.plan import Plan
from orchestrator.report import plan_svg, read_stored_result, report_html
from orchestrator.report.clock import Stretch, WallClock
from orchestrator.report.event_list import event_rows
from orchestrator.report.headline_tiles import delay_tile, loss_tile, power_tile
from orchestrator.report.map_frames import map_frame, style_names
from orchestrator.report.map_layout import layout_nodes
from orchestrator.report.map_routes import route_log, stored_routes
from orchestrator.report.map_symbols import short_rate
from orchestrator.report.stored_result import LabDescription
from orchestrator.report.svg_plot import LinePlot, plot_svg
from orchestrator.report.time_charts import TimeRange, power_chart
from orchestrator.results.history import PowerRow

# The second member is listed from the other end.
LAG = Network(
    [Node("A"), Node("B")], [LinkSpec(*ends, 100.0, lag=1) for ends in ("AB", "BA", "AB")]
)


def test_a_lag_is_one_link_whose_load_is_that_of_its_awake_members():
    first, second, third = LAG.links
    loads, asleep = [80, 10, 10, 80, 0, 0], LAG.arcs_of(third)

    def styles(*arguments):
        frame = map_frame(LAG, loads, asleep, *arguments)
        return style_names(frame["lines"]), style_names(frame["marks"])

    assert styles() == (["load4", "load1"], ["load4", "load4", "asleep"])
    assert styles({}, LAG.arcs[:1]) == (["overloaded", "load1"], ["overloaded", "load4", "asleep"])
    assert styles({first: "failed", second: "draining"}) == (
        ["draining", "draining"],
        ["failed", "draining", "asleep"],
    )
    assert styles(dict.fromkeys(LAG.links, "failed"))[0] == ["failed", "failed"]


def test_links_that_change_together_share_a_row():
    entries = [LogEntry(1, "link", "", {"link": k.id, "state": "waking"}) for k in LAG.links[:2]]
    entries.append(LogEntry(2, "link", "", {"link": "A--B", "state": "awake"}))
    texts = [row.text for row in event_rows(LAG, entries)]
    assert texts == ["2 links waking: 2 members of A--B", "member 1 of A--B awake"]


def test_a_lag_whose_members_are_lost_one_by_one_fails_in_one_row():
    first, _, third = LAG.links
    log = DecisionLog(LAG, ())
    log.set_member_states(0, {third: LinkState.ASLEEP})
    log.add(0, "members", "the LAGs' members are as planned")
    log.add(0, "settled", "the plan is in force")
    for time_s, links in (1, [first]), (1.03, LAG.links), (5, []), (9, [first]):
        if links:
            log.add_failures(time_s, links)
        log.set_member_states(time_s, dict.fromkeys(links, LinkState.FAILED))
    entries = log.take_entries()
    assert entries[-1].text == "member 1 of A--B failed"
    assert [row.text for row in event_rows(LAG, entries)] == [
        "member 3 of A--B asleep",
        "alarm: A--B lost",
        "3 links failed: A--B",
        "3 links awake: A--B",
        "alarm: member 1 of A--B lost",
        "member 1 of A--B failed",
    ]


def test_a_tiny_delay_is_given_in_microseconds():
    assert delay_tile(8.08e-7, 2e-5)[1:3] == ("0.808 µs", "99% within 0.02 ms")


def test_a_distant_node_leaves_the_others_most_of_the_map():
    network = wl.load_lab("geant-desra").network
    points = dict(zip(network.names, layout_nodes(network, 860, 570, 110), strict=True))
    new_york = points.pop("ny1.ny")
    europe = np.array(list(points.values()))
    assert np.ptp(europe[:, 0]) > 0.75 * 860
    assert new_york[0] < europe[:, 0].min()
    assert points["pt1.pt"][0] < points["fr1.fr"][0] < points["pl1.pl"][0]
    assert points["se1.se"][1] < points["de1.de"][1] < points["gr1.gr"][1]


def test_control_characters_leave_svg_well_formed():
    name = "my\x1b[31m\x00\ufffe<b>"
    network = Network([Node(name), Node("B")], [LinkSpec(name, "B", 1e9)])
    for drawing in (
        plan_svg(network, Plan(()), name),
        plot_svg(LinePlot(name, name, {name: [(0, 1)]}, x_ticks=[(0, name)], note=name), name),
    ):
        texts = ElementTree.fromstring(drawing.encode()).itertext()
        assert "my\ufffd[31m\ufffd\ufffd<b>" in texts


@pytest.mark.parametrize(
    ("rate_bps", "text"), [(1.54e9, "1.5G"), (130.4e9, "130G"), (999.6e6, "1G"), (12, "12")]
)
def test_a_rate_label_is_short(rate_bps, text):
    assert short_rate(rate_bps) == text


def test_only_a_saving_is_green():
    assert [power_tile(watts, 100).tone for watts in (90, 100, 110)] == ["saved", "", "excess"]
    assert [loss_tile(10, lost).tone for lost in (0, 1)] == ["", "lost"]
    chart = power_chart(TimeRange(0, 1), [PowerRow(0, 110, 100)], 1, "ospf").html()
    heights = {
        area.get("class"): {point.split(",")[1] for point in area.get("points").split()}
        for area in ElementTree.fromstring(chart).iter("polygon")
    }
    assert (len(heights["area saved"]), len(heights["area excess"])) == (1, 2)


def test_the_clock_of_a_playing_lab_comes_round_again():
    day = WallClock((Stretch(0, 60, 0, 1440),), is_dated=False)
    assert [day.format(time_s) for time_s in (15, 75, 6030)] == ["06:00", "06:00", "12:00"]
    assert [stretch[:3] for stretch in day.between(45, 75)] == [(45, 60, 64800), (60, 75, 0)]
    assert WallClock((Stretch(0, 60, 0, 2880),), is_dated=False).format(45) == "day 2 12:00"


def test_the_routes_of_flows_follow_their_admission_and_their_end():
    lab = wl.load_lab("five-nodes")
    description = LabDescription.from_lab(lab, "netns")
    description = LabDescription(**vars(description) | {"routes_each_flow": True})
    index = {arc.id: arc.index for arc in lab.network.arcs}
    entries = [
        LogEntry(time_s, "flow", "", {"from": "A", "to": "C", "flow": number, "path": path})
        for time_s, number, path in ((1, 1, [*"AC"]), (2, 2, [*"ABC"]), (3, 1, None), (4, 2, None))
    ]
    (changes,) = route_log(description, entries)["routes"].values()
    assert changes == [
        [1, index["A->C"]],
        [2, [index["A->C"], 0.5], [index["A->B"], 0.5], [index["B->C"], 0.5]],
        [3, index["A->B"], index["B->C"]],
        [4],
    ]


def test_a_result_without_link_states_costs_or_plans_still_gives_a_report():
    wl.simulate(wl.load_lab("five-nodes", {"duration": "1s"}), "out")
    links, setting = Path("out/links.csv"), Path("out/setting.json")
    links.write_text("".join(f"{row.rpartition(',')[0]}\n" for row in links.read_text().split()))
    keys = json.loads(setting.read_text())
    setting.write_text(
        json.dumps({k: keys[k] for k in keys.keys() - {"costs", "max_paths", "clock"}})
    )
    stored = read_stored_result(Path("out"))
    assert report_html(stored).count('class="link" data-link') == 7
    assert stored_routes(stored)["routes"]

    Path("out/plans/001.json").write_text('{"routes": [{"arcs": ["X->Y"]}]}')
    with pytest.raises(InputError, match=r"001\.json: damaged: the network has no arc X->Y"):
        report_html(stored)
    shutil.rmtree("out/plans")
    assert stored_routes(stored)["routes"] == {}
