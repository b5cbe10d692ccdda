"""Computes a stored run's energy and emissions, under its own power profile or another."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypedDict

import numpy as np

from orchestrator.labfile import load_lab
from orchestrator.model.network import Network
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import network_watts, saving
from orchestrator.report.stored_result import LinkSample, StoredResult
from orchestrator.results.energy import OspfBaseline
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.history import PowerRow
from orchestrator.results.sample import Sample
from orchestrator.results.schema import PowerFigures
from orchestrator.units import format_count, format_duration, format_share, format_watts

_JOULES_PER_KWH = 3.6e6
_YEAR_S = 365 * 86_400


class EnergyAmounts(TypedDict):
    """The energy and the emissions over some time. The emissions need a grid intensity."""

    kwh: float
    baseline_kwh: float
    saved_kwh: float
    co2_kg: float | None
    baseline_co2_kg: float | None
    saved_co2_kg: float | None


class EnergyFigures(PowerFigures):
    """The mean power, and what it adds up to over the run and over a year."""

    grid_intensity_g_per_kwh: float | None
    run: EnergyAmounts
    year: EnergyAmounts


@dataclass(frozen=True)
class EnergyReport:
    """A run's power and energy under one power profile."""

    rows: list[PowerRow]
    """The power in each sample."""
    figures: EnergyFigures
    """The totals, as `wattlab report --json` prints them."""


def energy_report(
    stored: StoredResult, profile: PowerProfile | None = None, grams_per_kwh: float | None = None
) -> EnergyReport:
    """Compute a run's energy, and its CO2 emissions if `grams_per_kwh` is given.

    The profile defaults to the run's own. Another replaces those of single nodes and links too.
    """
    profile = profile or stored.description.power
    is_own_profile = profile == stored.description.power
    rows = stored.power if is_own_profile else _recompute_power(stored, profile)
    rows_and_lengths = list(zip(rows, stored.sample_lengths_s.tolist(), strict=False))
    length_s = sum(seconds for _, seconds in rows_and_lengths)
    joules = sum(row.watts * seconds for row, seconds in rows_and_lengths)
    baseline_joules = sum(row.baseline_watts * seconds for row, seconds in rows_and_lengths)

    def co2_kg(kwh: float) -> float | None:
        return None if grams_per_kwh is None else kwh * grams_per_kwh / 1000

    def totals(repetitions: float) -> EnergyAmounts:
        kwh = repetitions * joules / _JOULES_PER_KWH
        baseline_kwh = repetitions * baseline_joules / _JOULES_PER_KWH
        saved_kwh = repetitions * (baseline_joules - joules) / _JOULES_PER_KWH
        return {
            "kwh": kwh,
            "baseline_kwh": baseline_kwh,
            "saved_kwh": saved_kwh,
            "co2_kg": co2_kg(kwh),
            "baseline_co2_kg": co2_kg(baseline_kwh),
            "saved_co2_kg": co2_kg(saved_kwh),
        }

    figures: EnergyFigures = {
        "profile": profile.name,
        "baseline": stored.description.baseline,
        "watts": joules / (length_s or 1),
        "baseline_watts": baseline_joules / (length_s or 1),
        "saved": saving(joules, baseline_joules),
        "grid_intensity_g_per_kwh": grams_per_kwh,
        "run": totals(1),
        "year": totals(_YEAR_S / (length_s or 1)),
    }
    return EnergyReport(rows, figures)


def energy_table(energy_reports: Sequence[EnergyReport], length_s: float) -> list[list[str]]:
    """Return a header row, followed by a row of text for each power profile."""
    # The run's traffic may stand for a whole day, but its energy is that of these seconds.
    run = f"In {format_duration(length_s)}"
    columns: dict[str, Callable[[EnergyFigures], str]] = {
        "Profile": lambda figures: figures["profile"],
        "Power": lambda figures: format_watts(figures["watts"]),
        "Baseline": lambda figures: format_watts(figures["baseline_watts"]),
        "Saved": lambda figures: format_share(round(figures["saved"], 5)),
        run: lambda figures: _format_amount(figures["run"]["kwh"], "kWh"),
        "Per year": lambda figures: _format_amount(figures["year"]["kwh"], "kWh"),
        "Saved per year": lambda figures: _format_amount(figures["year"]["saved_kwh"], "kWh"),
    }
    if energy_reports[0].figures["grid_intensity_g_per_kwh"] is not None:
        columns["CO2 per year"] = lambda figures: _format_amount(figures["year"]["co2_kg"], "kg")
        columns["CO2 saved"] = lambda figures: _format_amount(figures["year"]["saved_co2_kg"], "kg")
    body = [
        [format_cell(energy.figures) for format_cell in columns.values()]
        for energy in energy_reports
    ]
    return [list(columns), *body]


def _format_amount(value: float | None, unit: str) -> str:
    """Format a whole number from 100 up, and three significant digits below that."""
    if value is None:
        return ""
    if abs(value) >= 100:
        return f"{format_count(value)} {unit}"
    return f"{np.format_float_positional(value, 3, fractional=False, trim='-')} {unit}"


def _recompute_power(stored: StoredResult, profile: PowerProfile) -> list[PowerRow]:
    """Compute each sample's power and baseline power from the stored link states and loads."""
    description = stored.description
    network = description.network
    lab = None
    if not description.follows_ospf:
        # The baseline routes the traffic differently, so it needs the lab's offered load. With a
        # built-in strategy in its place, a user's own need not be found or run.
        strategy = "desra" if network.controllers else "ospf"
        strategy = "always-on" if description.routes_each_flow else strategy
        lab = load_lab(stored.folder / "lab.yml", [f"strategy={strategy}"])
        # Only the lab file has the costs.
        if network.controllers:
            network = lab.network
        else:
            network = lab.network.with_sdn(network.sdn).with_managed(network.managed)
    # The other profile stands for all the equipment. Ports stay on the cards that the lab gave.
    network = network.without_own_profiles()
    baseline = OspfBaseline(profile, network, OfferedLoad(lab) if lab else None)
    flow_samples = stored.flow_samples(baseline.pairs) if lab else iter(())
    next_flows = next(flow_samples, None)
    rows = []
    for row, length_s, link_sample in zip(
        stored.power, stored.sample_lengths_s.tolist(), stored.link_samples(), strict=False
    ):
        sample = _to_sample(network, row.time_s, row.time_s + length_s, link_sample)
        while next_flows and next_flows.start_s <= sample.middle_s:
            flows = next_flows
            next_flows = next(flow_samples, None)
            end_s = flows.start_s + max(INTERVAL_S, length_s)
            baseline.set_delivered(flows.start_s, end_s, flows.sent, flows.received)
        watts = network_watts(
            profile, network, sample.arcs_asleep, sample.loads_bps, sample.packets_per_s
        )
        failed = lab.failed_at(sample.middle_s) if lab else frozenset()
        rows.append(PowerRow(row.time_s, watts, baseline.watts(sample, failed)))
    return rows


def _to_sample(network: Network, start_s: float, end_s: float, link_sample: LinkSample) -> Sample:
    """Build a `Sample` that has only the fields that the power model reads."""
    packets_per_s = link_sample.packets_per_s
    return Sample(
        start_s=start_s,
        end_s=end_s,
        loads_bps=link_sample.loads_bps.tolist(),
        queue_drops=(),
        asleep=frozenset(),
        failed=frozenset(arc.link for arc in compress(network.arcs, link_sample.failed)),
        drops=Counter(),
        arcs_asleep=frozenset(compress(network.arcs, link_sample.asleep)),
        packets_per_s=None if packets_per_s is None else packets_per_s.tolist(),
    )
