"""Orders the change from one plan to the next, and describes its steps for the plan's JSON."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from orchestrator.model.demand import Matrix
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.routing.cost_steps import Distances
from orchestrator.routing.loop_free_order import find_loop_free_order, is_loop_free
from orchestrator.strategies import Strategy
from orchestrator.strategies.plugins import user_code_errors

_LinkSet = frozenset[Link]


def find_stages(
    lab: Lab, strategy: Strategy, down_before: _LinkSet, down_after: _LinkSet, demands: Matrix
) -> list[_LinkSet]:
    """Return the logical links that are out of OSPF after each stage of a change.

    Links that cannot be stepped wake first and sleep last, in a loop-free order if there is one.
    The links that can be stepped share the stage in between.
    """
    with user_code_errors(lab.strategy_file):
        goals = strategy.stages(down_before, down_after, demands)
    if not lab.orders_changes:
        return goals
    network, stepped = lab.network.logical, lab.stepped_links
    stages = [down_before]
    for goal in goals:
        start = stages[-1]
        if stepped.isdisjoint(start ^ goal):
            stages += find_loop_free_order(network, start, goal, demands)
            continue
        woken = start & (goal | stepped)
        drained = goal & (start | stepped)
        stages += find_loop_free_order(network, start, woken, demands)
        stages += [drained, *find_loop_free_order(network, drained, goal, demands)]
    return stages[1:] or [down_after]


def describe_steps(lab: Lab, stages: Sequence[_LinkSet], demands: Matrix) -> list[dict[str, Any]]:
    """Return the steps through these stages, the first of which is the state before."""
    steps = []
    for before, after in itertools.pairwise(stages):
        waking, sleeping = before - after, after - before
        stepped = lab.stepped_links
        if stepped.isdisjoint(waking | sleeping):
            steps += _jump(lab, before, after, demands)
            continue
        steps += _jump(lab, before, before - (waking - stepped), demands)
        steps += _ladders(lab, before - (waking - stepped), _in_order(waking & stepped), wakes=True)
        drained = after - (sleeping - stepped)
        # Links sleep as they would wake, in reverse.
        steps += [*_ladders(lab, drained, _in_order(sleeping & stepped)[::-1], wakes=False)][::-1]
        steps += _jump(lab, drained, after, demands)
    return steps


def _jump(lab: Lab, before: _LinkSet, after: _LinkSet, demands: Matrix) -> list[dict[str, Any]]:
    """Describe a step in which links enter or leave OSPF at their own cost, if any do."""
    if before == after:
        return []
    network = lab.network.logical
    return [
        {
            "wake": [link.id for link in _in_order(before - after)],
            "sleep": [link.id for link in _in_order(after - before)],
            "costs": {},
            "loop_free": (
                is_loop_free(network, before, [after], demands) if lab.orders_changes else None
            ),
        }
    ]


def _ladders(
    lab: Lab, down: _LinkSet, links: Sequence[Link], *, wakes: bool
) -> Iterator[dict[str, Any]]:
    """Describe the cost steps of each link, given that they come up in this order."""
    network = lab.network.logical
    distances = Distances(network, down) if links else None
    for link in links:
        assert distances
        ladders = {arc: distances.ladder(arc) for arc in network.arcs_of(link)}
        distances.add(link)
        yield {
            "wake": [link.id] if wakes else [],
            "sleep": [] if wakes else [link.id],
            "costs": {
                arc.id: list(reversed(ladder.costs) if wakes else ladder.costs)
                for arc, ladder in ladders.items()
            },
            "loop_free": all(ladder.is_complete for ladder in ladders.values()),
        }


def _in_order(links: Iterable[Link]) -> list[Link]:
    return sorted(links, key=lambda link: link.index)
