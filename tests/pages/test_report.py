import json
import os
import pty
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.experiment import simulate
from orchestrator.experiment.compare import labs_to_compare
from orchestrator.labfile import load_lab, load_power_profile
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.report import read_stored_result, report_html
from orchestrator.report.comparison import Comparison, compared_runs
from orchestrator.report.energy_and_emissions import energy_report
from orchestrator.report.map_frames import FAILED, MapAnimation
from orchestrator.report.map_layout import layout_nodes
from tests.pages.conftest import LABS
from tests.support import WATTLAB, rows, sets, wattlab, wattlab_json


@pytest.fixture
def folder(simulated):
    return shutil.copytree(simulated("hybrid"), Path("copy"))


def test_a_report_is_rebuilt_as_it_was_first_written(folder):
    assert report_html(read_stored_result(folder)) == (folder / "report.html").read_text()


def test_a_killed_run_gives_a_report_of_what_it_measured(folder):
    for name in ("result.json", "delays.csv", "report.html"):
        (folder / name).unlink()
    for name in ("links.csv", "power.csv", "packets.csv", "events.jsonl"):
        os.truncate(folder / name, (folder / name).stat().st_size * 2 // 3)
    output = wattlab("report", folder).stdout
    assert re.search(r"Measured +6(\.5)? s of 10 s", output)
    assert "UNFINISHED" in output
    page = (folder / "report.html").read_text()
    assert 'class="map"' in page
    assert "At 2.0 s: failure of link A--C" in page
    with pytest.raises(InputError, match="never finished"):
        Comparison(compared_runs([read_stored_result(folder)]))


def test_a_run_killed_before_its_first_sample_gives_a_report(folder):
    for path in (folder / "result.json", *folder.glob("*.csv")):
        path.unlink()
    assert "Run it again" in report_html(read_stored_result(folder))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("result.json", "{"),
        ("result.json", "{}"),
        ("setting.json", "[]"),
        ("power.csv", "time_s,watts,baseline_watts\n0,nan,1\n"),
        ("links.csv", "state\n" * 99),
        ("events.jsonl", '{"time_s": 1}\n'),
    ],
)
def test_a_damaged_file_is_named(folder, name, content):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=rf"copy/{name}.*damaged.*run the lab again"):
        report_html(read_stored_result(folder))


def test_a_long_run_keeps_its_shortest_failure_in_a_small_report(folder):
    (folder / "result.json").unlink()
    header, *lines = (folder / "links.csv").read_text().splitlines(keepends=True)
    calm = "".join(lines[:14])
    broken = calm.replace("awake", "failed", 1)
    (folder / "links.csv").write_text(header + calm * 2001 + broken + calm * 1998)
    power = "".join(f"{n / 2},{100 + n % 7},120\n" for n in range(4000))
    (folder / "power.csv").write_text(f"time_s,watts,baseline_watts\n{power}")
    stored = read_stored_result(folder)
    frames = MapAnimation(stored).frames
    assert len(frames) <= 600
    assert sum(FAILED in frame["arcs"] for frame in frames) == 1
    assert len(report_html(stored)) < 200_000


@pytest.mark.parametrize("name", ["hybrid", "in-band", "flows", "bundles"])
def test_recomputing_power_under_a_profile_equals_running_with_it(simulated, name):
    source, *overrides = LABS[name]
    lab = load_lab(source, [*overrides, "power=cisco-ncs-55a1-24h"])
    direct = simulate(lab, Path("direct"))["power"]
    figures = energy_report(
        read_stored_result(simulated(name)), load_power_profile(lab.power.name)
    ).figures
    for key in ("watts", "baseline_watts", "saved"):
        assert figures[key] == pytest.approx(direct[key], rel=1e-6, abs=1e-7)


def test_energy_and_emissions_under_a_users_profile(folder):
    Path("mine.yml").write_text("name: mine\nnode_w: 200\n")
    power = wattlab_json("report", folder, "--power", "mine.yml", "--grid-intensity", 300)["power"]
    assert power["run"]["kwh"] == pytest.approx(5 * 200 * 10 / 3.6e6)
    assert (power["year"]["kwh"], power["year"]["co2_kg"]) == pytest.approx((8760, 2628))
    assert "2,628 kg" in (folder / "report.html").read_text()


def test_compare_runs_each_strategy_and_also_accepts_result_folders():
    strategies = "ospf,senator,shutdown=fast"
    ospf, senator = wattlab_json("compare", "five-nodes", "--strategy", strategies, "--out", "a")[
        "results"
    ]
    assert (ospf["verdict"], senator["name"]) == ("fail", "senator,shutdown=fast")
    assert ospf["saved"] == pytest.approx(0, abs=1e-6)
    result = json.loads(Path(senator["folder"], "result.json").read_text())
    assert senator["saved"] == pytest.approx(result["power"]["saved"], rel=1e-4)
    output = wattlab("compare", ospf["folder"], senator["folder"], "--out", "b").stdout
    assert [line.split()[0] for line in output.splitlines()[:3]] == ["Strategy", "ospf", "senator"]
    assert 'href="../a/1-ospf/report.html"' in Path("b/compare.html").read_text()


def test_compare_warns_of_unlike_results_and_refuses_another_family(simulated):
    results = [read_stored_result(simulated(name)) for name in ("hybrid", "flows")]
    assert "differ in profile: hp-5412zl, emma" in " ".join(
        Comparison(compared_runs(results)).warnings
    )
    with pytest.raises(InputError, match=r"--strategy greedy: .*Try ospf, senator"):
        labs_to_compare(
            "five-nodes",
            ["topology.links.0={between: [A, B], members: 2}", "topology.sdn=all"],
            ["greedy"],
        )


def test_a_plan_is_drawn_with_names_as_text(simulated):
    plan = wattlab_json("plan", simulated("names") / "lab.yml", "--svg", "plan.svg")
    drawing = ElementTree.parse("plan.svg")
    assert {"<script>", "=1+1"} <= {text.text for text in drawing.findall(".//{*}text")}
    assert not drawing.findall(".//{*}script")
    assert len(drawing.findall(".//{*}g[@class='arcs']/{*}g")) == len(plan["arcs"])
    assert "'=1+1" in {row["from"] for row in rows(simulated("names") / "links.csv")}


@pytest.mark.parametrize("position", [None, (1.0, 1.0)])
def test_no_node_hides_another_on_the_map(position):
    leaves = [Node(f"L{number}", position=position) for number in range(20)]
    nodes = [Node("hub", position=position and (0.0, 0.0)), *leaves]
    points = layout_nodes(
        Network(nodes, [LinkSpec("hub", n.name, 1e9) for n in leaves]), 900, 500, 90
    )
    distances = np.linalg.norm(points[:, None] - points, axis=2) + 1e3 * np.eye(len(points))
    assert distances.min() > 40


def test_a_terminal_gets_a_panel_and_its_cursor_back():
    ours, theirs = pty.openpty()
    command = [*WATTLAB, "simulate", "five-nodes", *sets(*LABS["hybrid"][1:])]
    variables, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=variables):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    for text in (b" of 10 s", b"Power saved", b"failure of link A--C starts", b"A--C failed"):
        assert text in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")
