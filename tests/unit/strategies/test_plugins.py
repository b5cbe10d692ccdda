import re
import shutil
from pathlib import Path

import pytest

import orchestrator as wl
from orchestrator.labfile import pack_lab
from orchestrator.resources import file_bytes
from tests.support import ROOT, lab_from
from tests.unit.labs import EXAMPLE

EXAMPLE_LAB = ROOT / "examples/quiet-links.yml"
HEAD = "from orchestrator import OspfView, Plan, Strategy\n"
AWAKE = "return Plan(OspfView(self.network).routes(situation.demands))"


def strategy(name, body=AWAKE):
    return f"class {name}(Strategy):\n    def plan(self, situation):\n        {body}\n"


def lab_under(name, code):
    Path("mine.py").write_text(code)
    return wl.load_lab("five-nodes", {"strategy": name})


def test_the_example_is_short_and_saves_power_in_a_plan_and_a_simulation():
    assert len(EXAMPLE.read_text().splitlines()) < 40
    planned, result = wl.plan(EXAMPLE_LAB), wl.simulate(EXAMPLE_LAB)
    assert planned["power"]["saved"] > 0.05
    assert result["verdict"] == "pass"
    assert result["links_asleep_max"] == len(planned["links_asleep"])


def test_the_example_takes_its_options_and_goes_round_a_failure():
    assert not wl.plan(wl.load_lab(EXAMPLE_LAB, {"strategy.ceiling": "1%"}))["links_asleep"]
    with pytest.raises(wl.InputError, match="Did you mean 'ceiling'"):
        wl.load_lab(EXAMPLE_LAB, {"strategy.celing": "1%"})
    busiest = max(wl.plan(EXAMPLE_LAB)["arcs"], key=lambda arc: arc["load_bps"])
    failure = {"at": "1s", "fail_link": [busiest["from"], busiest["to"]]}
    (event,) = wl.simulate(wl.load_lab(EXAMPLE_LAB, {"events": [failure]}))["events"]
    assert event["recovered_s"] is not None


def test_a_class_is_chosen_by_name_and_travels_with_its_lab():
    lab = lab_under("mine.py:Second", HEAD + strategy("First", "1 / 0") + strategy("Second"))
    Path("far").mkdir()
    for name, content in pack_lab(lab).items():
        Path("far", name).write_bytes(file_bytes(content))
    Path("mine.py").unlink()
    assert wl.plan("far/lab.yml")["strategy"] == "Second"


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("other.py", "", "other.py: cannot be read"),
        ("mine.py", HEAD, "has no strategy"),
        ("mine.py", f"{HEAD}class A(Strategy): ...", "with a `plan`"),
        ("mine.py", HEAD + strategy("A") + strategy("B"), "holds A, B. Name one"),
        ("mine.py:C", HEAD + strategy("A"), "holds A. Name one"),
        ("mine.py", "\ndef f(:", "mine.py, line 2: SyntaxError"),
        ("mine.py", "\0", "mine.py: "),
        ("mine.py", "\nimport nothing_such", "mine.py, line 2: ModuleNotFoundError"),
        ("mine.py", "raise SystemExit(0)", "mine.py, line 1: SystemExit"),
        ("mine.py", HEAD + strategy("A") + "    Options = dict", "A.Options must"),
        ("mine.py", HEAD + strategy("A") + "    def __init__(self): ...", "mine.py: TypeError"),
        ("mine.py", HEAD + strategy("A", "1 / 0"), "mine.py, line 4: ZeroDivisionError"),
        ("mine.py", HEAD + strategy("A", "pass"), "returns no Plan. Check mine.py"),
        ("mine.py", HEAD + strategy("A", "return Plan(())"), "is not carried"),
    ],
)
def test_a_fault_in_the_users_file_is_an_input_error(name, code, message):
    with pytest.raises(wl.InputError, match=re.escape(message)):
        wl.plan(lab_under(name, code))


