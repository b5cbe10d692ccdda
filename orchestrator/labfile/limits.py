"""Refuses a lab that is past a size limit, before the work that its size would cause."""

from collections.abc import Collection

from orchestrator.formats.size_limits import MAX_ITEMS, MAX_LINKS, MAX_NODES, too_many
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.demand import envelope, total_bps
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.spike_factors import SpikeFactors

_MAX_PACKETS = 1e18
"""Packets are counted in 64 bits."""
_LISTS: tuple[KeyPath, ...] = (("events",), ("topology", "nodes"), ("topology", "links"))


def check_list_lengths(locations: ValueLocations) -> None:
    """Check the lists of a document that is not validated yet.

    The YAML parser has checked the text, but aliases and overrides can add to that.
    """
    for key in _LISTS:
        value = locations.document.data
        for part in key:
            value = value.get(part) if isinstance(value, dict) else None
        limit = MAX_ITEMS[str(key[-1])]
        if isinstance(value, list) and len(value) > limit:
            raise locations.error(key, too_many(limit, str(key[-1])))


def check_inline_network(locations: ValueLocations, links: Collection[schema.LinkEntry]) -> None:
    """Check the nodes that inline links name, and the links that their `members` make."""
    key = ("topology", "links")
    if len({name for link in links for name in link.between}) > MAX_NODES:
        raise locations.error(key, too_many(MAX_NODES, "nodes"))
    check_link_count(locations, key, sum(link.members for link in links))


def check_link_count(locations: ValueLocations, key: KeyPath, count: int) -> None:
    if count > MAX_LINKS:
        raise locations.error(key, f"with all members, {too_many(MAX_LINKS, 'links')}")


def check_packet_count(locations: ValueLocations, lab: Lab) -> None:
    """Refuse demands, probes or spikes at whose rate a run's packets could not be counted."""
    # A bundle policy is simulated at the real rates.
    scale = 1.0 if lab.bundles.is_strategy else lab.emulation.scale
    max_bps = _MAX_PACKETS / lab.duration_s / scale * 8 * schema.MIN_FRAME_BYTES
    problem = "the run would have more than 10^18 packets."
    matrices = {id(step.matrix): step.matrix for step in lab.schedule.steps}
    demands = envelope(list(matrices.values()))
    if total_bps(demands) > max_bps:
        raise locations.error(("traffic",), f"{problem} Lower the rates or `emulation.scale`.")
    if lab.shape.probes and lab.shape.probes.rate * len(demands) > max_bps:
        raise locations.error(("traffic", "probes"), f"{problem} Lower the probes' rate.")
    spikes = SpikeFactors(lab.events)
    starts = {e.at_s: index for index, e in enumerate(lab.events) if isinstance(e, Spike)}
    for at_s, index in sorted(starts.items()):
        spikes.advance_to(at_s)
        if not sum(d.rate_bps * spikes.factor(d) for d in demands) <= max_bps:
            raise locations.error(
                ("events", index, "spike"),
                f"{problem} Spikes that overlap multiply: lower `factor`, or end them with `for`.",
            )
