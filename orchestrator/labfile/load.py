"""Loads a lab: finds its file, applies the overrides, and resolves each section into a `Lab`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator import resources
from orchestrator.errors import InputError, suggest
from orchestrator.formats import is_source
from orchestrator.formats.loads.table import names_interfaces
from orchestrator.formats.yaml_file import YamlDocument, read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.combinations import check_choices, check_guarded
from orchestrator.labfile.events_and_expectations import build_events, build_expectations
from orchestrator.labfile.hardware import resolve_profile
from orchestrator.labfile.limits import check_list_lengths, check_packet_count
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.roles import assign_roles
from orchestrator.labfile.runbook import build_runbook
from orchestrator.labfile.sources import read_topology
from orchestrator.labfile.strategy import resolve_strategy
from orchestrator.labfile.topology import build_network
from orchestrator.labfile.traffic import (
    build_schedule,
    build_shape,
    check_routable,
    with_default_flows,
)
from orchestrator.labfile.warnings import collect_warnings
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.lab import Emulation, Lab, OspfTimers
from orchestrator.model.network import Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.traffic_shape import TrafficShape
from orchestrator.routing.igp_loads import igp_loads
from orchestrator.strategies.emma import FlowStrategy

if TYPE_CHECKING:
    from orchestrator.labfile.load_estimates import LoadEstimate

# The packet rates that the default `emulation.scale` aims for at peak traffic. Two cores carry
# them with room to spare. They are fixed, so that a lab is the same on every machine.
_MAX_PACKETS_PER_S = 6000
_MAX_PACKET_HOPS_PER_S = 16_000
# A larger network gets proportionally fewer packet hops: each node costs CPU time of its own,
# and more switches receive their packets in smaller batches.
_MAX_NODES_AT_FULL_RATE = 30
# In an in-band lab, the links that stay awake form little more than a ring, so paths are about
# this many times longer than under OSPF.
_IN_BAND_STRETCH = 4

ECMP_OFF_WARNING = "ECMP is turned off, because another run of the comparison cannot use it."


def load_lab(lab: str | Path, overrides: Sequence[str] = ()) -> Lab:
    """Load a lab file, a ready lab, or a bare topology with every default.

    Each override is `key.path=value`. Raises `InputError`.
    """
    locations, lab_file = _read_lab_file(lab, overrides)
    strategy = resolve_strategy(locations, lab_file.strategy)
    check_choices(locations, lab_file, strategy)
    bundles = strategy.bundle_policy
    in_band = strategy.type.in_band
    if in_band is None:
        # The strategy works either way, so the topology decides.
        in_band = lab_file.topology.controllers is not None

    assumptions = list(lab_file.assumptions)
    source = read_topology(locations, lab_file)
    usual_power = "per-arc" if in_band else strategy.type.usual_power
    power = resolve_profile(locations, ("power",), lab_file.power or usual_power)
    network = build_network(locations, lab_file, source, assumptions, strategy, power)
    shape, schedule = build_shape(locations, lab_file, network, assumptions, in_band=in_band)
    edge: dict[str, set[str]] = {}
    schedule = schedule or build_schedule(locations, lab_file, network, source, assumptions, edge)
    if edge:
        network = network.with_other_interfaces(edge)
    check_routable(locations, network, schedule)
    if bundles.assigns_flows and (network.lags or bundles.is_strategy):
        shape = with_default_flows(shape, schedule, bundles, assumptions)

    packet_bytes = lab_file.emulation.packet_bytes
    scale = lab_file.emulation.scale or _default_scale(
        network, schedule.peak, shape, packet_bytes, in_band=in_band
    )
    loaded = Lab(
        name=lab_file.name or default_lab_name(str(lab)),
        network=network,
        schedule=schedule,
        strategy=strategy.name,
        strategy_options=strategy.options,
        power=power,
        duration_s=lab_file.duration,
        seed=lab_file.seed,
        timers=OspfTimers(
            lab_file.ospf.hello,
            lab_file.ospf.dead_s,
            lab_file.ospf.spf_delay,
            lab_file.ospf.retransmit,
        ),
        emulation=Emulation(scale, packet_bytes, lab_file.topology.buffer),
        low_latency_share=lab_file.traffic.low_latency,
        expectations=build_expectations(locations, lab_file),
        assumptions=tuple(dict.fromkeys(assumptions)),
        routing=lab_file.routing.model_copy(update={"max_paths": network.max_paths}),
        shape=shape,
        family="in-band" if in_band else strategy.type.family,
        strategy_file=strategy.file,
        allows_overload=lab_file.traffic.overload == "allow",
        bundles=bundles,
        routes_each_flow=issubclass(strategy.type, FlowStrategy) and not in_band,
    )
    # Roles come before events: they drop the controllers' demands, which a spike must not name.
    loaded = assign_roles(locations, loaded, lab_file, strategy, in_band=in_band)
    check_guarded(locations, loaded)
    loaded = replace(loaded, runbook=build_runbook(locations, loaded))
    loaded = replace(loaded, events=build_events(locations, lab_file, loaded))
    check_packet_count(locations, loaded)
    return replace(loaded, warnings=collect_warnings(locations, lab_file, loaded))


def inspect_loads(
    source: str, topology: str | None, overrides: Sequence[str]
) -> "LoadEstimate | None":
    """Return the estimate for a lab with `traffic.loads`, or for a table of loads. Else None."""
    path = Path(source)
    sets_loads = any(override.startswith("traffic.loads") for override in overrides)
    if _is_lab_with_loads(path, sets_loads=sets_loads):
        locations, lab_file = _read_lab_file(source, overrides)
    elif path.is_file() and (sets_loads or names_interfaces(path)):
        if not topology:
            raise InputError(
                f"{source}: link loads need their network. Give --topology, or inspect the lab "
                "that has this file as `traffic.loads`."
            )
        keys = {"topology": {"source": topology}, "traffic": {"loads": {"file": source}}}
        locations = ValueLocations(YamlDocument(source, keys | {"strategy": "ospf"}), Path())
        for override in overrides:
            locations.apply_override(override)
        lab_file = locations.validate(schema.LabFile, locations.document.data)
    else:
        return None
    if not lab_file.traffic.loads:
        return None
    from orchestrator.labfile.load_estimates import estimate_traffic

    strategy = resolve_strategy(locations, lab_file.strategy)
    power = resolve_profile(locations, ("power",), lab_file.power or strategy.type.usual_power)
    read = read_topology(locations, lab_file)
    network = build_network(locations, lab_file, read, [], strategy, power)
    return estimate_traffic(locations, lab_file.traffic, network)


def load_power_profile(name: str) -> PowerProfile:
    """Load a built-in power profile by its name, or a profile file by its path."""
    return resolve_profile(ValueLocations(YamlDocument("--power"), Path()), ("power",), name)


def ready_labs() -> dict[str, Path]:
    """Return the lab files that Wattlab ships, by name."""
    return resources.shipped_yaml_files("labs")


def sets_emulation_scale(lab: str | Path, overrides: Sequence[str] = ()) -> bool:
    """Return whether the file or an override sets `emulation.scale`."""
    _, lab_file = _read_lab_file(lab, overrides)
    return lab_file.emulation.scale is not None


def load_without_ecmp(lab: str | Path, overrides: Sequence[str]) -> Lab:
    """Load a lab with one next hop, so that it is comparable with labs that can have no more.

    `traffic.load` depends on the routing, so only the same routing gives the same traffic.
    """
    loaded = load_lab(lab, [*overrides, "routing.max_paths=1"])
    return replace(loaded, warnings=(*loaded.warnings, ECMP_OFF_WARNING))


def default_lab_name(path: str) -> str:
    """Derive a valid lab name from a file's name."""
    name = re.sub(r"[^A-Za-z0-9_]+", "-", Path(path).stem).strip("-_")
    return name[: schema.MAX_LAB_NAME_LENGTH] or "lab"