def test_an_installed_package_offers_strategies_by_name(monkeypatch, tmp_path):
    shutil.copy(EXAMPLE, "their_module.py")
    Path("theirs-1.dist-info").mkdir()
    Path("theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    Path("theirs-1.dist-info/entry_points.txt").write_text(
        "[wattlab.strategies]\nquiet = their_module:QuietLinks\n"
        "gone = no_such_module:A\nodd = their_module:wl\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert wl.plan(wl.load_lab("five-nodes", {"strategy": "quiet"}))["links_asleep"]
    errors = {"quite": "Did you mean 'quiet'", "gone": "no_such_module", "odd": "not a complete"}
    for name, message in errors.items():
        with pytest.raises(wl.InputError, match=message):
            wl.load_lab("five-nodes", {"strategy": name})


ADMIT = """import orchestrator as wl
class A(wl.FlowStrategy):
    def admit(self, placed, key, demand, now_s, failed):
        arcs = wl.OspfView(self.network{without}).path(*demand.pair)
        return {admitted}
    def improve(self, placed, now_s, failed):
        return {improved}
"""
PLACED = "{**placed, key: wl.Placed(wl.Route(*demand.pair, demand.rate_bps, arcs), now_s)}"


def arriving(without=", failed", admitted=PLACED, improved="placed", **keys):
    Path("mine.py").write_text(ADMIT.format(without=without, admitted=admitted, improved=improved))
    defaults = {
        "topology": {"links": [["A", "B"], ["B", "C"], ["A", "C"]], "capacity": "1G"},
        "traffic": {"arrivals": {"per_second": 2, "lasting": "2s"}},
    }
    return lab_from(strategy="mine.py", duration=10, **defaults | keys)


def test_a_sound_strategy_for_arriving_flows_goes_round_a_failure():
    lab = arriving(events=[{"at": 3, "fail_link": ["A", "B"]}])
    assert wl.simulate(lab)["flows"]["refused"] == 0


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"admitted": "1 / 0"}, "mine.py, line 5: ZeroDivisionError"),
        ({"improved": "1 / 0"}, "mine.py, line 7: ZeroDivisionError"),
        ({"improved": "None"}, "`improve`.*no Placement. Check mine.py"),
        ({"admitted": "{key: arcs}"}, "`admit`.*no Placement"),
        ({"admitted": "placed"}, "`admit`.*is left out"),
        ({"admitted": PLACED.replace("arcs)", "arcs * 2)")}, "is not a path"),
        ({"admitted": PLACED.replace("demand.rate_bps", "1")}, "other ends or another rate"),
        ({"topology": {"links": [["A", "B"]], "capacity": "15M"}}, "with a capacity of"),
        ({"without": "", "events": [{"at": 3, "fail_link": ["A", "B"]}]}, "which is down"),
    ],
)
def test_a_faulty_flow_placement_is_an_input_error(fault, message):
    with pytest.raises(wl.InputError, match=message):
        wl.simulate(arriving(**fault))


def test_a_fault_that_only_measured_flows_bring_out_names_its_line():
    Path("mine.py").write_text(
        "import orchestrator as wl\nclass A(wl.BundleStrategy):\n"
        "    def choose(self, members, rate_bps):\n"
        "        return members[0] if rate_bps == 1e9 / 256 else 1 / 0\n"
    )
    keys = {"strategy": "mine.py", "traffic.demands.0.rate": "1G", "duration": 1}
    with pytest.raises(wl.InputError, match=r"mine\.py, line 4: ZeroDivisionError"):
        wl.simulate(wl.load_lab("bundle-eee", keys))


@pytest.mark.parametrize(
    ("body", "message"), [("1 / 0", "line 6: ZeroDivisionError"), ("['Q']", "unknown node 'Q'")]
)
@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("place_switches", {"topology.sdn": "50%", "topology.placement": "strategy"}),
        ("place_controllers", {"topology.controllers": "auto"}),
    ],
)
def test_a_fault_in_placing_nodes_is_an_input_error(method, keys, body, message):
    placing = f"    def {method}(self, *_):\n        return {body}\n    in_band = None\n"
    Path("mine.py").write_text(HEAD + strategy("A") + placing)
    with pytest.raises(wl.InputError, match=message):
        wl.load_lab("five-nodes", {"strategy": "mine.py", **keys})


def test_a_plan_over_a_failed_link_is_an_error_and_not_a_fallback():
    Path("mine.py").write_text(HEAD + strategy("A"))
    keys = {"strategy": "mine.py", "events": [{"at": 1, "fail_link": ["A", "C"]}]}
    with pytest.raises(wl.InputError, match=r"A--C, which is down.*Check mine\.py"):
        wl.simulate(wl.load_lab("five-nodes", keys))


@pytest.mark.parametrize(
    ("base", "method"), [("BundleStrategy", "choose"), ("FlowStrategy", "admit")]
)
def test_options_extend_those_of_the_strategys_own_family(base, method):
    code = (
        f"import orchestrator as wl\nclass A(wl.{base}):\n    def {method}(self): ...\n"
        "    class Options(wl.{}):\n        extra: int = 1\n"
    )
    with pytest.raises(wl.InputError, match=re.escape(f"`class Options({base}.Options):`")):
        lab_under("mine.py", code.format("Conduct"))
    assert lab_under("mine.py", code.format(f"{base}.Options")).strategy_options.extra == 1


@pytest.mark.parametrize("option", ["idle_timeout", "wake_time", "tunnels"])
def test_an_option_may_share_its_name_with_one_of_another_family(option):
    options = f"    class Options(Strategy.Options):\n        {option}: list[str] = ['mine']\n"
    lab = lab_under("mine.py", HEAD + strategy("A") + options)
    assert wl.simulate(lab)["packets"]["lost"] == 0
    assert lab.idle_timeout_s == lab.wake_time_s == 0
