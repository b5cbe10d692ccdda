"""Turns the `traffic:` section into a `Schedule` and a `TrafficShape`.

The schedule gives the demands' rates over time, from matrices and a profile. The shape says how
the demands become flows and packets. Each function appends what it assumes to `assumptions`.
"""

import math
import operator
import os
import random
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from orchestrator import resources
from orchestrator.errors import suggest
from orchestrator.formats import Source, open_capture, read_series
from orchestrator.formats.series.matrix_series import holds_several_times
from orchestrator.formats.yaml_file import KeyPath, read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.clock import series_clock, steps_clock
from orchestrator.labfile.gravity import gravity_rates
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.sources import read_source_at, traffic_reading, warn_of_doubts
from orchestrator.labfile.stored_rates import read_rates
from orchestrator.labfile.topology import require_node
from orchestrator.model.bundle_policy import BundlePolicy
from orchestrator.model.clock import Clock
from orchestrator.model.demand import Demand, Matrix, Schedule, Step, scale_matrix
from orchestrator.model.network import Network
from orchestrator.model.traffic_shape import (
    DSCP,
    MAX_ARRIVALS,
    Arrival,
    ArrivalProcess,
    Flows,
    Replay,
    TrafficClass,
    TrafficShape,
)
from orchestrator.routing.igp_loads import igp_loads
from orchestrator.units import format_duration, format_share

_DEFAULT_LOAD = 0.3
_MAX_DEFAULT_RAMP_S = 10.0
_MAX_DEFAULT_FLOWS = 4096
_MIN_FLOWS_PER_DEMAND = 8
_PROFILE_KEY = ("traffic", "profile")
_EF_DSCP = DSCP[TrafficClass.LOW_LATENCY]
_ETHERNET_HEADER_BYTES = 14

_Rates = dict[tuple[str, str], float]
"""The rate in bit/s from each source node to each target node."""


class _Host(NamedTuple):
    node: str
    number: int


def build_schedule(
    locations: ValueLocations,
    lab_file: schema.LabFile,
    network: Network,
    source: Source | None,
    assumptions: list[str],
    edge_interfaces: dict[str, set[str]],
) -> Schedule:
    """Build the demands over time, from a series of matrices or from one matrix and a profile.

    `source` is the topology's file. Its demands are the default, and after them a gravity model.
    Edge interfaces in `traffic.loads` that share a link's port are added to `edge_interfaces`.
    """
    section = lab_file.traffic
    load = section.load
    if section.loads:
        steps, clock = _estimated_steps(locations, lab_file, network, assumptions, edge_interfaces)
    elif _names_series(locations, section):
        steps, clock = _series_steps(locations, lab_file, network, source, assumptions)
    else:
        rates = _given_rates(locations, section, network, source, assumptions)
        if not rates:
            assumptions.append(
                f"No demands are given, so a gravity model (seed {lab_file.seed}) is used."
            )
            rates = gravity_rates(network, lab_file.seed, lab_file.version, assumptions)
        steps, clock = _profile_steps(locations, lab_file, rates)
        if load is None and not (section.demands or section.matrix):
            load = _DEFAULT_LOAD
            assumptions.append(f"No `traffic.load` is set, so the peak is {format_share(load)}.")
    if load is not None:
        steps = _scale_to_load(steps, load, _network_for_load(network, lab_file.version))
    return Schedule(tuple(steps), clock=clock)


