"""Turns the matrices and the profile of the `traffic:` section into a schedule of demands.

MERGED: Turns the keys of `traffic:` that are about flows and packets into a `TrafficShape`.
"""

import math
import random
from dataclasses import replace

from orchestrator import resources
from orchestrator.errors import suggest
from orchestrator.formats import Source, is_series, open_capture, read_series
from orchestrator.formats.yaml_file import Key, read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.topology import check_node, source_at
from orchestrator.model.demand import Demand, Matrix, Schedule, Step, scaled
from orchestrator.model.lab import Family
from orchestrator.model.network import Network
from orchestrator.model.plan import max_utilisation
from orchestrator.model.traffic_shape import (
    DSCP,
    MOST_ARRIVALS,
    Arrival,
    ArrivalProcess,
    Flows,
    Replay,
    TrafficClass,
    TrafficShape,
)
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.units import format_duration, format_share

DEFAULT_LOAD = 0.3
MOST_GRAVITY_DEMANDS = 5000
_PROFILE = ("traffic", "profile")
Rates = dict[tuple[str, str], float]
_LONGEST_USUAL_RAMP_S = 10.0
_EXPEDITED = DSCP[TrafficClass.LOW_LATENCY]


def build_schedule(
    origin: ValueLocations,
    file: schema.LabFile,
    network: Network,
    source: Source | None,
    assumptions: list[str],
) -> Schedule:
    section, view = file.traffic, OspfView(network)
    load, profile = section.load, section.profile
    is_named = isinstance(profile, str) and profile not in resources.shipped("configs/traffic")
    if is_named and is_series(origin.folder_of(_PROFILE) / profile):
        steps = _series(origin, file, network, assumptions)
    else:
        rates = _listed_rates(origin, section, network, source, assumptions)
        if not rates:
            assumptions.append(
                f"No demands are given, so a gravity model (seed {file.seed}) is used."
            )
            rates = _gravity(view, file.seed)
        steps = _steps(origin, file, rates)
        if load is None and not (section.demands or section.matrix):
            load = DEFAULT_LOAD
            assumptions.append(f"No `traffic.load` is set, so the peak is {format_share(load)}.")
    if load is None:
        return Schedule(tuple(steps))

    matrices = {id(step.matrix): step.matrix for step in steps}
    busiest = {key: max_utilisation(network, view.routes(m)) for key, m in matrices.items()}
    peak = max(busiest[id(step.matrix)] * step.level for step in steps)
    if peak:
        matrices = {key: scaled(matrix, load / peak) for key, matrix in matrices.items()}
    return Schedule(tuple(replace(step, matrix=matrices[id(step.matrix)]) for step in steps))


def check_routable(origin: ValueLocations, network: Network, schedule: Schedule) -> None:
    view = OspfView(network)
    for a, b in dict.fromkeys(d.pair for step in schedule.steps for d in step.matrix):
        if a not in view.tree(b).distance:
            raise origin.error(
                ("traffic",),
                f"the demand from {a} to {b} cannot be routed: no path joins them. "
                "Add a link, or remove the demand.",
            )


def _listed_rates(
    origin: ValueLocations,
    section: schema.TrafficEntry,
    network: Network,
    source: Source | None,
    assumptions: list[str],
) -> Rates:
    if section.demands:
        rates: Rates = {}
        for position, entry in enumerate(section.demands):
            key, pair = ("traffic", "demands", position), (entry.source, entry.target)
            for name in pair:
                check_node(origin, key, name, network.names)
            if entry.source == entry.target:
                raise origin.error(key, "a demand joins two different nodes. Remove this one.")
            rates[pair] = rates.get(pair, 0.0) + entry.rate
        return _mirrored(rates) if section.mirror else rates
    at = ("traffic", "matrix")
    if section.matrix:
        source = source_at(origin, at, section.matrix, network.names)
        if not source.demands:
            raise origin.error(at, f"{source.origin} lists no demands. Give another matrix.")
        assumptions += [] if source.links else source.notes
    return _rates_in(origin, at, source, section, network, assumptions) if source else {}


def _rates_in(
    origin: ValueLocations,
    key: Key,
    source: Source,
    section: schema.TrafficEntry,
    network: Network,
    assumptions: list[str],
) -> Rates:
    for node in dict.fromkeys(node for pair in source.demands for node in pair):
        check_node(origin, key, node, network.names)
    rates = {pair: value * source.unit_bps for pair, value in source.demands.items()}
    if section.mirror is None and source.one_way:
        assumptions.append("Each demand is listed one way only, and was mirrored.")
    return (
        _mirrored(rates)
        if (source.one_way if section.mirror is None else section.mirror)
        else rates
    )


