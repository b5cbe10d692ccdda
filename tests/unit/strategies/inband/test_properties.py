"""Every in-band strategy on seeded random multigraphs."""

import itertools
import json
import math
import random
from collections import Counter
from dataclasses import replace
from functools import cache

import networkx as nx
import pytest

from orchestrator.cli.plan import inband_lines
from orchestrator.control.plan_statistics import inband_statistics
from orchestrator.errors import NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.model.demand import Demand
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.plan import max_utilisation
from orchestrator.routing.verify import plan_violations
from orchestrator.strategies import Situation, strategy_for
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.inband.graph import (
    InBandGraph,
    cheapest_bounded_path,
    min_bottleneck_path,
    paths_by_hop_count,
)
from orchestrator.strategies.inband.ilp import CutModel, FlowModel
from tests.unit.generators import IN_BAND

CONTROL_BPS = 1.7e6
ONLINE = [name for name, kind in IN_BAND.items() if kind.is_online]


@cache
def any_lab():
    return load_lab("topozoo/Abilene")


def strategy_on(network, name, **options):
    chosen = IN_BAND[name].Options.model_validate(options)
    return strategy_for(replace(any_lab(), network=network, strategy=name, strategy_options=chosen))


def random_case(seed, max_switches=7, max_controllers=3, max_demands=14, top_bps=6e7):
    """Connected switches, controllers that hang on them, and further links anywhere."""
    rng = random.Random(seed)
    switches = [f"s{i}" for i in range(rng.randint(2, max_switches))]
    controllers = [f"c{i}" for i in range(rng.randint(1, max_controllers))]
    ends = [(rng.choice(switches[:i]), switches[i]) for i in range(1, len(switches))]
    ends += [(controller, rng.choice(switches)) for controller in controllers]
    ends += [rng.sample(switches + controllers, 2) for _ in range(rng.randint(1, len(ends)))]
    links = [
        LinkSpec(a, b, rng.choice([1e9, 1e9, 2e9]), delay_s=rng.randint(0, 5) / 1e3)
        for a, b in ends
    ]
    network = Network(map(Node, switches + controllers), links).with_controllers(controllers)
    pairs = list(itertools.permutations(switches, 2))
    pairs = rng.sample(pairs, min(len(pairs), rng.randint(1, max_demands)))
    return network, tuple(Demand(*pair, rng.uniform(0.3, 1) * top_bps) for pair in pairs)


def checked_plan(strategy, demands, failed=frozenset(), in_force=None):
    plan = strategy.plan(Situation(demands, failed, in_force))
    assert list(plan_violations(strategy.network, demands, plan, failed)) == []
    assert max_utilisation(strategy.network, plan.routes) <= strategy.limits.max_utilisation + 1e-6
    return plan


def simple_paths(network, source, target, failed=()):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.names)
    for arc in network.arcs:
        if arc.link not in failed and arc.source not in set(network.controllers) - {source}:
            graph.add_edge(arc.source, arc.target, key=arc)
    found = nx.all_simple_edge_paths(graph, source, target)
    return [tuple(arc for _, _, arc in path) for path in found]


def delay_s(path):
    return sum(arc.link.delay_s for arc in path)


@pytest.mark.parametrize("name", IN_BAND)
def test_plans_hold_before_during_and_after_a_failure(name):
    for seed in range(30):
        network, demands = random_case(seed)
        strategy = strategy_on(network, name)
        failed = frozenset(random.Random(seed).sample(network.links, 1 + seed % 2))
        before = checked_plan(strategy, demands)
        during = checked_plan(strategy, demands, failed, before)
        checked_plan(strategy, demands, in_force=during)
        checked_plan(strategy, demands, failed)

        share = math.ceil(len(network.sdn) / len(network.controllers))
        assert max(Counter(before.facts["association"].values()).values()) <= share
        for switch, controller in before.facts["association"].items():
            if simple_paths(network, switch, controller, failed):
                assert during.facts["association"][switch] == controller
        for route in before.routes:
            if failed.isdisjoint(arc.link for arc in route.arcs):
                assert route in during.routes or (route.kind == "data" and name not in ONLINE)

        figures = inband_statistics(network, during, failed)
        assert json.loads(json.dumps([figures, during.facts])) == [figures, during.facts]
        assert all(text for _, text in inband_lines(figures))


@pytest.mark.parametrize("name", ONLINE)
def test_demands_one_by_one_only_add_routes_and_end_as_if_known_at_once(name):
    for seed in range(15):
        network, demands = random_case(seed)
        strategy = strategy_on(network, name)
        plan = checked_plan(strategy, ())
        for known in range(1, len(demands) + 1):
            earlier, plan = plan, checked_plan(strategy, demands[:known], in_force=plan)
            assert plan.routes[:-1] == earlier.routes
            newcomer = strategy_on(network, name)
            assert checked_plan(newcomer, demands[:known], in_force=earlier) == plan
        assert plan == checked_plan(strategy_on(network, name), demands)