def build_shape(
    locations: ValueLocations,
    lab_file: schema.LabFile,
    network: Network,
    assumptions: list[str],
    *,
    in_band: bool,
) -> tuple[TrafficShape, Schedule | None]:
    """Build the traffic's shape, and also its schedule if a capture or arrivals determine that."""
    section = lab_file.traffic
    if section.capture:
        replay, demand = _build_replay(locations, section.capture, network, assumptions)
        shape = TrafficShape(probes=section.probes, replay=replay)
        return shape, Schedule((Step(start_s=0.0, matrix=(demand,)),))
    if section.arrivals:
        arrivals = _draw_arrivals(locations, section.arrivals, network, lab_file)
        shape = TrafficShape(arrival_process=section.arrivals, arrivals=arrivals)
        return shape, _arrivals_schedule(arrivals, lab_file.duration)

    ramp_s = section.ramp or 0.0
    if section.ramp is None and in_band:
        ramp_s = min(_MAX_DEFAULT_RAMP_S, lab_file.duration / 2)
        assumptions.append(f"The demands start one by one, over {format_duration(ramp_s)}.")
    shape = TrafficShape(
        flows=section.flows,
        spacing=section.spacing,
        burst_packets=section.burst,
        probes=section.probes,
        ramp_s=ramp_s,
    )
    return shape, None


