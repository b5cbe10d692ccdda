"""A lab played on a modelled network, under a virtual clock."""

from collections.abc import Iterator
from dataclasses import replace

from orchestrator.control.notes import Note
from orchestrator.control.planning import Planner
from orchestrator.model.lab import Emulation, Family, Lab
from orchestrator.results.sample import Sample
from orchestrator.traffic.offer import Offer
from orchestrator.traffic.tally import Tally


def as_simulated(lab: Lab) -> Lab:
    """A port's naps last microseconds, so bundles are simulated at their real rates."""
    if lab.family is not Family.BUNDLES:
        return lab
    buffer_packets = max(map(lab.emulation.buffer_of, lab.network.links))
    return replace(lab, emulation=Emulation(1.0, lab.emulation.packet_bytes, buffer_packets))


def play(planner: Planner, offer: Offer) -> Iterator[Note | Sample | Tally]:
    """Everything that a live run would measure, in order of time."""
    if planner.lab.family is Family.BUNDLES:
        from orchestrator.simulation.bundle_baseline import play_bundles

        return play_bundles(planner, offer)
    from orchestrator.simulation.fluid_player import FluidPlayer

    return FluidPlayer(planner, offer).play()


__all__ = ["as_simulated", "play"]
