"""Runs a lab on a simulated network with a virtual clock, using the real control loops."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.model.lab import Emulation, Lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.sample import Sample


def lab_for_simulation(lab: Lab) -> Lab:
    """Return the lab with the emulation settings that its simulation uses.

    If the strategy is a bundle policy, the lab is simulated packet by packet at its real rates,
    because low-power idle lasts only microseconds.
    """
    if not lab.bundles.is_strategy:
        return lab
    emulation = Emulation(
        scale=1.0,
        packet_bytes=lab.emulation.packet_bytes,
        buffer_packets=max(map(lab.emulation.buffer_packets_for, lab.network.links)),
    )
    return replace(lab, emulation=emulation)


def run_simulation(
    planner: Planner, offered_load: OfferedLoad, should_stop: Callable[[], bool] = lambda: False
) -> Iterator[LogEntry | Sample | FlowStats]:
    """Simulate the lab, and yield everything that a live run would measure, in time order.

    Once `should_stop` returns true, the interval ends early. The caller stops at its flow stats.
    """
    if planner.lab.bundles.is_strategy:
        from orchestrator.simulation.packet import simulate_bundles

        return simulate_bundles(planner, offered_load, should_stop)
    from orchestrator.simulation.fluid import FluidSimulator

    return FluidSimulator(planner, offered_load).run(should_stop)


__all__ = ["lab_for_simulation", "run_simulation"]
