"""Tells a live arc's high utilisation from the effect of counting a few whole packets."""

from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.results.sample import Sample

_MAX_PACKET_SHARE = 0.01
"""An arc's load is coarse if one packet adds more than this to its utilisation in a sample."""
_UNCERTAIN_PACKETS = 2
"""How many packets a coarse arc's sample may hold above its mean rate."""


class CoarseLoadTracker:
    """Tracks the highest utilisation that whole packets on slow arcs cannot explain."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.certain_utilisation = 0.0
        self.busiest_arc: Arc | None = None
        """The coarse arc with the highest measured utilisation."""
        self._busiest_utilisation = 0.0

    def add_sample(self, sample: Sample) -> None:
        if sample.length_s <= 0:
            return
        packet_bps = 1 / self._lab.emulation.packets_per_s(1) / sample.length_s
        for arc in self._lab.network.arcs:
            utilisation = sample.loads_bps[arc.index] / arc.capacity_bps
            packet_share = packet_bps / arc.capacity_bps
            if packet_share > _MAX_PACKET_SHARE:
                if utilisation > self._busiest_utilisation:
                    self.busiest_arc = arc
                    self._busiest_utilisation = utilisation
                utilisation -= _UNCERTAIN_PACKETS * packet_share
            self.certain_utilisation = max(self.certain_utilisation, utilisation)