def with_default_flows(
    shape: TrafficShape, schedule: Schedule, policy: BundlePolicy, assumptions: list[str]
) -> TrafficShape:
    """Split each demand into flows for a bundle policy to assign, unless the lab says how."""
    if shape.flows or shape.replay or shape.arrivals:
        return shape
    flows = Flows.model_validate({})
    if not policy.is_strategy:
        count = max(_MIN_FLOWS_PER_DEMAND, _MAX_DEFAULT_FLOWS // len(schedule.peak))
        flows = Flows.model_validate({"count": min(flows.count, count)})
    assumptions.append(f"Each demand is made of {flows.count} heavy-tailed flows.")
    return replace(shape, flows=flows)


def check_routable(locations: ValueLocations, network: Network, schedule: Schedule) -> None:
    """Raise `InputError` if no path joins the two nodes of some demand."""
    pairs = dict.fromkeys(demand.pair for matrix in schedule.matrices for demand in matrix)
    for source, target in pairs:
        if network.components[source] != network.components[target]:
            raise locations.error(
                ("traffic",),
                f"the demand from {source} to {target} cannot be routed: no path joins them. "
                "Add a link, or remove the demand.",
            )


def _network_for_load(network: Network, version: int) -> Network:
    """Return the network that `traffic.load` refers to. In version 1, a LAG counts one member."""
    if version > 1:
        return network.logical
    capacities_bps = {
        lag: max(member.capacity_bps for member in members) for lag, members in network.lags.items()
    }
    return network.logical.with_capacities(capacities_bps)


def _scale_to_load(steps: list[Step], load: float, network: Network) -> list[Step]:
    """Scale all steps by one factor, so that the peak utilisation under OSPF is `load`."""
    # Steps often share a matrix, which is then routed and scaled only once.
    matrices = {id(step.matrix): step.matrix for step in steps}
    capacities_bps = [arc.capacity_bps for arc in network.arcs]
    utilisations = {
        matrix_id: max(map(operator.truediv, loads, capacities_bps))
        for matrix_id, loads in zip(matrices, igp_loads(network, matrices.values()), strict=True)
    }
    peak = max(utilisations[id(step.matrix)] * step.level for step in steps)
    if peak:
        factor = load / peak
        matrices = {
            matrix_id: scale_matrix(matrix, factor) for matrix_id, matrix in matrices.items()
        }
    return [replace(step, matrix=matrices[id(step.matrix)]) for step in steps]


def _given_rates(
    locations: ValueLocations,
    section: schema.TrafficEntry,
    network: Network,
    source: Source | None,
    assumptions: list[str],
) -> _Rates:
    """Return the rates from `demands`, else from `matrix`, else from the topology's file."""
    if section.demands:
        rates = _inline_rates(locations, section.demands, network)
        return _add_reverse_demands(rates) if section.mirror else rates
    key = ("traffic", "matrix")
    if section.matrix:
        nodes, options = traffic_reading(locations, section, network.names, source)
        source = read_source_at(locations, key, section.matrix, nodes, options)
        if not source.demands:
            hint = "Give another matrix."
            if source.format.endswith(" links"):
                hint += " Or name the column in `traffic.columns`, as in {demand: NAME}, and its"
                hint += " unit in `traffic.unit`."
            raise locations.error(key, f"{source.origin} lists no demands. {hint}")
        if holds_several_times(locations.base_folder(key) / section.matrix, options):
            doubt = "its rows have several times, which were summed. A series goes in"
            warn_of_doubts(locations, key, [f"{doubt} `traffic.profile`."])
        # If the file has links too, some notes are about those, and not about the lab's own.
        prefix = f"In {Path(source.origin).name}, for its demands: " if source.links else ""
        assumptions += [prefix + note for note in source.notes if note not in assumptions]
    if not source:
        return {}
    return _source_rates(locations, key, source, network, assumptions, mirror=section.mirror)


def _inline_rates(
    locations: ValueLocations, entries: list[schema.DemandEntry], network: Network
) -> _Rates:
    """Return the rates of `traffic.demands`. Those of a repeated pair are summed."""
    rates: _Rates = {}
    for index, entry in enumerate(entries):
        key = ("traffic", "demands", index)
        pair = (entry.source, entry.target)
        for name in pair:
            require_node(locations, key, name, network.known_names)
        if entry.source == entry.target:
            raise locations.error(key, "a demand must join two different nodes. Remove this one.")
        rates[pair] = rates.get(pair, 0.0) + entry.rate
    return rates


def _source_rates(
    locations: ValueLocations,
    key: KeyPath,
    source: Source,
    network: Network,
    assumptions: list[str],
    *,
    mirror: bool | None,
) -> _Rates:
    """Return a file's demands in bit/s. If `mirror` is None, only a one-way matrix is mirrored."""
    for name in dict.fromkeys(name for pair in source.demands for name in pair):
        require_node(locations, key, name, network.known_names)
    rates = {pair: value * source.unit_bps for pair, value in source.demands.items()}
    if mirror is None and source.one_way:
        assumptions.append("Each demand is listed one way only, and was mirrored.")
        mirror = True
    return _add_reverse_demands(rates) if mirror else rates


def _add_reverse_demands(rates: _Rates) -> _Rates:
    return rates | {(b, a): rate for (a, b), rate in rates.items() if (b, a) not in rates}


def _to_matrix(rates: _Rates) -> Matrix:
    return tuple(Demand(a, b, rate_bps) for (a, b), rate_bps in rates.items() if rate_bps)


def _names_series(locations: ValueLocations, section: schema.TrafficEntry) -> bool:
    """Return whether `traffic.profile` is a path, as opposed to a name that may be misspelt."""
    if not section.profile_is_path:
        return False
    exists = os.path.exists(locations.base_folder(_PROFILE_KEY) / section.profile)  # noqa: PTH110
    return exists or "." in section.profile or "/" in section.profile


def _estimated_steps(
    locations: ValueLocations,
    lab_file: schema.LabFile,
    network: Network,
    assumptions: list[str],
    edge_interfaces: dict[str, set[str]],
) -> tuple[list[Step], Clock | None]:
    """Return a step for each matrix that is estimated from `traffic.loads`."""
    from orchestrator.labfile.load_estimates import estimate_traffic

    estimate = estimate_traffic(locations, lab_file.traffic, network)
    warn_of_doubts(locations, ("traffic", "loads"), estimate.doubts)
    assumptions += [estimate.summary, *estimate.notes]
    edge_interfaces |= estimate.edge_interfaces
    return estimate.steps(lab_file.duration), estimate.clock


def _series_steps(
    locations: ValueLocations,
    lab_file: schema.LabFile,
    network: Network,
    topology: Source | None,
    assumptions: list[str],
) -> tuple[list[Step], Clock | None]:
    """Return a step for each measured matrix of a series, spread evenly over the run."""
    section = lab_file.traffic
    if section.matrix or section.demands:
        raise locations.error(
            _PROFILE_KEY,
            "a series brings its own demands. Remove `traffic.matrix` or `traffic.demands`.",
        )
    nodes, options = traffic_reading(locations, section, network.names, topology)
    with locations.errors_at(_PROFILE_KEY):
        path = locations.base_folder(_PROFILE_KEY) / section.profile
        series = read_series(path, nodes=nodes, options=options)
    warn_of_doubts(locations, _PROFILE_KEY, series.doubts)
    assumptions += series.notes
    matrices = series.matrices
    if not any(matrix.demands for matrix in matrices):
        raise locations.error(_PROFILE_KEY, "no matrix in it lists a demand. Give another series.")
    # A sparse matrix can look one-way by chance, so by default all are mirrored or none is.
    mirror = section.mirror
    if mirror is None and not all(matrix.one_way for matrix in matrices if matrix.demands):
        mirror = False
    played = [index for index, matrix in enumerate(matrices) if matrix.lists_rates]
    steps: list[Step] = []
    for index in played:
        rates = _source_rates(
            locations, _PROFILE_KEY, matrices[index], network, assumptions, mirror=mirror
        )
        start_s = index * lab_file.duration / len(matrices) if steps else 0.0
        steps.append(Step(start_s, _to_matrix(rates)))
    if len(steps) < len(matrices):
        assumptions.append("Where a matrix is empty, the one before it stays in force.")
    return steps, series_clock(locations, section, series, played)


def _profile_steps(
    locations: ValueLocations, lab_file: schema.LabFile, rates: _Rates
) -> tuple[list[Step], Clock | None]:
    """Return the steps of a built-in or inline profile. A step may replace the `rates`."""
    profile = lab_file.traffic.profile
    if isinstance(profile, str):
        shipped = resources.shipped_yaml_files("configs/traffic")
        if profile not in shipped:
            problem = "give a list of steps, a name, or a series of matrices."
            raise locations.error(_PROFILE_KEY, f"{problem} {suggest(profile, shipped)}")
        profile = read_yaml(shipped[profile]).data
    entries = locations.validate(list[schema.StepEntry], profile, _PROFILE_KEY)
    if not any(entry.level and (entry.rates is None or any(entry.rates)) for entry in entries):
        raise locations.error(_PROFILE_KEY, "give at least one step with a level above 0.")
    starts_s = _step_starts_s(locations, entries, lab_file.duration)

    stored = None
    if lab_file.traffic.rates_file:
        key = ("traffic", "rates_file")
        with locations.errors_at(key):
            path = locations.base_folder(key) / lab_file.traffic.rates_file
            stored = read_rates(path, len(entries), len(rates))

    default_matrix = _to_matrix(rates)
    steps = []
    for index, (start_s, entry) in enumerate(zip(starts_s, entries, strict=True)):
        if entry.rates is not None and len(entry.rates) != len(rates):
            problem = f"give {len(rates)} rates, one for each demand."
            raise locations.error((*_PROFILE_KEY, index), problem)
        matrix = default_matrix
        if entry.rates:
            matrix = _to_matrix(dict(zip(rates, entry.rates, strict=True)))
        elif stored is not None:
            matrix = _to_matrix(dict(zip(rates, stored[index].tolist(), strict=True)))
        steps.append(Step(start_s, matrix, entry.level))
    return steps, steps_clock(locations, lab_file.traffic, entries)


def _step_starts_s(
    locations: ValueLocations, entries: list[schema.StepEntry], duration_s: float
) -> list[float]:
    """Return each step's `at`, or evenly spaced times if no step has one."""
    starts_s = [entry.at for entry in entries if entry.at is not None]
    if not starts_s:
        return [index * duration_s / len(entries) for index in range(len(entries))]
    if len(starts_s) < len(entries) or starts_s[0] != 0 or starts_s != sorted(set(starts_s)):
        problem = "give every step an `at`, rising from 0s, or give none."
        raise locations.error(_PROFILE_KEY, problem)
    if starts_s[-1] >= duration_s:
        problem = "the last step starts after the run. Lengthen `duration`."
        raise locations.error(_PROFILE_KEY, problem)
    return starts_s


def _build_replay(
    locations: ValueLocations, entry: schema.CaptureEntry, network: Network, assumptions: list[str]
) -> tuple[Replay, Demand]:
    """Scan a capture, and return its replay and the one demand that has its mean rate."""
    key = ("traffic", "capture")
    file_key = (*key, "file")
    for name in (entry.source, entry.target):
        require_node(locations, key, name, network.known_names)
    if entry.source == entry.target:
        raise locations.error(key, "`from` and `to` must be two different nodes.")
    total_bytes = 0
    marked_bytes = 0
    with locations.errors_at(file_key):
        capture = open_capture(locations.base_folder(file_key) / entry.file)
        for chunk in capture.chunks():
            frame_bytes = chunk["ip_bytes"].astype(int) + _ETHERNET_HEADER_BYTES
            frame_bytes = frame_bytes.clip(schema.MIN_FRAME_BYTES, schema.MAX_FRAME_BYTES)
            total_bytes += frame_bytes.sum()
            marked_bytes += frame_bytes[chunk["dscp"] == _EF_DSCP].sum()
    if not capture.span_s:
        problem = "all its packets have the same time stamp. Give a longer capture."
        raise locations.error(file_key, problem)
    assumptions += [note for note in capture.notes if note not in assumptions]
    # The replay loops, so add one mean gap between the last packet and the next round's first.
    span_s = capture.span_s * capture.packets / (capture.packets - 1)
    replay = Replay(
        path=capture.path.resolve(),
        speed=entry.speed,
        span_s=span_s,
        packets_per_s=capture.packets * entry.speed / span_s,
        marked_share=marked_bytes / total_bytes,
    )
    rate_bps = float(8 * total_bytes * entry.speed / span_s)
    return replay, Demand(entry.source, entry.target, rate_bps)


def _draw_arrivals(
    locations: ValueLocations, process: ArrivalProcess, network: Network, lab_file: schema.LabFile
) -> tuple[Arrival, ...]:
    """Draw the run's flows: Poisson arrivals, exponential durations, and random pairs of hosts."""
    key = ("traffic", "arrivals")
    host_counts = {node.name: node.hosts for node in network.nodes if node.hosts}
    host_counts = host_counts or dict.fromkeys(network.names, 1)
    if len(host_counts) < 2:
        raise locations.error(key, "flows need hosts at two nodes. Give `hosts` to at least two.")
    hosts = [_Host(node, number) for node, count in host_counts.items() for number in range(count)]
    rng = random.Random(f"arrivals {lab_file.seed}")
    arrivals: list[Arrival] = []
    start_s = rng.expovariate(process.per_second)
    while start_s < lab_file.duration:
        if len(arrivals) == MAX_ARRIVALS:
            raise locations.error(key, f"over {MAX_ARRIVALS} flows arrive. Lower `per_second`.")
        source = rng.choice(hosts)
        target = rng.choice([host for host in hosts if host.node != source.node])
        end_s = min(lab_file.duration, start_s + rng.expovariate(1 / process.lasting))
        arrival = Arrival(
            number=len(arrivals),
            demand=Demand(source.node, target.node, rng.choice(process.rate)),
            hosts=(source.number, target.number),
            start_s=start_s,
            end_s=end_s,
        )
        arrivals.append(arrival)
        start_s += rng.expovariate(process.per_second)
    if not arrivals:
        problem = "no flow arrives within the run. Raise `per_second` or `duration`."
        raise locations.error(key, problem)
    return tuple(arrivals)


def _arrivals_schedule(arrivals: tuple[Arrival, ...], duration_s: float) -> Schedule:
    """Return the flows summed into demands, with a new step whenever a flow starts or ends."""
    change_times_s = {0.0}
    for flow in arrivals:
        change_times_s.update((flow.start_s, flow.end_s))
    steps = []
    for time_s in sorted(change_times_s - {duration_s}):
        flow_rates: dict[tuple[str, str], list[float]] = {}
        for flow in arrivals:
            if flow.start_s <= time_s < flow.end_s:
                flow_rates.setdefault(flow.demand.pair, []).append(flow.demand.rate_bps)
        matrix = tuple(Demand(a, b, math.fsum(rates)) for (a, b), rates in flow_rates.items())
        steps.append(Step(time_s, matrix))
    return Schedule(tuple(steps))
