"""The networks of the two in-band papers, and verified plans for their controller placements."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, islice
from statistics import fmean
from typing import Any

from orchestrator.control.verified_plans import verified_plan
from orchestrator.model.demand import Matrix, scale_matrix, total_bps
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan
from orchestrator.papers.catalogue import load_paper_lab
from orchestrator.strategies import STRATEGIES, Situation, strategy_for
from orchestrator.strategies.inband.controller_placement import ControllerPlacement, is_admissible

_PUBLISHED_LOADS_BPS = {
    "sndlib/newyork": (4e9, 1774.0e6),
    "sndlib/geant": (40e9, 42565.53e6),
    "sndlib/norway": (4e9, 5348.0e6),
}
"""Each link's capacity, and the total traffic that Table 2 of the DESRA paper gives."""


@dataclass(frozen=True)
class PlacementResult:
    """A lab with its controllers placed, and a verified plan for it."""

    lab: Lab
    plan: Plan

    @property
    def saved_percent(self) -> float:
        """The saving as the papers define it: the percentage of arcs that are asleep."""
        return 100 * len(self.plan.arcs_asleep) / len(self.lab.network.arcs)


@dataclass(frozen=True, eq=False)
class InBandCase:
    """A network that has no controllers yet, and its traffic."""

    source: str
    lab: Lab
    demands: Matrix

    @property
    def name(self) -> str:
        """The network's name without its collection, such as `geant` for `sndlib/geant`."""
        return self.source.partition("/")[2]

    def placements(self, controller_count: int, max_placements: int) -> list[ControllerPlacement]:
        """Return a seeded sample of the admissible placements.

        A smaller sample is always a prefix of a larger one.
        """
        network = self.lab.network
        candidates = list(combinations(network.names, controller_count))
        random.Random(controller_count).shuffle(candidates)
        admissible = (placement for placement in candidates if is_admissible(network, placement))
        return list(islice(admissible, max_placements))

    def place(self, strategy: str, **options: Any) -> ControllerPlacement:
        """Return the controller placement that the strategy chooses with these options."""
        lab = self._lab_with_strategy(strategy, options)
        return strategy_for(lab).place_controllers(self.demands)

    def plan(
        self,
        strategy: str,
        placement: ControllerPlacement,
        demand_share: float = 1.0,
        **options: Any,
    ) -> PlacementResult:
        """Plan for the first `demand_share` of the demands that have no controller at an end."""
        lab = self._lab_with_strategy(strategy, options)
        lab = replace(lab, network=lab.network.with_controllers(placement))
        demands = [
            demand
            for demand in self.demands
            if demand.source not in placement and demand.target not in placement
        ]
        situation = Situation(tuple(demands[: round(demand_share * len(demands))]))
        return PlacementResult(lab, verified_plan(lab, strategy_for(lab), situation))

    def _lab_with_strategy(self, strategy: str, options: dict[str, Any]) -> Lab:
        # The papers allow an arc to be loaded to its full capacity.
        validated = STRATEGIES[strategy].Options.model_validate({"max_utilisation": 1, **options})
        return replace(self.lab, strategy=strategy, strategy_options=validated)


@cache
def low_load_case(source: str) -> InBandCase:
    """Return the network with its traffic scaled to a load of 1%."""
    lab = load_paper_lab(source, ["traffic.load=1%", "power=per-arc"])
    return InBandCase(source, lab, lab.schedule.peak)


@cache
def published_load_case(source: str) -> InBandCase:
    """Return the network with the link capacity and the total traffic of the DESRA paper."""
    capacity_bps, traffic_bps = _PUBLISHED_LOADS_BPS[source]
    lab = load_paper_lab(source, [f"topology.capacity={capacity_bps / 1e9:g}Gbit", "power=per-arc"])
    peak = lab.schedule.peak
    return InBandCase(source, lab, scale_matrix(peak, traffic_bps / total_bps(peak)))


@cache
def plan_placements(
    case: InBandCase, strategy: str, controller_count: int, max_placements: int, **options: Any
) -> list[PlacementResult]:
    """Return a plan for each placement in the case's seeded sample."""
    placements = case.placements(controller_count, max_placements)
    return [case.plan(strategy, placement, **options) for placement in placements]


def mean_saved_percent(results: Iterable[PlacementResult]) -> float:
    return fmean(result.saved_percent for result in results)


def format_with_published(value: float, published: float | None) -> str:
    """Format Wattlab's value, followed by the paper's in brackets if the paper gives one."""
    return f"{value:.2f}" if published is None else f"{value:.2f} ({published:.2f})"
