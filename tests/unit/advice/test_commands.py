"""The printed commands: their order, their way back, their rehearsal, and other vendors' forms."""

import asyncio
import itertools
import re
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest

from orchestrator import InputError, advise, load_lab, simulate
from orchestrator.drivers.frr.driver import FrrDriver
from orchestrator.model.network import LinkSpec, Network
from orchestrator.model.state import NetworkState
from orchestrator.simulation.routers import SimulatedRouters
from tests.support import ROOT, events, rows
from tests.unit.advice.support import LEVELS, LINKS, printed_commands, read_steps, small_lab

RING = [(*ends, 10) for ends in itertools.pairwise("aefbgchda")]
RING += [("a", "c", 7), ("b", "d", 12), ("e", "h", 9)]
"""Its chords need several cost steps."""


def ring_lab(**keys):
    links = [{"between": [a, b], "capacity": "10G", "cost": [c, c + 1]} for a, b, c in RING]
    return small_lab(links=links, **keys)


class TypedRouters:
    """Routers that understand the printed commands, and whose ports are numbered as links come."""

    def __init__(self):
        self.ports = {}
        for a, b, cost in RING:
            for source, target, own in (a, b, cost), (b, a, cost + 1):
                number = 1 + sum(router == source for router, _ in self.ports)
                port = {"to": target, "cost": own, "passive": False, "shutdown": False}
                self.ports[source, f"eth{number}"] = port

    def next_hops(self):
        down = [{r, p["to"]} for (r, _), p in self.ports.items() if p["passive"] or p["shutdown"]]
        graph = nx.DiGraph()
        for (router, _), port in self.ports.items():
            if {router, port["to"]} not in down:
                graph.add_edge(router, port["to"], weight=port["cost"])
        far = dict(nx.all_pairs_dijkstra_path_length(graph))
        edges = graph.edges(data="weight")
        return {t: {(a, b) for a, b, w in edges if w + far[b][t] == far[a][t]} for t in graph}

    def type(self, path):
        """Take the steps. No mixture of next hops may loop, and only a cost may move traffic."""
        for step in read_steps(path):
            before = self.next_hops()
            for router, lines in step.items():
                for line in lines:
                    words = line.split()
                    if words[0] == "interface":
                        port = self.ports[router, words[1]]
                    elif "cost" in words:
                        port["cost"] = int(words[-1])
                    elif words[-1] in ("passive", "shutdown"):
                        port[words[-1]] = words[0] != "no"
            after = self.next_hops()
            for target, hops in before.items():
                assert nx.is_directed_acyclic_graph(nx.DiGraph(list(hops | after[target])))
            assert before == after or "cost" in str(step)
        return {frozenset((r, p["to"])) for (r, _), p in self.ports.items() if p["shutdown"]}


def test_the_commands_never_loop_and_every_way_back_restores_the_routers():
    advice = advise(ring_lab(), "out")
    night, day = advice["windows"]
    assert len(night["links_asleep"]) > len(day["links_asleep"]) > 0
    for window, other in (night, day), (day, night):
        routers = TypedRouters()
        own, next_ = Path("out", window["commands"]), Path("out", other["commands"])
        asleep = {frozenset(name.split("--")) for name in window["links_asleep"]}
        assert routers.type(own / "setup.txt") == asleep
        settled = str(routers.ports)
        assert len(routers.type(next_ / "change.txt")) == len(other["links_asleep"])
        routers.type(next_ / "undo.txt")
        assert str(routers.ports) == settled
        routers.type(own / "wake-all.txt")
        assert routers.ports == TypedRouters().ports


def test_each_routers_file_has_its_part_of_the_whole():
    folder = Path("out", advise(ring_lab(), "out")["windows"][0]["commands"])
    whole = read_steps(folder / "setup.txt")
    for router in {router for step in whole for router in step}:
        own = [{router: step[router]} for step in whole if router in step]
        assert read_steps(folder / f"setup/{router}.txt") == own


@pytest.fixture
def applied_states(monkeypatch):
    states = []
    advance = SimulatedRouters.advance

    def record(self, now_s, desired, lags):
        if not states or desired != states[-1]:
            states.append(desired)
        return advance(self, now_s, desired, lags)

    monkeypatch.setattr(SimulatedRouters, "advance", record)
    return states


def test_the_rehearsal_makes_the_frr_driver_send_the_printed_commands_in_order(applied_states):
    advice = advise(ring_lab(), "out")
    lab = load_lab("out/rehearsal.yml")
    result = simulate(lab, "run")
    assert result["verdict"] == "pass"
    assert result["events"][0]["event"] == f"failure of {advice['rehearsal']['failure']}"
    assert result["events"][0]["lost"] == result["packets"]["lost"] > 0
    assert result["load"]["max_utilisation"] >= advice["rehearsal"]["max_utilisation"] - 0.01

    driver = FrrDriver(lab, asyncio.Event(), 1)
    sent = []
    for state in [NetworkState(), *applied_states]:
        step = {}
        for name, router in driver._sessions.items():
            wanted = driver._config_for(router, state)
            router.configure(wanted)
            if request := router._change_request():
                step[name] = request["ospf"] + request.get("vtysh", [])
            router.config |= wanted.interfaces
            for port in router.node.link_ports:
                router.interfaces[port.veth] = {"asleep": port.number in wanted.ports_asleep}
        sent.append(step)
    assert [step for step in sent[1:] if step] == printed_commands(Path("out"), advice)


