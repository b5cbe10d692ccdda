"""Chassis, line cards, modules and supplies: their watts, their wake times and their lab keys."""

import itertools
import json
import math
import random
from dataclasses import replace

import pytest
import yaml

import orchestrator
from orchestrator.control.plan_json import plan_for_peak
from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab, load_power_profile
from orchestrator.model.network import LinkSpec, Network, Node, Role
from orchestrator.model.power_profile import PortProfile, PowerProfile
from orchestrator.power import baseline_watts, cards_asleep, network_watts
from orchestrator.power.savings import sleep_savings
from orchestrator.power.wake import longest_wake_time_s, wake_time_s
from orchestrator.report.energy_and_emissions import energy_report
from orchestrator.report.stored_result import LabDescription, read_stored_result
from orchestrator.routing.lag_loads import members_needed, spread_loads
from orchestrator.strategies.solvers.problem import LinearPowerCost

RELEASED = ["hp-5412zl", "ideal", "eee", "per-arc", "emma", "cisco-8201-32fh", "cisco-ncs-55a1-24h"]
BOX = {
    "name": "box",
    "node_w": 1000,
    "card_w": 100,
    "card_ports": 2,
    "port_idle_w": 1,
    "module_w": {"10G": 2, "100G": 10},
    "module_powers_off": True,
    "supply_efficiency": "50%",
    "port_wake_time": "3s",
    "card_wake_time": "20s",
}
LAG = {"between": ["A", "B"], "capacity": "100G", "members": 4}


@pytest.fixture
def write_lab(tmp_path):
    def write(topology, **keys):
        demands = [{"from": "A", "to": "B", "rate": "1G"}]
        document = {"topology": topology, "power": BOX, "traffic": {"demands": demands}} | keys
        path = tmp_path / "lab.yml"
        path.write_text(yaml.safe_dump(document))
        return path

    return write


def arcs_of(network, links):
    return frozenset(arc for link in links for arc in network.arcs_of(link))


def idle_watts(lab, links_asleep=()):
    network = lab.network
    return network_watts(lab.power, network, arcs_of(network, links_asleep), no_loads(network))


def no_loads(network):
    return [0.0] * len(network.arcs)


def random_profile(rng):
    keys = ("node_w", "router_asleep_w", "port_asleep_w", "module_w", "pj_per_bit", "card_asleep_w")
    return PowerProfile(
        name="random",
        **{key: rng.uniform(0, 5) for key in keys},
        router_awake_w=rng.uniform(5, 9),
        port_idle_w=rng.uniform(5, 9),
        port_full_w=rng.uniform(9, 20),
        card_w=rng.uniform(5, 500),
        card_ports=rng.choice([1, 2, 3, None]),
        module_powers_off=rng.random() < 0.5,
        nodes_sleep=rng.random() < 0.5,
        counts_edge=rng.random() < 0.7,
        supply_efficiency=rng.uniform(0.5, 1),
        eee=rng.choice([None, None, {}]),
    )


def random_network(rng, *, own_hardware):
    """Return a ring with chords and LAGs, and every kind of node."""
    nodes = [
        Node(name, role, hosts=rng.choice([0, 0, 1]), managed=role is Role.OSPF and name < "C")
        for name, role in zip("ABCDE", rng.choices(list(Role), [2, 3, 1], k=5), strict=True)
    ]
    links = []
    for a, b in ["AB", "BC", "CD", "DE", "EA", *rng.sample(["AC", "BD", "CE"], 2)]:
        for _ in range(rng.choice([1, 1, 3])):
            link = LinkSpec(*rng.sample([a, b], 2), rng.choice([1e10, 1e11]), lag="lag")
            if own_hardware and rng.random() < 0.3:
                power = PortProfile(module_w=rng.uniform(0, 20), pj_per_bit=rng.uniform(0, 9))
                link = replace(link, power=power, cards=(rng.choice([None, 1, 4]), None))
            links.append(link)
    if own_hardware:
        nodes = [replace(node, power=rng.choice([None, random_profile(rng)])) for node in nodes]
    return Network(nodes, links)


