import itertools
import json
import random
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import plan
from orchestrator.experiment import simulate
from orchestrator.model.demand import Demand
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.routing.loop_free_order import find_loop_free_order, is_loop_free
from orchestrator.routing.shortest_paths import OspfView
from tests.support import lab_from
from tests.unit.generators import lab_keys


def can_loop(network, *states):
    views = [OspfView(network, down) for down in states]
    return not all(
        nx.is_directed_acyclic_graph(
            nx.DiGraph((a.source, a.target) for v in views for a in v.tree(name).next_arc.values())
        )
        for name in network.names
    )


def partly_known(before, after):
    """Each state that a router can see while it hears of the changed links one by one."""
    changed = list(before ^ after)
    sizes = range(len(changed) + 1)
    return [before ^ set(part) for size in sizes for part in itertools.combinations(changed, size)]


@given(lab_keys(max_nodes=7), st.data())
def test_the_order_wakes_links_first_and_is_loop_free_whenever_possible(keys, data):
    lab = lab_from(**keys)
    network, demands = lab.network, lab.schedule.peak
    # The generator lists a spanning tree first, so the others may all be down.
    spare = network.links[len(network.names) - 1 :]
    some = st.frozensets(st.sampled_from(spare), max_size=3) if spare else st.just(frozenset())
    before, after = data.draw(some), data.draw(some)

    stages = find_loop_free_order(network, before, after, demands)
    steps = list(itertools.pairwise([before, *stages]))
    assert [before, *stages][-1] == after
    assert all(old != new and (new <= before or new <= after) for old, new in steps)
    is_safe = not any(can_loop(network, *partly_known(*step)) for step in steps)
    assert is_loop_free(network, before, stages, demands) == is_safe

    def has_order(down):
        kept = before & after
        return any(
            not any(
                can_loop(network, kept.union(order[:i]), kept.union(order[: i + 1]))
                for i in range(len(order))
            )
            for order in itertools.permutations(down - kept)
        )

    assert is_safe or not (has_order(before) and has_order(after))


def test_opening_a_long_ring_between_a_switch_and_a_router_can_loop_and_the_plan_says_so():
    ring = [list(pair) for pair in itertools.pairwise("ABCDEFA")]
    topology = {"links": ring, "sdn": list("ACE")}
    document = plan(
        lab_from(topology=topology, strategy={"name": "guarded", "time_limit": "10min"})
    )
    assert document["transition"] == [
        {"wake": [], "sleep": document["links_asleep"], "costs": {}, "loop_free": False}
    ]
    assert document["facts"]["loop_free"] is False


def test_a_step_is_safe_only_if_it_is_so_whichever_of_its_links_a_router_has_heard_of():
    found = 0
    for seed in range(300):
        rng = random.Random(seed)
        graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed)
        links = [LinkSpec(str(a), str(b), 1e9, rng.randint(1, 9)) for a, b in graph.edges]
        network = Network([Node(str(node)) for node in graph], links)
        demands = tuple(Demand(a, b, 1.0) for a, b in itertools.permutations(network.names, 2))
        first, second = rng.sample(network.links, 2)
        states = [frozenset(down) for down in ((), [first], [second], [first, second])]
        is_safe = not can_loop(network, *states)
        assert is_loop_free(network, states[0], [states[-1]], demands) == is_safe
        found += not is_safe and not can_loop(network, states[0], states[-1])
    assert found


def ring_with_levels(*levels, sdn):
    """One link sleeps at the level 0.1, and none at 1."""
    pairs = list(itertools.pairwise("ABCDEFA"))
    return lab_from(
        topology={"links": [list(pair) for pair in pairs], "capacity": "10G", "sdn": sdn},
        traffic={
            "demands": [{"from": a, "to": b, "rate": "6G"} for a, b in pairs]
            + [{"from": b, "to": a, "rate": "6G"} for a, b in pairs],
            "profile": [{"at": 8 * step, "level": level} for step, level in enumerate(levels)],
        },
        power="per-arc",
        strategy={"name": "guarded", "time_limit": "10min", "replan_limit": "10min"},
        duration=8 * len(levels),
    )


@pytest.mark.parametrize(("sdn", "is_stepped"), [(list("ACE"), False), ("all", True)])
def test_loop_free_describes_the_transition_from_the_previous_plan(sdn, is_stepped):
    simulate(ring_with_levels(1, 0.2, 0.1, 0.2, 1, 1, sdn=sdn), Path("out"))
    plans = [json.loads(path.read_text()) for path in sorted(Path("out/plans").iterdir())]
    assert [len(plan["links_asleep"]) for plan in plans] == [0, 1, 1, 1, 0]
    # Opening the ring at once can loop, and so can closing it. In between, no link changes.
    expected = [True, is_stepped, True, True, is_stepped]
    assert [plan["facts"]["loop_free"] for plan in plans] == expected


def test_a_change_that_would_loop_at_once_is_made_in_steps():
    costs = {"AB": 2, "BC": 2, "CD": 2, "AD": 5, "BD": 2, "AC": 3}
    links = [{"between": list(ends), "cost": cost} for ends, cost in costs.items()]
    lab = lab_from(topology={"links": links})
    network, demands = lab.network, lab.schedule.peak
    orders = [
        find_loop_free_order(network, frozenset(), down, demands)
        for down in map(frozenset, itertools.combinations(network.links, 3))
        if can_loop(network, frozenset(), down)
    ]
    staged = [order for order in orders if len(order) > 1]
    assert staged
    for order in staged:
        assert not any(can_loop(network, *s) for s in itertools.pairwise([frozenset(), *order]))
