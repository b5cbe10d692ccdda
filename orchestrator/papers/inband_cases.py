"""The networks of the two in-band papers, and checked plans for any placement on them."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, islice
from statistics import fmean
from typing import Any

from orchestrator.control.planner import checked_plan
from orchestrator.labfile import load_lab
from orchestrator.model.demand import Matrix, scaled, total_bps
from orchestrator.model.lab import Lab
from orchestrator.model.plan import Plan
from orchestrator.strategies import STRATEGIES, Situation, strategy_for
from orchestrator.strategies.inband.controller_placement import Placement, is_admissible

# Each link's capacity, and the total traffic of the DESRA paper's Table 2.
_STATED_LOADS_BPS = {
    "sndlib/newyork": (4e9, 1774.0e6),
    "sndlib/geant": (40e9, 42565.53e6),
    "sndlib/norway": (4e9, 5348.0e6),
}


@dataclass(frozen=True)
class PlacementResult:
    lab: Lab
    plan: Plan

    @property
    def saved(self) -> float:
        """In percent, as the papers have it."""
        return 100 * len(self.plan.arcs_asleep) / len(self.lab.network.arcs)


@dataclass(frozen=True, eq=False)
class InBandCase:
    """A network without controllers, and its traffic."""

    source: str
    lab: Lab
    demands: Matrix

    @property
    def name(self) -> str:
        return self.source.partition("/")[2]

    def placements(self, count: int, most: int) -> list[Placement]:
        """A seeded sample of the admissible ones. A smaller sample is the start of a larger."""
        network = self.lab.network
        choices = list(combinations(network.names, count))
        random.Random(count).shuffle(choices)
        return list(islice((p for p in choices if is_admissible(network, p)), most))

    def place(self, strategy: str, **options: Any) -> Placement:
        return strategy_for(self._under(strategy, options)).place_controllers(self.demands)

    def plan(
        self, strategy: str, placement: Placement, share: float = 1.0, **options: Any
    ) -> PlacementResult:
        """For the first `share` of the demands."""
        lab = self._under(strategy, options)
        lab = replace(lab, network=lab.network.with_controllers(placement))
        demands = [d for d in self.demands if not (d.source in placement or d.target in placement)]
        situation = Situation(tuple(demands[: round(share * len(demands))]))
        return PlacementResult(lab, checked_plan(lab, strategy_for(lab), situation))

    def _under(self, strategy: str, options: dict[str, Any]) -> Lab:
        # The papers fill an arc to the brim.
        chosen = STRATEGIES[strategy].Options.model_validate({"max_utilisation": 1, **options})
        return replace(self.lab, strategy=strategy, strategy_options=chosen)


@cache
def at_low_load(source: str) -> InBandCase:
    lab = load_lab(source, ["traffic.load=1%", "power=per-arc"])
    return InBandCase(source, lab, lab.schedule.peak)


@cache
def at_stated_load(source: str) -> InBandCase:
    capacity_bps, traffic_bps = _STATED_LOADS_BPS[source]
    lab = load_lab(source, [f"topology.capacity={capacity_bps / 1e9:g}Gbit", "power=per-arc"])
    peak = lab.schedule.peak
    return InBandCase(source, lab, scaled(peak, traffic_bps / total_bps(peak)))


@cache
def outcomes(
    case: InBandCase, strategy: str, count: int, most: int, **options: Any
) -> list[PlacementResult]:
    """A plan for each of at most `most` placements of `count` controllers."""
    return [case.plan(strategy, p, **options) for p in case.placements(count, most)]


def mean_saved(found: Iterable[PlacementResult]) -> float:
    return fmean(outcome.saved for outcome in found)


def beside(ours: float, papers: float | None) -> str:
    """Our figure, and in brackets the paper's if it prints one."""
    return f"{ours:.2f}" if papers is None else f"{ours:.2f} ({papers:.2f})"