def _mirrored(rates: Rates) -> Rates:
    return rates | {(b, a): rate for (a, b), rate in rates.items() if (b, a) not in rates}


def _matrix(rates: Rates) -> Matrix:
    return tuple(Demand(a, b, rate_bps) for (a, b), rate_bps in rates.items() if rate_bps)


def _gravity(view: OspfView, seed: int) -> Rates:
    """Each node with hosts gets a random mass, and each demand is the product of its two."""
    dice = random.Random(seed)
    names = view.network.edge if len(view.network.edge) > 1 else view.network.names
    mass = {name: 0.1 + dice.expovariate(1) for name in names}
    pairs = [(a, b) for a in mass for b in mass if a != b and a in view.tree(b).distance]
    if len(pairs) > MOST_GRAVITY_DEMANDS:
        pairs = dice.sample(pairs, MOST_GRAVITY_DEMANDS)
    return {(a, b): mass[a] * mass[b] for a, b in pairs}


def _series(
    origin: ValueLocations, file: schema.LabFile, network: Network, assumptions: list[str]
) -> list[Step]:
    section = file.traffic
    if section.matrix or section.demands:
        raise origin.error(_PROFILE, "a series brings its own demands. Remove the others.")
    with origin.blaming(_PROFILE):
        series = read_series(origin.folder_of(_PROFILE) / section.profile, nodes=network.names)
    assumptions += series.notes
    # A sparse matrix can look one-way by chance.
    one_way = (
        all(source.one_way for source in series.matrices if source.demands)
        and section.mirror is None
    )
    section = section if one_way else section.model_copy(update={"mirror": bool(section.mirror)})
    steps = [
        Step(position * file.duration / len(series.matrices), _matrix(rates))
        for position, source in enumerate(series.matrices)
        if (rates := _rates_in(origin, _PROFILE, source, section, network, assumptions))
    ]
    if not steps:
        raise origin.error(_PROFILE, "no matrix in it lists a demand. Give another series.")
    if len(steps) < len(series.matrices):
        assumptions.append("Where a matrix is empty, the one before it goes on.")
    return [replace(steps[0], start_s=0.0), *steps[1:]]


def _steps(origin: ValueLocations, file: schema.LabFile, rates: Rates) -> list[Step]:
    profile = file.traffic.profile
    if isinstance(profile, str):
        shipped = resources.shipped("configs/traffic")
        if profile not in shipped:
            wanted = "give a list of steps, a name, or a folder or archive of matrices."
            raise origin.error(_PROFILE, f"{wanted} {suggest(profile, shipped)}")
        profile = read_yaml(shipped[profile]).data
    entries = origin.validate(list[schema.StepEntry], profile, _PROFILE)
    if not any(entry.level and (entry.rates is None or any(entry.rates)) for entry in entries):
        raise origin.error(_PROFILE, "give at least one step with a level above 0.")

    starts = [entry.at for entry in entries if entry.at is not None]
    if not starts:
        starts = [position * file.duration / len(entries) for position in range(len(entries))]
    elif len(starts) < len(entries) or starts[0] != 0 or starts != sorted(set(starts)):
        raise origin.error(_PROFILE, "give every step an `at`, rising from 0s, or give none.")
    elif starts[-1] >= file.duration:
        raise origin.error(_PROFILE, "the last step starts after the run. Lengthen `duration`.")

    usual, steps = _matrix(rates), []
    for position, (start_s, entry) in enumerate(zip(starts, entries, strict=True)):
        if entry.rates is not None and len(entry.rates) != len(rates):
            raise origin.error((*_PROFILE, position), f"give {len(rates)} rates, one to a demand.")
        own = entry.rates and _matrix(dict(zip(rates, entry.rates, strict=True)))
        steps.append(Step(start_s, own if isinstance(own, tuple) else usual, entry.level))
    return steps