def released_watts(profile, network, asleep, loads):
    """The formula of the first release. It is frozen: do not make it follow the product."""
    edge = {node.name for node in network.nodes if node.hosts}
    left_out = set() if profile.counts_edge or len(edge) == len(network.nodes) else edge
    obeys = {node.name for node in network.nodes if node.role != "ospf" or node.managed}
    terms = []
    for arc in (arc for arc in network.arcs if arc.source not in left_out):
        if arc in asleep:
            router = profile.router_asleep_w if arc.source in obeys else profile.router_awake_w
            terms += [router, profile.port_asleep_w]
            continue
        bps = loads[arc.index]
        u, p = min(1, bps / arc.link.capacity_bps), bps / 8000
        port = (1 - u) * profile.port_idle_w + u * profile.port_full_w
        if eee := profile.eee:
            t = math.exp(-p * eee.sleep_time) / p if p else None
            in_lpi = t / (t + eee.sleep_time + eee.wake_time) if p else 1
            port = profile.port_full_w * (1 - (1 - eee.idle_share) * (1 - u) * in_lpi)
        terms += [profile.router_awake_w, port]
        terms += [bps * profile.pj_per_bit / 1e12, p * profile.nj_per_packet / 1e9]
    for node in (node for node in network.nodes if node.name not in left_out):
        is_unused = all(a in asleep for a in network.arcs if node.name in (a.source, a.target))
        if not (profile.nodes_sleep and node.role == "sdn" and not node.hosts and is_unused):
            terms.append(profile.node_w)
    return math.fsum(terms)


@pytest.mark.parametrize("name", RELEASED)
def test_released_profiles_give_the_released_watts(name):
    profile = load_power_profile(name)
    rng = random.Random(name)
    for share_asleep in [0, 0.5, 0.95] * 10:
        network = random_network(rng, own_hardware=False)
        asleep = {arc for arc in network.arcs if rng.random() < share_asleep}
        loads = [rng.choice([0, 0.01, 0.6, 1.2]) * arc.capacity_bps for arc in network.arcs]
        expected = released_watts(profile, network, asleep, loads)
        assert network_watts(profile, network, asleep, loads) == pytest.approx(expected, rel=1e-13)
        assert longest_wake_time_s(profile, network) == 0
        assert cards_asleep(profile, network, asleep) is None


def test_sleep_savings_add_up_to_the_formula():
    rng = random.Random(1)
    groups_asleep = 0
    for _ in range(100):
        network, profile = random_network(rng, own_hardware=True), random_profile(rng)
        savings = sleep_savings(profile, network)
        asleep = {arc for arc in network.arcs if rng.random() < 0.8}
        groups = [watts for arcs, watts in savings.groups if arcs <= asleep]
        groups_asleep += len(groups)
        saved_w = sum(savings.arc_w[arc.index] for arc in asleep) + sum(groups)
        awake_w = network_watts(profile, network, (), no_loads(network))
        watts = network_watts(profile, network, list(asleep), no_loads(network))
        assert watts == pytest.approx(awake_w - saved_w)
    assert groups_asleep > 100


def test_the_solvers_cost_never_exceeds_the_physical_power():
    rng = random.Random(2)
    for _ in range(100):
        network, profile = random_network(rng, own_hardware=True), random_profile(rng)
        logical = network.logical
        cost = LinearPowerCost(profile, logical, 1000)
        asleep = rng.sample(logical.links[1:], 3)
        arcs = arcs_of(logical, asleep)
        if any(arcs.issuperset(logical.arcs_from(name)) for name in logical.names):
            continue
        loads = [0 if arc in arcs else rng.uniform(0, 1e10) for arc in logical.arcs]
        down = set(network.members_of(*asleep))
        for members in network.lags.values():
            down |= set(members) - set(members_needed(members, 1e10, 0, survives_loss=False))
        watts = network_watts(
            profile, network, arcs_of(network, down), spread_loads(network, loads, down)
        )
        load_w = sum(w * load for w, load in zip(cost.w_per_bps, loads, strict=True))
        assert cost.idle_w - cost.saved_w(arcs) <= cost.idle_w_with(arcs) + 1e-9
        assert cost.idle_w_with(arcs) + load_w <= watts + 1e-9


def test_a_card_sleeps_with_its_last_port_and_only_where_orders_are_taken(write_lab):
    lab = load_lab(write_lab({"links": [LAG], "sdn": "none", "managed": ["A"]}, strategy="ospf"))
    links = lab.network.links
    awake_w = 2 * (1000 + 2 * 100 + 4 * (1 + 10)) / 0.5
    assert idle_watts(lab) == awake_w
    # Both ports go down, but only the managed router powers off its module.
    member_w = (2 * 1 + 10) / 0.5
    assert idle_watts(lab, links[1:3]) == awake_w - 2 * member_w
    assert idle_watts(lab, links[2:]) == awake_w - 2 * member_w - 100 / 0.5
    asleep = arcs_of(lab.network, links[2:])
    baseline_w = baseline_watts(
        lab.power, lab.network, no_loads(lab.network), None, asleep, links[2:]
    )
    assert baseline_w == awake_w - 2 * member_w
    one_way = {arc for arc in lab.network.arcs if arc.source == "A"}
    assert cards_asleep(lab.power, lab.network, one_way) == 0