def test_the_rehearsal_shuts_the_members_of_lags_and_waits_for_their_hardware():
    links = [{"between": [a, b], "capacity": "3G", "members": 4, "cost": c} for a, b, c in LINKS]
    power = {"name": "slow", "port_idle_w": 10, "port_wake_time": "1s"}
    advice = advise(small_lab(links=links, power=power), "out")
    result = simulate("out/rehearsal.yml", "run")
    assert result["verdict"] == "pass"
    assert result["links_asleep_max"] == max(len(w["links_asleep"]) for w in advice["windows"]) > 4
    starts_s = [change.at_s for change in load_lab("out/rehearsal.yml").runbook]
    raised = [e["time_s"] for e in events(Path("run")) if "no shutdown" in e["text"]]
    assert raised
    assert all(time_s - max(s for s in starts_s if s < time_s) >= 1 for time_s in raised)


def test_a_rehearsal_fails_if_a_step_cannot_be_taken_or_loses_packets():
    advise(small_lab(), "out")
    never_back = {"events": [{"at": 5, "fail_link": ["a", "c"]}]}
    assert simulate(load_lab("out/rehearsal.yml", never_back))["runbook"]["steps_left"] > 0
    careless = {"strategy.changes": [{"at": 1, "steps": [{"shutdown": ["a--b"]}]}], "events": []}
    result = simulate(load_lab("out/rehearsal.yml", careless))
    assert result["runbook"]["lost_outside_events"] > 0
    assert result["verdict"] == "fail"


def test_a_new_controller_goes_on_where_the_last_one_stopped(applied_states):
    advise(ring_lab(), "out")
    simulate(load_lab("out/rehearsal.yml", {"events": []}))
    undisturbed = applied_states[:]
    applied_states.clear()
    failure = {"events": [{"at": 1.25, "for": 0.5, "fail_controller": True}]}
    assert simulate(load_lab("out/rehearsal.yml", failure))["runbook"]["steps_left"] == 0
    assert applied_states == undisturbed


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"shutdown": ["a--z"]}, "unknown link 'a--z'"),
        ({"cost": {"a->b": 0}}, "cost"),
        ({"passive": ["a--b"], "shutdown": ["a--b"]}, "exactly one of"),
    ],
)
def test_a_bad_step_is_refused_at_its_line(step, message):
    with pytest.raises(InputError, match=rf"lab.yml, line \d+.*{message}"):
        small_lab(strategy={"name": "runbook", "changes": [{"at": 1, "steps": [step]}]})


def with_interfaces(name):
    lab = small_lab()
    specs = [LinkSpec(a, b, 1e10, c, interfaces=(f"xe-{b}.0", f"xe-{a}.0")) for a, b, c in LINKS]
    specs[-1] = replace(specs[-1], interfaces=(name, "xe-0/0/1.0"))
    specs = [replace(spec, area="0.0.0.0") for spec in specs]
    return replace(lab, network=Network(lab.network.nodes, specs, 64))


def test_a_template_gives_another_vendors_commands_with_the_operators_names():
    advice = advise(
        with_interfaces("et-1/0/2.0"), "out", template=ROOT / "examples/operator/junos.j2"
    )
    lines = Path("out/commands/0000-0800/change/a.txt").read_text().splitlines()
    assert [line for line in lines if line.startswith("set")][-2:] == [
        "set protocols ospf area 0.0.0.0 interface et-1/0/2.0 passive",
        "set interfaces et-1/0/2 disable",
    ]
    assert lines[0].startswith("# ")
    assert advice["warnings"] == []


@pytest.mark.parametrize("name", ["eth1\nno router ospf", "eth1; reload", "eth1 vrf x", "eth?"])
def test_an_interfaces_name_cannot_become_a_command(name):
    with pytest.raises(InputError, match="cannot stand in a command"):
        advise(with_interfaces(name), "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n{{ router.__class__.__mro__ }}", "t.j2, line 2: .*unsafe"),
        ("{% include 'lab.yml' %}", "t.j2, line 1: no loader"),
        ("x\n\n{{ ruoter }}", "t.j2, line 3: 'ruoter' is undefined"),
        ("{% if %}", "t.j2, line 1"),
        ("{{ 'x' if action == 'cost' else '' }}", "no command for the action `passive`"),
    ],
)
def test_a_bad_template_is_refused_before_anything_is_written(text, message):
    Path("t.j2").write_text(text)
    with pytest.raises(InputError, match=message):
        advise(small_lab(), "out", template="t.j2")
    assert not Path("out").exists()


def test_a_routers_name_stays_text_everywhere():
    names = {"a": "=1+{{7*7}}", "b": "b", "c": "../<script>x", "d": "d"}
    links = [{"between": [names[a], names[b]], "capacity": "10G", "cost": c} for a, b, c in LINKS]
    demands = [{"from": names["a"], "to": end, "rate": "1G"} for end in "bd"]
    lab = small_lab(
        links=links, traffic={"demands": demands, "profile": LEVELS * 2, "interval": "2h"}
    )
    Path("t.j2").write_text("on {{ router }}")
    advice = advise(lab, "out", template="t.j2", price=1, currency="<i>")
    files = list(Path("out/commands").glob("*/setup/*"))
    assert sorted(path.name for path in files) == ["1-7-7.txt", "script-x.txt"]
    assert any(f"\non {names['a']}\n" in path.read_text() for path in files)
    page = Path("out/report.html").read_text()
    assert not re.search(r"<script|<i>|(src|href)=.https?:", page)
    assert all(Path("out", link).exists() for link in re.findall(r'<a href="([^"]+)"', page))
    assert rows(Path("out/links.csv"))[0]["link"] == f"'{advice['links'][0]['id']}"
    assert load_lab("out/rehearsal.yml").network.names == lab.network.names
