"""A lab played on a modelled network, under a virtual clock."""

from collections.abc import Iterator
from dataclasses import replace

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.model.lab import Emulation, Family, Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.sample import Sample


def as_simulated(lab: Lab) -> Lab:
    """A port's naps last microseconds, so bundles are simulated at their real rates."""
    if lab.family is not Family.BUNDLES:
        return lab
    buffer_packets = max(map(lab.emulation.buffer_of, lab.network.links))
    return replace(lab, emulation=Emulation(1.0, lab.emulation.packet_bytes, buffer_packets))


def play(planner: Planner, offer: OfferedLoad) -> Iterator[LogEntry | Sample | FlowStats]:
    """Everything that a live run would measure, in order of time."""
    if planner.lab.family is Family.BUNDLES:
        from orchestrator.simulation.packet import play_bundles

        return play_bundles(planner, offer)
    from orchestrator.simulation.fluid import FluidSimulator

    return FluidSimulator(planner, offer).play()


__all__ = ["as_simulated", "play"]