def test_the_exact_model_is_never_beaten():
    for seed in range(24):
        network, demands = random_case(seed, max_demands=10, top_bps=6e7 if seed % 2 else 4e8)
        failed = frozenset(network.links[-1:] if seed % 3 == 0 else ())
        asleep = {}
        for name in IN_BAND:
            try:
                plan = checked_plan(strategy_on(network, name), demands, failed)
            except NoPlanError:
                asleep[name] = -1
            else:
                asleep[name] = len(plan.arcs_asleep)
                assert plan.facts.get("optimal", True)
        assert asleep["inband-exact"] == max(asleep.values())


def fewest_arcs_by_brute_force(network, demands, delay_bound):
    """Over every balanced association and every choice of paths."""
    best = math.inf

    def extend(flows, loads):
        nonlocal best
        if len(loads) >= best:
            return
        if not flows:
            best = len(loads)
            return
        (rate_bps, paths), *rest = flows
        for path in paths:
            after = loads | {arc: loads.get(arc, 0) + rate_bps for arc in path}
            if all(after[arc] <= 0.9 * arc.capacity_bps for arc in path):
                extend(rest, after)

    @cache
    def allowed(pair):
        paths = simple_paths(network, *pair)
        longest_s = delay_bound * min(map(delay_s, paths)) if delay_bound else math.inf
        return [path for path in paths if delay_s(path) <= longest_s + 1e-12]

    switches, controllers = sorted(network.sdn), network.controllers
    for owners in itertools.product(controllers, repeat=len(switches)):
        if max(Counter(owners).values()) <= math.ceil(len(switches) / len(controllers)):
            pairs = [*zip(switches, owners, strict=True), *zip(owners, switches, strict=True)]
            pairs += itertools.permutations(controllers, 2)
            flows = [(demand.rate_bps, allowed(demand.pair)) for demand in demands]
            extend(flows + [(CONTROL_BPS, allowed(pair)) for pair in pairs], {})
    return best


def test_the_exact_model_matches_brute_force():
    endings = set()
    for seed in range(75):
        network, demands = random_case(seed, 4, 2, 6, top_bps=8e8)
        bound = (None, None, 1.5)[seed % 3]
        fewest = fewest_arcs_by_brute_force(network, demands, bound)
        strategy = strategy_on(network, "inband-exact", delay_bound=bound)
        if fewest == math.inf:
            with pytest.raises(NoPlanError, match="no routing of the flows"):
                strategy.plan(Situation(demands))
            endings.add("no plan")
        else:
            plan = checked_plan(strategy, demands)
            assert len(network.arcs) - len(plan.arcs_asleep) == plan.facts["bound"] == fewest
            endings.add(plan.facts["ended_by"])
            by_flows = plan_of_the_full_model(strategy, demands)
            assert list(plan_violations(network, demands, by_flows)) == []
            assert len(by_flows.arcs_asleep) == len(plan.arcs_asleep)
    assert endings >= {"cuts", "split flows", "no plan"}


def plan_of_the_full_model(strategy, demands):
    """The search seldom gets this far on a tiny network, so it is asked directly."""
    model = CutModel(*strategy.start_partial_plan(Situation(demands)))
    flows = FlowModel(model)
    return flows.partial_plan_in(model.solve(Deadline(math.inf))).as_plan()


def test_demands_that_would_fit_only_if_split_take_the_full_model():
    links = [LinkSpec(*ends, 1e9) for ends in ("ab", "ab", "ab")]
    links += [LinkSpec(*ends, 1e10) for ends in ("xa", "ya", "ac")]
    network = Network(map(Node, "abxyc"), links).with_controllers(["c"])
    demands = tuple(Demand(source, "b", 5.5e8) for source in "axy")
    plan = checked_plan(strategy_on(network, "inband-exact"), demands)
    assert (plan.facts["ended_by"], plan.facts["optimal"]) == ("flows", True)
    assert plan.facts["bound"] == fewest_arcs_by_brute_force(network, demands, None) == 10


@pytest.mark.parametrize("name", ["desra", "inband-exact"])
def test_no_route_breaks_the_delay_bound(name):
    for seed in range(15):
        network, demands = random_case(seed)
        strategy = strategy_on(network, name, delay_bound=1.3)
        detoured = checked_plan(strategy, demands, frozenset(network.links[:1]))
        for route in checked_plan(strategy, demands, in_force=detoured).routes:
            least_s = min(map(delay_s, simple_paths(network, *route.pair)))
            assert delay_s(route.arcs) <= 1.3 * least_s + 1e-12


def test_the_searches_agree_with_a_list_of_all_paths():
    for seed in range(60):
        network, _ = random_case(seed)
        graph, rng = InBandGraph(network), random.Random(seed)
        ends = rng.sample(network.names, 2)
        paths = simple_paths(network, *ends)
        prices = [rng.randint(1, 9) for _ in network.arcs]
        priced = {path: [prices[arc.index] for arc in path] for path in paths}

        listed = list(paths_by_hop_count(graph, *ends))
        assert Counter(listed) == Counter(paths)
        assert listed == sorted(listed, key=len)
        flattest = min_bottleneck_path(graph, *ends, prices)
        assert max(priced[flattest]) == min(map(max, priced.values()))
        longest = graph.path_length(rng.choice(paths)) + 1e-12
        within = [sum(priced[path]) for path in paths if graph.path_length(path) <= longest]
        assert sum(priced[cheapest_bounded_path(graph, *ends, prices, longest)]) == min(within)