def build_shape(
    origin: ValueLocations,
    file: schema.LabFile,
    family: Family,
    network: Network,
    assumptions: list[str],
) -> tuple[TrafficShape, Schedule | None]:
    """A capture and arriving flows bring their own schedule."""
    section = file.traffic
    if section.capture:
        replay, demand = _replay(origin, section.capture, network, assumptions)
        return TrafficShape(probes=section.probes, replay=replay), Schedule((Step(0.0, (demand,)),))
    if section.arrivals:
        arrivals = _arrivals(origin, section.arrivals, network, file)
        return TrafficShape(arriving=section.arrivals, arrivals=arrivals), _schedule_of(
            arrivals, file
        )

    ramp_s = section.ramp or 0.0
    if section.ramp is None and family is Family.IN_BAND:
        ramp_s = min(_LONGEST_USUAL_RAMP_S, file.duration / 2)
        assumptions.append(f"The demands start one by one, over {format_duration(ramp_s)}.")
    flows = section.flows
    if flows is None and family is Family.BUNDLES:
        flows = Flows.model_validate({})
        assumptions.append(f"Each demand is made of {flows.count} heavy-tailed flows.")
    return TrafficShape(flows, section.spacing, section.burst, section.probes, ramp_s), None


def _replay(
    origin: ValueLocations, entry: schema.CaptureEntry, network: Network, assumptions: list[str]
) -> tuple[Replay, Demand]:
    key = ("traffic", "capture")
    for name in (entry.source, entry.target):
        check_node(origin, key, name, network.names)
    if entry.source == entry.target:
        raise origin.error(key, "`from` and `to` are two different nodes.")
    with origin.blaming((*key, "file")):
        capture = open_capture(origin.folder_of((*key, "file")) / entry.file)
        total = marked = 0
        for chunk in capture.chunks():
            frames = (chunk["ip_bytes"].astype(int) + 14).clip(64, 1514)
            total, marked = total + frames.sum(), marked + frames[chunk["dscp"] == _EXPEDITED].sum()
    if not capture.span_s:
        raise origin.error((*key, "file"), "all its packets have one time. Give a longer capture.")
    assumptions += [note for note in capture.notes if note not in assumptions]
    # One more gap, between the last packet and the first of the next round.
    span_s = capture.span_s * capture.packets / (capture.packets - 1)
    packets_per_s = capture.packets * entry.speed / span_s
    replay = Replay(capture.path.resolve(), entry.speed, span_s, packets_per_s, marked / total)
    return replay, Demand(entry.source, entry.target, float(8 * total * entry.speed / span_s))


def _arrivals(
    origin: ValueLocations, entry: ArrivalProcess, network: Network, file: schema.LabFile
) -> tuple[Arrival, ...]:
    key = ("traffic", "arrivals")
    hosts = {node.name: node.hosts for node in network.nodes if node.hosts}
    hosts = hosts or dict.fromkeys(network.names, 1)
    if len(hosts) < 2:
        raise origin.error(key, "flows run between nodes. Give `hosts` to at least two.")
    every = [(name, number) for name, count in hosts.items() for number in range(count)]
    dice = random.Random(f"arrivals {file.seed}")
    arrivals: list[Arrival] = []
    start_s = 0.0
    while (start_s := start_s + dice.expovariate(entry.per_second)) < file.duration:
        if len(arrivals) == MOST_ARRIVALS:
            raise origin.error(key, f"over {MOST_ARRIVALS} flows arrive. Lower `per_second`.")
        source = dice.choice(every)
        target = dice.choice([host for host in every if host[0] != source[0]])
        end_s = min(file.duration, start_s + dice.expovariate(1 / entry.lasting))
        demand = Demand(source[0], target[0], dice.choice(entry.rate))
        arrivals.append(Arrival(len(arrivals), demand, (source[1], target[1]), start_s, end_s))
    if not arrivals:
        raise origin.error(key, "no flow arrives within the run. Raise `per_second` or `duration`.")
    return tuple(arrivals)


def _schedule_of(arrivals: tuple[Arrival, ...], file: schema.LabFile) -> Schedule:
    moments = {0.0, *(time_s for flow in arrivals for time_s in (flow.start_s, flow.end_s))}
    steps = []
    for moment in sorted(moments - {file.duration}):
        rates: dict[tuple[str, str], list[float]] = {}
        for flow in arrivals:
            if flow.start_s <= moment < flow.end_s:
                rates.setdefault(flow.demand.pair, []).append(flow.demand.rate_bps)
        steps.append(Step(moment, tuple(Demand(*p, math.fsum(r)) for p, r in rates.items())))
    return Schedule(tuple(steps))
