"""Reasons why a lab's verdict would say less than it seems to."""

import math
from collections.abc import Iterator

import numpy as np

from orchestrator.model.expectation import Expectation
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import format_count, format_rate, format_share

MIN_PACKETS = 100
_SLOW_LINK_PACKETS = 20 * MIN_PACKETS
"""A link that could carry this many has few packets for want of traffic, not because it is slow."""
_MORE_PACKETS = "Lengthen `duration`, or raise `emulation.scale`."


def lab_warnings(offer: OfferedLoad, *, is_simulated: bool = False) -> list[str]:
    lab, packets = offer.lab, offer.packets_until(offer.duration_s)
    total = float(packets.sum())
    warnings = list(lab.warnings)
    warnings += [
        f"`{expectation.name}: {expectation.text}` cannot fail: every possible value meets it. "
        + _cure(expectation, is_simulated)
        for expectation in lab.expectations
        if expectation.always_met(*_possible_range(lab, expectation.name, total, is_simulated))
    ]
    if total < MIN_PACKETS:
        return [*warnings, f"The run has {_too_few(total)}. Raise the traffic or `duration`."]
    return [*warnings, *_thin_expectations(offer, packets), *_slow_links(offer, packets)]


def _possible_range(lab: Lab, name: str, packets: float, is_simulated: bool) -> tuple[float, float]:
    can_sleep = sum(map(lab.network.can_sleep, lab.network.links))
    is_exact = lab.shape.spacing == "paced" and not (lab.shape.is_tcp or lab.shape.replay)
    highest = {
        **dict.fromkeys(("loss", "transit_loss", "power_saved", "bundle_energy"), 1.0),
        # The shaper lets no more through, however much is offered.
        "max_utilisation": 1.0,
        "packets_lost": math.ceil(packets) if is_exact else math.inf,
        "packets_reordered": 0 if is_simulated or lab.shape.is_tcp else math.inf,
        "links_asleep_max": can_sleep,
        "arcs_asleep_max": 2 * can_sleep,
    }
    lowest = {"power_saved": -1.0, "packets_sent": 1}
    return lowest.get(name, 0), highest.get(name, math.inf)


def _cure(expectation: Expectation, is_simulated: bool) -> str:
    if expectation.name == "packets_reordered" and not expectation.always_met(0, math.inf):
        return f"Reordering is not measured {'in simulation' if is_simulated else 'with TCP'}."
    if expectation.limit == 1 and expectation.is_share and "%" not in expectation.text:
        return "A bare 1 is 100%: write 1% if you mean that."
    return "Tighten the limit."


def _thin_expectations(offer: OfferedLoad, packets: Floats) -> Iterator[str]:
    marked = [flow.traffic_class is TrafficClass.LOW_LATENCY for flow in offer.flows]
    total, low_latency = float(packets.sum()), float(packets[marked].sum())
    for expectation in offer.lab.expectations:
        written = f"`{expectation.name}: {expectation.text}`"
        if expectation.name.endswith("loss") and 0 < 10 * expectation.limit * total < 1:
            yield (
                f"{written} is far finer than {format_count(total)} packets can show: one lost "
                f"packet is {format_share(1 / total)}. {_MORE_PACKETS}"
            )
        if expectation.name.startswith("low_latency") and low_latency < MIN_PACKETS:
            yield f"{written} rests on {_too_few(low_latency)}. Raise `traffic.low_latency`."


def _slow_links(offer: OfferedLoad, packets: Floats) -> Iterator[str]:
    lab = offer.lab
    slow = [
        link
        for link in lab.network.links
        if lab.emulation.packets_per_s(link.capacity_bps) * lab.duration_s < _SLOW_LINK_PACKETS
    ]
    if not slow:
        return
    view, carried = OspfView(lab.network), np.zeros(len(lab.network.arcs))
    for flow, count in zip(offer.flows, packets.tolist(), strict=True):
        carried[[arc.index for arc in view.path(flow.source, flow.target) or ()]] += count
    busier = carried.reshape(-1, 2).max(axis=1)
    if thin := [link for link in slow if 0 < busier[link.index] < MIN_PACKETS]:
        link = min(thin, key=lambda link: busier[link.index])
        others = f" So do {len(thin) - 1} more links." if thin[1:] else ""
        yield (
            f"At this scale, link {link.id} ({format_rate(link.capacity_bps)}) gets "
            f"{_too_few(busier[link.index])}.{others} {_MORE_PACKETS}"
        )


def _too_few(packets: float) -> str:
    count = max(1, round(packets))
    return f"about {count} packet{'s' * (count > 1)}, which is too few to judge by"
