"""Turns routing weights into the integer costs that OSPF routers are configured with."""

import math
import random
from collections.abc import Iterable, Sequence
from fractions import Fraction

MAX_COST = 65_535
"""The highest cost of an OSPF interface."""
_RESCALED_HIGHEST_COST = 10_000
"""Leaves room to drain a link by raising its cost."""
_RESCALED_LOWEST_COST = 100
"""Keeps the error of rounding within 0.5%. If the weights differ widely, this comes first."""
_MAX_DENOMINATOR = 1000
_PERTURBATION = 0.02
"""The most that is added to a cost, as a share of the least by which two paths can differ."""


def cost_factor(weights: Sequence[float]) -> float:
    """Return the one factor by which all weights are multiplied to become costs.

    It is 1 if they are valid costs already. Otherwise it gives the smallest integers that are in
    the same proportion, or if those are too large, it fits the weights into range for rounding.
    """
    if all(weight % 1 == 0 and weight <= MAX_COST for weight in weights):
        return 1.0
    fractions = [Fraction(weight).limit_denominator(_MAX_DENOMINATOR) for weight in set(weights)]
    if all(map(math.isclose, fractions, set(weights))):
        denominator = math.lcm(*(fraction.denominator for fraction in fractions))
        unit = Fraction(math.gcd(*(int(f * denominator) for f in fractions)), denominator)
        if max(fractions) / unit <= MAX_COST:
            return float(1 / unit)
    factor = max(_RESCALED_HIGHEST_COST / max(weights), _RESCALED_LOWEST_COST / min(weights))
    return min(factor, MAX_COST / max(weights))


def has_room_to_drain(costs: Iterable[int]) -> bool:
    """Return whether a link at the highest cost is dearer than at least the shortest detours."""
    return max(costs) <= MAX_COST // 2


def integer_costs(weights: Sequence[float]) -> list[int]:
    factor = cost_factor(weights)
    return [max(1, round(weight * factor)) for weight in weights]


def perturbed_costs(arc_costs: Sequence[int], highest: int) -> list[int]:
    """Scale the costs up to `highest`, and add a little to each link's, so that ties are rare.

    The additions are too small to make a longer path the shortest: on 50 hops they add up to less
    than one unit of the original costs.
    """
    unit = math.gcd(*arc_costs)
    scale = max(1, highest // (max(arc_costs) // unit))
    rng = random.Random(0)
    # A link's two arcs are adjacent, and get the same addition.
    additions = [_PERTURBATION * scale * rng.random() for _ in arc_costs[::2]]
    return [
        round(cost // unit * scale + additions[index // 2]) for index, cost in enumerate(arc_costs)
    ]
