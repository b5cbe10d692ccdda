"""Warns where a lab's verdict would mean little: limits that cannot fail, or too few packets."""

import math
from collections.abc import Iterator

import numpy as np

from orchestrator.model.demand import Demand
from orchestrator.model.expectation import Expectation
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.routing.igp_loads import igp_loads
from orchestrator.units import format_count, format_rate, format_share, pluralise

_MIN_PACKETS = 100
_SLOW_LINK_PACKETS = 20 * _MIN_PACKETS
"""A link is slow if it cannot carry this many packets in a run. Others merely lack traffic."""
_MAX_LOSS_RESOLUTION = 10
"""A loss limit may be up to this many times smaller than the share of one packet."""
_MORE_PACKETS_HINT = "Lengthen `duration`, or raise `emulation.scale`."


def lab_warnings(offered_load: OfferedLoad, *, is_simulated: bool = False) -> list[str]:
    """Return all the warnings that follow from the lab file alone."""
    lab = offered_load.lab
    packets_by_flow = offered_load.packets_until(offered_load.duration_s)
    total = float(packets_by_flow.sum())
    warnings = list(lab.warnings)
    for expectation in lab.expectations:
        lowest, highest = _possible_range(lab, expectation.name, total, is_simulated)
        if expectation.always_met(lowest, highest):
            warnings.append(
                f"`{expectation.name}: {expectation.text}` cannot fail: every possible value "
                f"meets it. {_cannot_fail_hint(expectation, is_simulated)}"
            )
    if total < _MIN_PACKETS:
        warnings.append(f"The run has {_format_too_few(total)}. Raise the traffic or `duration`.")
    else:
        warnings += _sample_size_warnings(offered_load, packets_by_flow)
        warnings += _slow_link_warnings(offered_load, packets_by_flow)
    return warnings


def _possible_range(lab: Lab, name: str, packets: float, is_simulated: bool) -> tuple[float, float]:
    """Return the lowest and the highest value that an expectation's figure can have."""
    network = lab.network
    members = set(network.members_of(*network.managed_lags) if lab.bundles.sleeps_members else ())
    sleepable_links = sum(
        link in members or not lab.observed_nodes.isdisjoint((link.a, link.b))
        for link in network.links
    )
    is_count_exact = lab.shape.spacing == "paced" and not (lab.shape.is_tcp or lab.shape.replay)
    highest = {
        "loss": 1.0,
        "transit_loss": 1.0,
        "power_saved": 1.0,
        "bundle_energy": 1.0,
        # The shaper lets no more through, however much is offered.
        "max_utilisation": 1.0,
        "packets_lost": math.ceil(packets) if is_count_exact else math.inf,
        "packets_reordered": 0 if is_simulated or lab.shape.is_tcp else math.inf,
        "links_asleep_max": sleepable_links,
        "arcs_asleep_max": 2 * sleepable_links,
    }
    lowest = {"power_saved": -1.0, "packets_sent": 1}
    return lowest.get(name, 0), highest.get(name, math.inf)


def _cannot_fail_hint(expectation: Expectation, is_simulated: bool) -> str:
    if expectation.name == "packets_reordered" and not expectation.always_met(0, math.inf):
        return f"Reordering is not measured {'in simulation' if is_simulated else 'with TCP'}."
    if expectation.limit == 1 and expectation.is_share and "%" not in expectation.text:
        return "Without a percent sign, 1 means 100%: write 1% if you mean that."
    return "Tighten the limit."


def _sample_size_warnings(offered_load: OfferedLoad, packets_by_flow: Floats) -> Iterator[str]:
    """Warn of expectations that too few packets are sent to check."""
    is_low_latency = [flow.traffic_class is TrafficClass.LOW_LATENCY for flow in offered_load.flows]
    total = float(packets_by_flow.sum())
    low_latency = float(packets_by_flow[is_low_latency].sum())
    for expectation in offered_load.lab.expectations:
        quoted = f"`{expectation.name}: {expectation.text}`"
        is_loss = expectation.name.endswith("loss")
        if is_loss and 0 < _MAX_LOSS_RESOLUTION * expectation.limit * total < 1:
            yield (
                f"{quoted} is far too small a limit to check with {format_count(total)} packets: "
                f"one lost packet is {format_share(1 / total)}. {_MORE_PACKETS_HINT}"
            )
        if expectation.name.startswith("low_latency") and low_latency < _MIN_PACKETS:
            yield (
                f"{quoted} is checked on {_format_too_few(low_latency)}. "
                "Raise `traffic.low_latency`."
            )


def _slow_link_warnings(offered_load: OfferedLoad, packets_by_flow: Floats) -> Iterator[str]:
    """Warn if scaling down leaves slow links with too few packets on OSPF's shortest paths."""
    lab = offered_load.lab
    slow_links = [
        link
        for link in lab.network.links
        if lab.emulation.packets_per_s(link.capacity_bps) * lab.duration_s < _SLOW_LINK_PACKETS
    ]
    if not slow_links:
        return
    counts = zip(offered_load.flows, packets_by_flow.tolist(), strict=True)
    packets = tuple(Demand(flow.source, flow.target, count) for flow, count in counts)
    by_arc = np.array(next(igp_loads(lab.network, [packets])))
    # A link's two arcs are adjacent. Take the busier one.
    by_link = by_arc.reshape(-1, 2).max(axis=1)
    sparse_links = [link for link in slow_links if 0 < by_link[link.index] < _MIN_PACKETS]
    if not sparse_links:
        return
    worst = min(sparse_links, key=lambda link: by_link[link.index])
    others = ""
    if count := len(sparse_links) - 1:
        others = f" So {'does' if count == 1 else 'do'} {pluralise(count, 'more link')}."
    yield (
        f"At this scale, link {worst.id} ({format_rate(worst.capacity_bps)}) gets "
        f"{_format_too_few(by_link[worst.index])}.{others} {_MORE_PACKETS_HINT}"
    )


def _format_too_few(packets: float) -> str:
    count = max(1, round(packets))
    noun = "packet" if count == 1 else "packets"
    return f"about {count} {noun}, which is too few for a reliable result"
