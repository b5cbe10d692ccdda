"""Finds a lab, applies the overrides, and resolves each section.

MERGED: What a lab's author wrote, as against what was filled in.
"""

import inspect
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrator import resources
from orchestrator.errors import InputError, suggest
from orchestrator.formats import is_source
from orchestrator.formats.yaml_file import YamlDocument, read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.events import build_events, build_expectations
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.topology import build_network, source_at, with_roles
from orchestrator.labfile.traffic import build_schedule, build_shape, check_routable
from orchestrator.labfile.warnings import file_warnings
from orchestrator.model.demand import Matrix, total_bps
from orchestrator.model.fields import Section
from orchestrator.model.lab import Emulation, Family, Lab, OspfTimers
from orchestrator.model.network import Network
from orchestrator.model.plan import arc_loads
from orchestrator.model.power_profile import PowerProfile
from orchestrator.model.traffic_shape import TrafficShape
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.strategies import STRATEGIES, strategy_class

# What two cores carry with room to spare. Fixed, so that a lab is the same on every machine.
PEAK_PACKETS_PER_S = 6000
PEAK_PACKET_HOPS_PER_S = 16_000
_NODES_AT_FULL_RATE = 30
"""Each node costs time of its own, and more switches get their packets in smaller batches."""
_IN_BAND_STRETCH = 4
"""What stays awake in band is little more than a ring, so paths are long."""


def ready_labs() -> dict[str, Path]:
    return resources.shipped("labs")


def load_lab(lab: str | Path, overrides: Sequence[str] = ()) -> Lab:
    """Load a lab file, a ready lab, or a bare topology with every default.

    Each override is `key.path=value`. Raises `InputError`.
    """
    origin = _open(str(lab))
    for override in overrides:
        origin.apply(override)
    file = origin.validate(schema.LabFile, origin.document.data)
    name, path, options = _strategy(origin, file.strategy)
    kind = strategy_class(name, path)
    in_band = kind.in_band or (kind.in_band is None and file.topology.controllers is not None)
    family = Family.IN_BAND if in_band else kind.family

    assumptions = list(file.assumptions)
    source_name = file.topology.source
    source = source_at(origin, ("topology", "source"), source_name) if source_name else None
    network = build_network(origin, file, source, assumptions)
    shape, schedule = build_shape(origin, file, family, network, assumptions)
    schedule = schedule or build_schedule(origin, file, network, source, assumptions)
    check_routable(origin, network, schedule)

    packet_bytes = file.emulation.packet_bytes
    scale = file.emulation.scale or _scale(network, schedule.peak, shape, family, packet_bytes)
    loaded = Lab(
        name=file.name or name_from(str(lab)),
        network=network,
        schedule=schedule,
        strategy=name,
        strategy_options=options,
        power=_power_profile(origin, file.power or ("per-arc" if in_band else kind.usual_power)),
        duration_s=file.duration,
        seed=file.seed,
        timers=OspfTimers(file.ospf.hello, file.ospf.dead_s, file.ospf.spf_delay),
        emulation=Emulation(scale, packet_bytes, file.topology.buffer),
        low_latency_share=file.traffic.low_latency,
        expectations=build_expectations(origin, file),
        assumptions=tuple(dict.fromkeys(assumptions)),
        routing=file.routing,
        shape=shape,
        family=family,
        strategy_file=path,
    )
    # Roles first: they drop the controllers' demands, which a spike must not name.
    loaded = with_roles(origin, loaded, file.topology)
    loaded = replace(loaded, events=build_events(origin, file, loaded))
    return replace(loaded, warnings=file_warnings(origin, file, loaded))


def load_power_profile(name: str) -> PowerProfile:
    """A shipped profile, or a file."""
    return _power_profile(ValueLocations(YamlDocument("--power"), Path()), name)


def _open(lab: str) -> ValueLocations:
    if is_source(lab):
        return ValueLocations(YamlDocument(lab, {"topology": {"source": lab}}), Path())
    path, ready = Path(lab), ready_labs()
    if lab in ready and not path.is_file():
        path = ready[lab]
    elif path.name == lab and not path.suffix and not path.exists():
        raise InputError(f"{lab}: no such file or ready lab. {suggest(lab, ready)}")
    document = read_yaml(path)
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: not a lab. A lab file is YAML with at least a `topology:` key.")
    return ValueLocations(document, path.parent)


def name_from(lab: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", Path(lab).stem).strip("-_")[:40] or "lab"


def _strategy(origin: ValueLocations, section: Any) -> tuple[str, Path | None, Section]:
    options = dict(section) if isinstance(section, dict) else {"name": section}
    name, key = str(options.pop("name", None) or "senator"), ("strategy", "name")
    path = None
    if own := re.fullmatch(r"(.+\.py)(?::(\w+))?", name):
        path = (origin.folder_of(key) / own[1]).resolve()
        name = own[2] or path.stem
    with origin.blaming(key):
        kind = strategy_class(name, path)
    if not path and name not in STRATEGIES:
        # Its file goes along, to nodes and hosts where the package is not installed.
        name, path = kind.__name__, Path(inspect.getfile(kind))
    if origin.override_of(key):
        # The file's options were meant for the file's strategy.
        for option in set(options) - set(kind.Options.keys()):
            if not origin.override_of(("strategy", option)):
                del options[option]
    return name, path, origin.validate(kind.Options, options, ("strategy",))


def _power_profile(origin: ValueLocations, value: Any) -> PowerProfile:
    if not isinstance(value, str):
        return origin.validate(PowerProfile, value, ("power",))
    shipped = resources.shipped("configs/power")
    path = shipped.get(value, origin.folder_of(("power",)) / value)
    if not path.is_file():
        raise origin.error(("power",), f"no profile or file {value!r}. {suggest(value, shipped)}")
    document = read_yaml(path)
    return ValueLocations(document, path.parent).validate(PowerProfile, document.data)


def _scale(
    network: Network, peak: Matrix, shape: TrafficShape, family: Family, packet_bytes: float
) -> float:
    if shape.replay:
        packet_bytes = total_bps(peak) / 8 / shape.replay.packets_per_s
    elif shape.is_tcp:
        packet_bytes /= 2  # Segments are acknowledged.
    carried_bps = sum(arc_loads(network, OspfView(network).routes(peak)))
    carried_bps *= _IN_BAND_STRETCH if family is Family.IN_BAND else 1
    hops_per_s = PEAK_PACKET_HOPS_PER_S * min(1.0, _NODES_AT_FULL_RATE / len(network.names))
    room = min(PEAK_PACKETS_PER_S / total_bps(peak), hops_per_s / carried_bps)
    scale = min(1.0, room * 8 * packet_bytes)
    return round(scale, 1 - math.floor(math.log10(scale)))


def states_scale(lab: str | Path, overrides: Sequence[str] = ()) -> bool:
    """Whether the file or an override gives `emulation.scale`."""
    origin = _open(str(lab))
    for override in overrides:
        origin.apply(override)
    return origin.validate(schema.LabFile, origin.document.data).emulation.scale is not None