def test_hosts_keep_their_card_on_and_a_module_may_stay_powered(write_lab):
    topology = {"nodes": [{"name": "A", "hosts": 1}, "B"], "links": [LAG | {"members": 2}]}
    lab = load_lab(write_lab(topology), ["power.module_powers_off=false"])
    assert idle_watts(lab) == (2000 + 3 * 100 + 4 * 11) / 0.5
    assert idle_watts(lab, lab.network.links) == (2000 + 100 + 4 * 10) / 0.5


@pytest.mark.parametrize(("speed", "watts"), [(1e9, 2), (1e10, 2), (4e10, 10), (4e11, 10)])
def test_a_link_has_the_slowest_module_that_is_fast_enough(speed, watts):
    assert PowerProfile(**BOX).module_watts(speed) == watts


def test_the_members_that_sleep_first_share_cards(write_lab):
    links = [
        {"between": ["A", b], "capacity": capacity, "lag": "lag"}
        for b in "BC"
        for capacity in ("10G", "100G")
    ]
    lab = load_lab(write_lab({"links": links}))
    plan, document = plan_for_peak(lab)
    assert {link.capacity_bps for link in plan.asleep} == {1e10}
    assert document["cards_asleep"] == 1
    assert any("line cards" in note for note in lab.assumptions)


def test_a_sleeping_card_and_the_slower_end_decide_the_wake_time(write_lab):
    nodes = ["A", {"name": "B", "power": {"port_wake_time": "5s", "card_wake_time": "1s"}}]
    coherent = {
        "between": ["B", "A"],
        "power": {"port_wake_time": "60s"},
        "cards": {"A": 1, "B": 1},
    }
    lab = load_lab(write_lab({"nodes": nodes, "links": [LAG, coherent]}))
    network = lab.network

    def wake_s(index, *others):
        asleep = arcs_of(network, [network.links[i] for i in (index, *others)])
        return wake_time_s(lab.power, network, asleep, network.links[index])

    assert wake_s(1) == 5
    assert wake_s(1, 2) == 20 + 3
    assert wake_s(4, 1, 2) == 60
    assert longest_wake_time_s(lab.power, network.logical) == 20 + 60


def test_hardware_of_a_generated_topology_survives_dumping_and_storing(write_lab, tmp_path):
    ring = {"generate": {"kind": "ring", "nodes": 3}}
    a, b, c = load_lab(write_lab(ring, traffic={})).network.names
    hardware = [
        {"nodes": [a], "power": "cisco-ncs-5504"},
        {"nodes": c, "power": {"node_w": 500}},
        {"between": [b, a], "power": {"module_w": {"10G": 21}}, "cards": {a: [1, 3], b: 2}},
        {"between": [b, c], "power": "per-arc"},
    ]
    topology = ring | {"bundles": [{"between": [a, b], "members": 2}], "hardware": hardware}
    lab = load_lab(write_lab(topology, traffic={}))
    at_a = (687 + 2 * 504 + 2 * 21 + 1.5) / 0.934
    at_b = (1000 + 2 * 100 + 2 * (1 + 21) + 1) / 0.5
    at_c = (500 + 100 + 1 + (1 + 2)) / 0.5
    assert idle_watts(lab) == pytest.approx(at_a + at_b + at_c)

    (tmp_path / "dumped.yml").write_text(dump_lab(lab))
    reloaded = load_lab(tmp_path / "dumped.yml")
    assert yaml.safe_load(dump_lab(reloaded)) == yaml.safe_load(dump_lab(lab))
    setting = json.dumps(LabDescription.from_lab(lab, "simulation").to_json())
    for copy in reloaded, LabDescription.from_json(json.loads(setting)):
        for asleep in (), lab.network.links[1:2]:
            same = [copy.network.links[link.index] for link in asleep]
            assert idle_watts(copy, same) == idle_watts(lab, asleep)


