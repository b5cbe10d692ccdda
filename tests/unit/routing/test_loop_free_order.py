import itertools
import json
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.control.planner import Planner
from orchestrator.experiment import simulate
from orchestrator.model.demand import scale_matrix
from orchestrator.routing.loop_free_order import find_loop_free_order, is_loop_free
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import Situation, strategy_for
from tests.support import lab_from
from tests.unit.generators import lab_keys


def can_loop(network, before, after):
    views = OspfView(network, before), OspfView(network, after)
    return not all(
        nx.is_directed_acyclic_graph(
            nx.DiGraph((a.source, a.target) for v in views for a in v.tree(name).next_arc.values())
        )
        for name in network.names
    )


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
    is_safe = not any(can_loop(network, *step) for step in steps)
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


def test_opening_a_long_ring_has_no_safe_order_and_the_plan_says_so():
    ring = [list(pair) for pair in itertools.pairwise("ABCDEFA")]
    lab = lab_from(topology={"links": ring}, strategy={"name": "guarded", "time_limit": "10min"})
    strategy, demands = strategy_for(lab), lab.schedule.peak
    plan = strategy.plan(Situation(demands))
    assert strategy.stages(frozenset(), plan.asleep, demands) == [plan.asleep]
    assert plan.facts["loop_free"] is False


def ring_with_levels(*levels):
    """One link sleeps at the level 0.1, and none at 1."""
    pairs = list(itertools.pairwise("ABCDEFA"))
    return lab_from(
        topology={"links": [list(pair) for pair in pairs], "capacity": "10G"},
        traffic={
            "demands": [{"from": a, "to": b, "rate": "6G"} for a, b in pairs]
            + [{"from": b, "to": a, "rate": "6G"} for a, b in pairs],
            "profile": [{"at": 8 * step, "level": level} for step, level in enumerate(levels)],
        },
        power="per-arc",
        strategy={"name": "guarded", "time_limit": "10min", "replan_limit": "10min"},
        duration=8 * len(levels),
    )


def test_loop_free_describes_the_transition_from_the_previous_plan():
    simulate(ring_with_levels(1, 0.2, 0.1, 0.2, 1), Path("out"))
    plans = [json.loads(path.read_text()) for path in sorted(Path("out/plans").iterdir())]
    assert [len(plan["links_asleep"]) for plan in plans] == [0, 1, 1, 1, 0]
    # Opening the ring can loop, and so can closing it. In between, no link changes.
    assert [plan["facts"]["loop_free"] for plan in plans] == [True, False, True, True, False]


def test_loop_free_is_recomputed_each_time_a_background_plan_is_used():
    def at_once(function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future

    lab = ring_with_levels(1)
    planner = Planner(lab, worker=SimpleNamespace(submit=at_once))
    quiet = scale_matrix(lab.schedule.peak, 0.1)
    opened = planner.plan_if_ready(Situation(quiet, in_force=planner.first_plan))
    kept = planner.plan_if_ready(Situation(quiet, in_force=opened))
    assert (opened.facts["loop_free"], kept.facts["loop_free"]) == (False, True)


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
