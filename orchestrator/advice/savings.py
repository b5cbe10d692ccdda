"""What a schedule saves in a year, and why, if that is little."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from orchestrator.advice.cards import sleeping_cards
from orchestrator.advice.changes import WindowChanges
from orchestrator.advice.evidence import FULL, shut_by_minute
from orchestrator.advice.history import SLOT_MIN, DayProfile, Floats
from orchestrator.advice.options import AdviceOptions
from orchestrator.advice.time_of_day import DailyValues, each_minute
from orchestrator.advice.utilisation import FailureModel
from orchestrator.advice.windows import DayWindow, WindowPlanner
from orchestrator.control.plan_json import planned_watts
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.power import cards_asleep, saving
from orchestrator.power.hardware import hardware_of
from orchestrator.routing.lag_loads import spread_loads
from orchestrator.units import format_share, pluralise

SMALL_SAVING = 0.02
_KWH_A_YEAR = 365 / 60 / 1000
"""For one watt in one minute of each day."""


class DailyPower(NamedTuple):
    """The watts in each minute of the day, at the mean traffic of that time."""

    awake_w: Floats
    windows_w: Floats
    """As if each change took no time."""
    scheduled_w: Floats
    """With links on from when they are told to wake, and until they are shut."""
    cards_saved_w: Floats
    """The part of the saving that needs line cards powered down."""


def arcs_of(lab: Lab, shut: frozenset[Link]) -> frozenset[Arc]:
    return frozenset(arc for link in shut for arc in lab.network.arcs_of(link))


def daily_power(
    lab: Lab, model: FailureModel, profile: DayProfile, day: Sequence[WindowChanges]
) -> DailyPower:
    @cache
    def watts(shut: frozenset[Link], slot: int) -> float:
        loads_bps = model.state(shut).forwarding.loads(profile.mean_rates(slot)).tolist()
        return planned_watts(lab, arcs_of(lab, shut), spread_loads(lab.network, loads_bps, shut))

    @cache
    def cards_w(shut: frozenset[Link]) -> float:
        return sum(card.saved_w for card in sleeping_cards(lab, shut))

    rows = [
        [watts(shut, minute // SLOT_MIN) for shut in (frozenset(), states[0], states[-1])]
        + [cards_w(states[-1])]
        for minute, states in enumerate(shut_by_minute(day))
    ]
    return DailyPower(*np.array(rows).T)


def year_figures(power: DailyPower, options: AdviceOptions) -> dict[str, float | None]:
    """Return `year` of the JSON. Money needs a price, and CO2 a grid intensity."""
    saved_kwh = (power.awake_w - power.scheduled_w) * _KWH_A_YEAR

    def weighted(values: DailyValues | None, unit: float) -> float | None:
        return None if values is None else float(saved_kwh @ np.array(each_minute(values))) * unit

    return {
        "baseline_kwh": float(power.awake_w.sum()) * _KWH_A_YEAR,
        "kwh": float(power.scheduled_w.sum()) * _KWH_A_YEAR,
        "saved": saving(float(power.scheduled_w.sum()), float(power.awake_w.sum())),
        "saved_kwh": float(saved_kwh.sum()),
        "saved_by_cards_kwh": float(power.cards_saved_w.sum()) * _KWH_A_YEAR,
        "saved_money": weighted(options.price, 1),
        "saved_co2_kg": weighted(options.grid_intensity, 1e-3),
    }


def reasons_for_small_saving(
    lab: Lab, planner: WindowPlanner, windows: Sequence[DayWindow]
) -> list[str]:
    """Say what holds the saving down: the hardware, the topology, the traffic or the limits."""
    network, logical = lab.network, lab.network.logical
    if not network.managed:
        return ["No router takes configuration. Set `topology.managed: all`."]
    reasons = []
    hardware = hardware_of(lab.power, network)
    idle = [0.0] * len(network.arcs)
    # A node keeps at least one card on, whatever sleeps.
    ports_w = sum(port.saved_w for port in hardware.ports if port)
    ports_share = ports_w / (planned_watts(lab, frozenset(), idle) or 1)
    reasons.append(
        f"Under `{lab.power.name}`, shutting every port would save {format_share(ports_share)} of "
        "the power. The rest is drawn by chassis, line cards and whatever else stays on."
    )
    profiles = map(hardware.port_profile, network.arcs)
    if any(own.module_w and not own.module_powers_off for own in profiles):
        reasons.append("Modules stay powered in a shut port. See `module_powers_off`.")
    counts = [cards_asleep(lab.power, network, arcs_of(lab, window.shut)) for window in windows]
    if hardware.has_cards and not any(counts):
        reasons.append("No line card can sleep: each has a port that is needed.")

    problems = [planner.problem(window) for window in windows]
    most = min(problems[0].most_asleep, int(problems[0].may_sleep.sum()))
    purpose = "connected after a failure" if planner.limits.survives_failures else "connected"
    reasons.append(
        f"At most {most} of the {pluralise(len(logical.links), 'link')} could sleep even without "
        f"traffic, since the routers must stay {purpose}."
    )
    for window, problem in zip(windows, problems, strict=True):
        check = problem.check
        peak = (check.all_awake.loads(check.rates) / check.capacities_bps).max()
        if peak > planner.limits.max_utilisation and not window.shut:
            reasons.append(
                f"In {window.name}, the peaks plus the margin fill an arc to {format_share(peak)} "
                "with everything awake, so nothing sleeps then."
            )
        elif (worst := (check.allowed_bps[1:] / check.capacities_bps).max(initial=0)) > FULL**2:
            reasons.append(
                f"In {window.name}, a failure at the peaks plus the margin fills an arc to "
                f"{format_share(worst)} with everything awake, and no sleeping link may add to it."
            )
    return reasons