def _is_lab_with_loads(path: Path, *, sets_loads: bool) -> bool:
    if not path.is_file() or path.suffix not in (".yml", ".yaml") or is_source(str(path)):
        return False
    data = read_yaml(path).data
    traffic = data.get("traffic") if isinstance(data, dict) else None
    return sets_loads or (isinstance(traffic, dict) and "loads" in traffic)


def _read_lab_file(
    lab: str | Path, overrides: Sequence[str]
) -> tuple[ValueLocations, schema.LabFile]:
    """Read a lab's document, apply the overrides, and validate it against the schema."""
    locations = _read_document(str(lab))
    for override in overrides:
        locations.apply_override(override)
    check_list_lengths(locations)
    return locations, locations.validate(schema.LabFile, locations.document.data)


def _read_document(lab: str) -> ValueLocations:
    """Read a lab file or a ready lab. A bare topology becomes a document that names only it."""
    if is_source(lab):
        return ValueLocations(YamlDocument(lab, {"topology": {"source": lab}}), Path())
    path = Path(lab)
    ready = ready_labs()
    if lab in ready and not path.is_file():
        path = ready[lab]
    elif path.name == lab and not path.suffix and not path.exists():
        raise InputError(f"{lab}: no such file or ready lab. {suggest(lab, ready)}")
    document = read_yaml(path)
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: not a lab. A lab file is YAML with at least a `topology:` key.")
    return ValueLocations(document, path.parent)


def _default_scale(
    network: Network, peak: Matrix, shape: TrafficShape, packet_bytes: float, *, in_band: bool
) -> float:
    """Return the largest `emulation.scale` within the packet rate limits, to two figures."""
    if shape.replay:
        packet_bytes = total_bps(peak) / 8 / shape.replay.packets_per_s
    elif shape.is_tcp:
        packet_bytes /= 2  # Acknowledgements double the number of packets.
    carried_bps = sum(next(igp_loads(network, [peak])))
    if in_band:
        carried_bps *= _IN_BAND_STRETCH
    max_hops_per_s = _MAX_PACKET_HOPS_PER_S * min(1.0, _MAX_NODES_AT_FULL_RATE / len(network.names))
    packets_per_real_bit = min(_MAX_PACKETS_PER_S / total_bps(peak), max_hops_per_s / carried_bps)
    scale = min(1.0, packets_per_real_bit * 8 * packet_bytes)
    return round(scale, 1 - math.floor(math.log10(scale)))
