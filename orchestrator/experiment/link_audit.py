"""Holds each sample against what the lab file says of its links."""

from orchestrator.model.network import Arc, Link
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence

_MAX_UTILISATION = 1.25
_BURST_PACKETS = 50


class LinkAudit:
    def __init__(self, recorder: Recorder, evidence: LiveEvidence) -> None:
        self._recorder, self._evidence, self._network = recorder, evidence, recorder.lab.network
        self._was_overfull: set[Arc] = set()
        self._drained: tuple[float | None, set[Arc]] = None, set()
        """The failed arcs that had nothing left to send, and since which edge they had failed."""

    def add(self, sample: Sample, edge_s: float | None, failed: frozenset[Link]) -> None:
        """Events have had `failed` down since `edge_s`, which is None if that has just changed."""
        self._check_failures(sample, edge_s, failed if edge_s is not None else frozenset())
        self._check_shaping(sample)
        planned = {link for e in self._recorder.lab.events for link in getattr(e, "links", ())}
        if unplanned := sorted(link.id for link in sample.failed - planned):
            self._recorder.warnings.setdefault(
                "unplanned failure",
                f"At {sample.end_s:.1f} s, link {unplanned[0]} was down, and no event has it fail.",
            )

    def _check_failures(
        self, sample: Sample, edge_s: float | None, failed: frozenset[Link]
    ) -> None:
        working = failed - sample.failed - sample.asleep
        if self._drained[0] == edge_s:
            working |= {arc.link for arc in self._drained[1] if sample.loads_bps[arc.index]}
        self._evidence.links_not_down += sorted(link.id for link in working)[:1]
        arcs = (arc for link in failed for arc in self._network.arcs_of(link))
        backlogs = sample.backlogs
        self._drained = edge_s, {arc for arc in arcs if backlogs and not backlogs[arc.index]}

    def _check_shaping(self, sample: Sample) -> None:
        """One sample alone may be off, if the machine stalled as it was read."""
        emulation = self._recorder.lab.emulation
        burst_bps = _BURST_PACKETS / emulation.packets_per_s(1) / sample.length_s
        overfull = {
            arc
            for arc in self._network.arcs
            if sample.loads_bps[arc.index] > _MAX_UTILISATION * arc.capacity_bps + burst_bps
        }
        twice, self._was_overfull = overfull & self._was_overfull, overfull
        self._evidence.links_not_shaped += sorted(arc.link.id for arc in twice)[:1]