def test_a_result_counts_cards_and_another_profile_replaces_all_equipment(write_lab, tmp_path):
    topology = {
        "nodes": ["A", {"name": "B", "power": {"node_w": 3000}}],
        "links": [
            LAG | {"cards": {"A": [1, 2, 3, 3], "B": [1, 1, 1, 1]}, "power": {"module_w": 5}}
        ],
    }
    path = write_lab(topology, power=BOX | {"card_ports": 4}, duration="5s")
    assert not any("line cards" in note for note in load_lab(path).assumptions)
    orchestrator.simulate(path, out=tmp_path / "out")
    stored = read_stored_result(tmp_path / "out")
    assert stored.result["cards_asleep_max"] == 2
    assert stored.power[-1].watts == pytest.approx((4000 + 2 * 100 + 2 * 6) / 0.5)
    last = energy_report(stored, load_power_profile("cisco-ncs-5504")).rows[-1]
    assert last.watts == pytest.approx((2 * 687 + 2 * 504 + 2 * 4) / 0.934)
    assert last.baseline_watts == pytest.approx((2 * 687 + 4 * 504 + 8 * 4) / 0.934)


def test_single_keys_of_a_profile_can_be_changed(write_lab, tmp_path):
    shipped = load_power_profile("cisco-ncs-5504")
    changes = {"based_on": "cisco-ncs-5504", "card_wake_time": "2s"}
    (tmp_path / "quick.yml").write_text(yaml.safe_dump(changes))
    expected = shipped.model_dump() | {"card_wake_time": 2, "name": "cisco-ncs-5504 (modified)"}
    for power, overrides in [
        (changes, []),
        ("quick.yml", []),
        ("cisco-ncs-5504", ["power.card_wake_time=2s"]),
        ("ideal", ["power=cisco-ncs-5504", "power.card_wake_time=2s"]),
    ]:
        lab = load_lab(write_lab({"links": [LAG]}, power=power), overrides)
        assert lab.power.model_dump() == expected
    path = write_lab({"links": [LAG]}, power="ideal")
    assert load_lab(path, ["power.node_w=5", "power.name=new"]).power.router_awake_w == 0


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("topology.links.0.cards={C: 1}", "cards.C: this is no end of the link"),
        ("topology.links.0.cards={A: [1, 2]}", "one for each member, of which there are 4"),
        ("topology.links.0.cards={A: 0}", "greater than or equal to 1"),
        ("topology.links.0.cards={A: 1}", "4 ports on card 1 of A, but a card of box has 2"),
        ("topology.links.0.power={card_w: 1}", "power.card_w: unknown key"),
        ("topology.hardware=[{nodes: [Z], power: ideal}]", "unknown node 'Z'"),
        ("topology.hardware=[{nodes: [A], power: idael}]", "hardware.0.power: no profile"),
        ("topology.hardware=[{power: ideal}]", "either `nodes` or `between`"),
        ("topology.hardware=[{nodes: [A], cards: {A: 1}}]", "Give it with `between`"),
        ("power.supply_efficiency=0", "supply_efficiency: it must be greater than 0"),
        ("power.module_w={10: 1.5, 100: 4}", "module_w: give each speed with its unit"),
        ("power.module_w={fast: 1}", "module_w: 'fast' is not a rate"),
        ("power.card_asleep_w=101", "`card_asleep_w` is above `card_w`"),
        ("power.based_on=[ideal]", "based_on: give the name or the path"),
        ("power=loop.yml", "loop.yml is based on itself"),
    ],
)
def test_bad_hardware_is_refused(write_lab, tmp_path, monkeypatch, override, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop.yml").write_text("based_on: loop.yml")
    with pytest.raises(InputError) as error:
        load_lab(write_lab({"links": [LAG]}), [override])
    assert message in str(error.value)


@pytest.mark.parametrize("strategy", ["guarded", "senator-exact"])
def test_exact_plans_match_exhaustive_search_over_cards(write_lab, strategy):
    pairs = [list(pair) for pair in itertools.combinations("ABCD", 2)]
    lab = load_lab(write_lab({"links": pairs}, strategy=strategy))
    # Three of the six links can sleep, unless they are all those of one node.
    watts = [
        idle_watts(lab, asleep)
        for asleep in itertools.combinations(lab.network.links, 3)
        if not set.intersection(*({link.a, link.b} for link in asleep))
    ]
    _, document = plan_for_peak(lab)
    assert min(watts) < max(watts)
    assert document["power"]["watts"] == min(watts)
    assert document["facts"]["optimal"]
    assert document["facts"]["bound_watts"] == pytest.approx(min(watts), rel=1e-4)
