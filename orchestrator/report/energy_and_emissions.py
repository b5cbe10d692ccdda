"""A finished run's energy and emissions, under its own power profile or another."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from orchestrator.labfile import load_lab
from orchestrator.model.lab import Family
from orchestrator.model.network import Network
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import BASELINES, network_watts, saving
from orchestrator.report.stored_result import LinkSample, StoredResult
from orchestrator.results.energy import OspfBaseline, carries_measured_loads
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.history import PowerRow
from orchestrator.results.sample import Sample
from orchestrator.units import format_count, format_share, format_watts

_JOULES_PER_KWH = 3.6e6
_YEAR_S = 365 * 86_400
_STAND_INS = {Family.HYBRID: "ospf", Family.IN_BAND: "desra", Family.FLOWS: "always-on"}
"""Only the lab's traffic is wanted, so a user's own strategy need not be found or run."""


@dataclass(frozen=True)
class EnergyReport:
    rows: list[PowerRow]
    figures: dict[str, Any]


def price(
    recording: StoredResult, profile: PowerProfile | None = None, grams_per_kwh: float | None = None
) -> EnergyReport:
    profile = profile or recording.setting.power
    is_own = profile == recording.setting.power
    rows = recording.power if is_own else _repriced(recording, profile)
    timed = list(zip(rows, recording.lengths_s.tolist(), strict=False))
    length_s = sum(seconds for _, seconds in timed)
    joules = sum(row.watts * seconds for row, seconds in timed)
    baseline_joules = sum(row.baseline_watts * seconds for row, seconds in timed)

    def amounts(times: float) -> dict[str, float | None]:
        kwh = {"": joules, "baseline_": baseline_joules, "saved_": baseline_joules - joules}
        kwh = {key: times * value / _JOULES_PER_KWH for key, value in kwh.items()}
        return {f"{key}kwh": value for key, value in kwh.items()} | {
            f"{key}co2_kg": None if grams_per_kwh is None else value * grams_per_kwh / 1000
            for key, value in kwh.items()
        }

    figures = {
        "profile": profile.name,
        "baseline": BASELINES[recording.setting.family],
        "watts": joules / (length_s or 1),
        "baseline_watts": baseline_joules / (length_s or 1),
        "saved": saving(joules, baseline_joules),
        "grid_intensity_g_per_kwh": grams_per_kwh,
        "run": amounts(1),
        "year": amounts(_YEAR_S / (length_s or 1)),
    }
    return EnergyReport(rows, figures)


def bill_table(bills: Sequence[EnergyReport]) -> list[list[str]]:
    """A heading, then a row for each profile."""
    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        "Profile": lambda f: f["profile"],
        "Power": lambda f: format_watts(f["watts"]),
        "Baseline": lambda f: format_watts(f["baseline_watts"]),
        "Saved": lambda f: format_share(round(f["saved"], 5)),
        "This run": lambda f: _amount(f["run"]["kwh"], "kWh"),
        "A year": lambda f: _amount(f["year"]["kwh"], "kWh"),
        "Saved a year": lambda f: _amount(f["year"]["saved_kwh"], "kWh"),
    }
    if bills[0].figures["grid_intensity_g_per_kwh"] is not None:
        columns["CO2 a year"] = lambda f: _amount(f["year"]["co2_kg"], "kg")
        columns["CO2 saved"] = lambda f: _amount(f["year"]["saved_co2_kg"], "kg")
    return [list(columns), *([cell(bill.figures) for cell in columns.values()] for bill in bills)]


def _amount(value: float, unit: str) -> str:
    small = np.format_float_positional(value, 3, fractional=False, trim="-")
    return f"{format_count(value) if abs(value) >= 100 else small} {unit}"


def _repriced(recording: StoredResult, profile: PowerProfile) -> list[PowerRow]:
    setting, network, rows = recording.setting, recording.setting.network, []
    lab = None
    if not carries_measured_loads(network, setting.family, setting.strategy):
        lab = load_lab(recording.folder / "lab.yml", [f"strategy={_STAND_INS[setting.family]}"])
    baseline = OspfBaseline(profile, network, setting.family, OfferedLoad(lab) if lab else None)
    deliveries = recording.deliveries(baseline.pairs) if lab else iter(())
    upcoming = next(deliveries, None)
    samples = zip(recording.power, recording.lengths_s.tolist(), recording.readings(), strict=False)
    for row, length_s, reading in samples:
        sample = _sample(network, row.time_s, row.time_s + length_s, reading)
        while upcoming and upcoming.start_s <= sample.middle_s:
            counted, upcoming = upcoming, next(deliveries, None)
            end_s = counted.start_s + max(INTERVAL_S, length_s)
            baseline.set_delivered(counted.start_s, end_s, counted.sent, counted.received)
        states = sample.arcs_asleep, sample.loads_bps, sample.packets_per_s
        watts = network_watts(profile, network, *states)
        planned = lab.failed_at(sample.middle_s) if lab else ()
        failed = frozenset(network.links[link.index] for link in planned)
        rows.append(PowerRow(row.time_s, watts, baseline.watts(sample, failed)))
    return rows


def _sample(network: Network, start_s: float, end_s: float, reading: LinkSample) -> Sample:
    return Sample(
        start_s,
        end_s,
        reading.loads_bps.tolist(),
        queue_drops=(),
        asleep=frozenset(),
        failed=frozenset(arc.link for arc in compress(network.arcs, reading.failed)),
        drops=Counter(),
        arcs_asleep=frozenset(compress(network.arcs, reading.asleep)),
        packets_per_s=None if reading.packets_per_s is None else reading.packets_per_s.tolist(),
    )
