import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from orchestrator.deploy import host_commands
from orchestrator.errors import HostError
from orchestrator.experiment import run
from orchestrator.labfile import load_lab
from tests.support import DATA, sets, wattlab, wattlab_json
from tests.unit.labs import CASES, lab_with_one_demand


def test_inspect():
    read = wattlab_json("inspect", DATA / "triangle.txt")
    assert (read["nodes"], read["links"], read["total_demand"]) == (3, 3, 3.75)
    assert any("Repeated demands" in warning for warning in read["warnings"])
    assert "2.5 Gbit/s to 10 Gbit/s" in wattlab("inspect", DATA / "triangle.txt").stdout


def test_a_plans_loads_are_the_sum_of_its_routes():
    plan = wattlab_json("plan", "atlanta-senator")
    assert (plan["format"], plan["strategy"], len(plan["routes"])) == (1, "senator", 210)
    assert plan["planning_s"] > 0
    for arc in plan["arcs"]:
        carried = sum(route["rate_bps"] for route in plan["routes"] if arc["id"] in route["arcs"])
        assert arc["load_bps"] == pytest.approx(carried)
        assert arc["awake"] or not carried


def test_plan_takes_a_bare_topology_and_a_strategy():
    assert "Asleep       none" in wattlab("plan", "topozoo/Abilene", "--strategy", "ospf").stdout


def test_simulate_prints_the_result_that_it_stores():
    result = wattlab_json("simulate", "five-nodes", "--out", "out")
    assert result == json.loads(Path("out/result.json").read_text())


def test_a_failed_expectation_is_status_1():
    done = wattlab("simulate", "five-nodes", *sets("expect.power_saved=>= 90%"), status=1)
    assert "NOT MET" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["atlanta-senater"], "Did you mean 'atlanta-senator'?"),
        (["missing.yml"], "missing.yml: no such file"),
        (["five-nodes", *sets("topology.sdn=[Q]")], "unknown node 'Q'"),
        (["five-nodes", *sets("traffic.load=900%")], "cannot be routed"),
        (["five-nodes", "--runtime", "netsn"], "Did you mean 'netns'?"),
    ],
)
def test_bad_input_is_status_2_and_makes_nothing(arguments, words):
    assert words in wattlab_json("run", *arguments, status=2)["error"]
    assert not list(Path().iterdir())


def test_an_earlier_result_is_never_overwritten():
    Path("out").mkdir()
    Path("out/result.json").write_text("mine")
    wattlab("simulate", "five-nodes", "--out", "out", status=2)
    assert Path("out/result.json").read_text() == "mine"


def test_without_root_or_frr_the_error_gives_a_hint(monkeypatch):
    real_which = host_commands.which
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(
        host_commands, "which", lambda name: None if "ospfd" in name else real_which(name)
    )
    with pytest.raises(HostError, match=r"(?s)with sudo.*ospfd not found.*scripts/setup") as error:
        run(load_lab("five-nodes"), runtime="netns")
    assert error.value.exit_status == 3
    assert not list(Path().iterdir())


def test_help_loads_no_heavy_library():
    code = "import sys, orchestrator.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "jinja2", "os_ken"} & set(loaded)


def test_plan_prints_the_warning():
    lab_with_one_demand("senator", "9.5G")
    last_line = wattlab("plan", "lab.yml").stdout.splitlines()[-1]
    assert last_line.startswith("Warning")
    assert "`max_utilisation: 90%`" in last_line


def test_validate_accepts_the_unicode_less_or_equal_sign_and_gives_warnings():
    (expectation,) = load_lab(CASES / "exp-le.yml").expectations
    assert (expectation.met_by(0.01), expectation.met_by(0.011)) == (True, False)
    fine, loose = wattlab_json("validate", CASES / "exp-le.yml", CASES / "exp-loss1.yml")["labs"]
    assert (fine["warnings"], len(loose["warnings"])) == ([], 1)


def test_a_strategy_that_prints_does_not_corrupt_the_json_output():
    code = (CASES / "crash.py").read_text().replace("if situation.failed", "if print('hello')")
    Path("chatty.py").write_text(code)
    result = wattlab_json("simulate", CASES / "exp-le.yml", "--set", "strategy=chatty.py")
    assert result["verdict"] == "pass"


def test_report_refuses_to_overwrite_result_json():
    wattlab("simulate", CASES / "exp-le.yml", "--out", "out")
    wattlab("report", "out", "--out", "out/result.json", status=2)
    assert json.loads(Path("out/result.json").read_text())["verdict"] == "pass"
