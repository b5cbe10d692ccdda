"""The load and the energy of each bundle's members."""

from typing import Any

import numpy as np

from orchestrator.model.lab import Lab
from orchestrator.power.eee import port_energy, water_filling_energy
from orchestrator.results.sample import Sample

IN_USE = 1e-3
"""Of one member's capacity. Below this a direction carries nothing but hellos."""
_ROUNDING = 1e-3


class BundleAccount:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._bundles = lab, lab.network.bundles
        self._idle = lab.power.naps
        self._bits, self._packets, self._energy_s = np.zeros((3, len(lab.network.arcs)))
        self._length_s = 0.0
        self._slept: set[int] = set()
        self.latest: dict[int, float] = {}
        """Each member's energy in the last sample, by its arc's index."""

    def add(self, sample: Sample) -> None:
        self._length_s += sample.length_s
        self._slept.update(arc.index for arc in sample.arcs_asleep)
        for arc in (arc for members in self._bundles.values() for arc in members):
            load_bps = sample.loads_bps[arc.index]
            packets = load_bps / 8 / self._lab.emulation.packet_bytes
            packets = sample.packets_per_s[arc.index] if sample.packets_per_s else packets
            energy = port_energy(self._idle, load_bps / arc.capacity_bps, packets)
            energy = sample.port_energies[arc.index] if sample.port_energies else energy
            self.latest[arc.index] = 0.0 if arc in sample.arcs_asleep else energy
            self._bits[arc.index] += load_bps * sample.length_s
            self._packets[arc.index] += packets * sample.length_s
            self._energy_s[arc.index] += self.latest[arc.index] * sample.length_s

    def figures(self) -> list[dict[str, Any]]:
        """Each direction that carried traffic. Of a bundle that carried none, the first."""
        length_s = self._length_s or 1.0
        listed: dict[tuple[str, str], dict[str, Any]] = {}
        for (source, target), members in self._bundles.items():
            at, capacities = [a.index for a in members], [a.capacity_bps for a in members]
            load_bps = float(self._bits[at].sum() / length_s)
            packet_bits = self._bits[at].sum() / (self._packets[at].sum() or 1) or 1.0
            energy = float(self._energy_s[at].mean() / length_s)
            bound = float(water_filling_energy(self._idle, capacities, load_bps, packet_bits))
            # The formula is for Poisson arrivals at ports that are on. Others can do better.
            is_bound = self._slept.isdisjoint(at) and bound <= energy + _ROUNDING
            listed[source, target] = {
                "id": members[0].id,
                "from": source,
                "to": target,
                "load_bps": load_bps,
                "energy": energy,
                "water_filling": min(bound, energy) if is_bound else None,
                "members": [
                    {
                        "id": arc.id,
                        "utilisation": float(self._bits[arc.index] / length_s / arc.capacity_bps),
                        "energy": float(self._energy_s[arc.index] / length_s),
                    }
                    for arc in members
                ],
            }
        used = {
            e
            for e, b in listed.items()
            if b["load_bps"] > IN_USE * self._bundles[e][0].capacity_bps
        }
        return [
            bundle
            for ends, bundle in listed.items()
            if ends in used or (ends[::-1] not in used and self._bundles[ends][0].index % 2 == 0)
        ]
