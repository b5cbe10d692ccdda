"""Reads the files that a lab names, in the way that its keys say."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import suggest
from orchestrator.formats import ReadOptions, Source, read_source
from orchestrator.formats.node_order import numeric_order
from orchestrator.formats.yaml_file import KeyPath, YamlDocument
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations

_SOURCE_KEY = ("topology", "source")
_ORDER_KEY = ("traffic", "node_order")


class Reading(NamedTuple):
    """The `nodes` and `options` with which a file is read."""

    nodes: Sequence[str]
    options: ReadOptions


def topology_options(locations: ValueLocations, lab_file: schema.LabFile) -> ReadOptions:
    """Return the options for `topology.source`, whose demands count if the lab has no others."""
    topology, traffic = lab_file.topology, lab_file.traffic
    folder = locations.base_folder(_SOURCE_KEY)
    table_folder = locations.base_folder(("topology", "interfaces"))
    has_own_demands = traffic.matrix or traffic.demands or traffic.loads or traffic.profile_is_path
    return ReadOptions(
        section="topology",
        capacity_unit_bps=topology.unit,
        default_capacity_bps=topology.default_capacity or topology.capacity,
        demand_unit_bps=None if has_own_demands else traffic.unit,
        delay_unit_s=topology.delay_unit,
        columns=topology.columns or {},
        directed=topology.directed,
        decimal_mark=topology.decimal_mark,
        sheet=topology.sheet,
        more_dumps=tuple(folder / name for name in topology.source_names[1:]),
        interfaces=table_folder / topology.interfaces if topology.interfaces else None,
        interface_columns=topology.interface_columns or {},
        ospf_processes=tuple(topology.ospf_process or ()),
    )


def read_topology(locations: ValueLocations, lab_file: schema.LabFile) -> Source | None:
    """Read `topology.source`, if the lab has one."""
    if not lab_file.topology.source:
        return None
    options = topology_options(locations, lab_file)
    return read_source_at(locations, _SOURCE_KEY, lab_file.topology.source_names[0], (), options)


def traffic_reading(
    locations: ValueLocations,
    section: schema.TrafficEntry,
    names: Sequence[str],
    topology: Source | None,
) -> Reading:
    """Return how to read the traffic files of a network with these node names."""
    if section.node_order is None:
        nodes = topology.matrix_order if topology else numeric_order(names) or names
        # Only numbers that agree with the order of listing leave no second reading.
        is_numbered = topology.numbered_nodes if topology else numeric_order(names)
        is_assumed = not is_numbered or list(nodes) != list(names)
    else:
        nodes = _stated_order(locations, section.node_order, names, topology)
        is_assumed = False
    options = ReadOptions(
        section="traffic",
        demand_unit_bps=section.unit,
        columns=section.columns or {},
        decimal_mark=section.decimal_mark,
        sheet=section.sheet,
        is_node_order_assumed=is_assumed,
        is_node_order_stated=section.node_order is not None,
        interval_s=section.interval,
        timezone=section.timezone,
        date_order=section.date_order,
        time_axis=section.time_axis,
        repeats=section.repeats,
    )
    return Reading(nodes, options)


def standalone_reading(name: str, topology: str | None, overrides: Sequence[str]) -> Reading:
    """Return how to read one file outside a lab, with lab keys given as `--set` overrides.

    The file holds traffic if it comes with a `topology`, or if only `traffic` keys are set.
    """
    locations = ValueLocations(
        YamlDocument(name, {"topology": {"source": topology or name}}), Path()
    )
    for override in overrides:
        locations.apply_override(override)
    lab_file = locations.validate(schema.LabFile, locations.document.data)
    if topology:
        network = read_topology(locations, lab_file)
        assert network
        return traffic_reading(locations, lab_file.traffic, list(network.nodes), network)
    if any(key[0] == "topology" for key in locations.overrides):
        return Reading((), topology_options(locations, lab_file))
    order = lab_file.traffic.node_order
    if isinstance(order, str):
        raise locations.error(_ORDER_KEY, "this needs the network. Give --topology too.")
    return traffic_reading(locations, lab_file.traffic, order or (), None)


def read_source_at(
    locations: ValueLocations, key: KeyPath, name: str, nodes: Sequence[str], options: ReadOptions
) -> Source:
    """Read the topology or matrix that the lab names at `key`, and warn of the reader's doubts."""
    with locations.errors_at(key):
        source = read_source(name, locations.base_folder(key), nodes=nodes, options=options)
    warn_of_doubts(locations, key, source.doubts)
    return source


def warn_of_doubts(locations: ValueLocations, key: KeyPath, doubts: Iterable[str]) -> None:
    """Make the doubts about the file at `key` warnings of the lab, which are always shown."""
    locations.warnings += [f"{locations.place(key)}: {doubt}" for doubt in doubts]


def _stated_order(
    locations: ValueLocations, order: str | list[str], names: Sequence[str], topology: Source | None
) -> Sequence[str]:
    if order == "listed":
        return names
    if order == "alphabetical":
        return sorted(names, key=str.casefold)
    if order == "numeric":
        if numbered := topology.numbered_nodes if topology else numeric_order(names):
            return numbered
        raise locations.error(_ORDER_KEY, "the nodes are not numbered. List them in order.")
    known = set(names)
    for name in order:
        if name not in known:
            raise locations.error(_ORDER_KEY, f"unknown node {name!r}. {suggest(name, names)}")
    if len(set(order)) < len(order):
        raise locations.error(_ORDER_KEY, "a node is listed twice. List each once.")
    return order
