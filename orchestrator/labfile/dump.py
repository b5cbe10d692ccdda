"""Writes a lab out as a lab file with every default filled in, so that it repeats the run."""

import math
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from orchestrator.labfile.schema import FORMAT_VERSION
from orchestrator.labfile.stored_rates import RATES_FILE, dump_rates, needs_rates_file
from orchestrator.model.demand import Matrix, Step, envelope
from orchestrator.model.events import ControllerFailure, Event, Spike
from orchestrator.model.fields import Section
from orchestrator.model.lab import MAX_PATHS, Lab
from orchestrator.model.network import Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.strategies import strategy_class


def dump_lab(lab: Lab) -> str:
    """Return the lab as YAML, with its topology and demands inline, however many they are."""
    return _format_yaml(_document(lab, rates_file=None))


def stored_lab_files(lab: Lab) -> dict[str, bytes]:
    """Return `lab.yml` and, if a series is too long for YAML, the file that holds its rates."""
    steps = lab.schedule.steps
    demands = () if lab.shape.arrival_process else envelope([step.matrix for step in steps])
    if not needs_rates_file(steps, demands):
        return {"lab.yml": dump_lab(lab).encode()}
    text = _format_yaml(_document(lab, RATES_FILE))
    return {"lab.yml": text.encode(), RATES_FILE: dump_rates(steps, demands)}


def _document(lab: Lab, rates_file: str | None) -> dict[str, Any]:
    # The highest value is the default, and is left out so that any strategy can run this lab.
    max_paths = lab.network.max_paths
    return {
        "version": FORMAT_VERSION,
        "name": lab.name,
        "duration": lab.duration_s,
        "seed": lab.seed,
        "strategy": _strategy_section(lab),
        "ospf": {
            "hello": lab.timers.hello_s,
            "dead": lab.timers.dead_s,
            "spf_delay": lab.timers.spf_delay_s,
            "retransmit": lab.timers.retransmit_s,
        },
        "routing": lab.routing.model_dump()
        | {"max_paths": None if max_paths == MAX_PATHS else max_paths},
        "power": _profile_keys(lab.power),
        "emulation": {"scale": lab.emulation.scale, "packet_bytes": lab.emulation.packet_bytes},
        "events": [_event_entry(lab.network, event) for event in lab.events],
        "expect": {expectation.name: expectation.text for expectation in lab.expectations},
        "assumptions": lab.assumptions,
        "topology": _topology_section(lab),
        "traffic": _traffic_section(lab, rates_file)
        | {"overload": "allow" if lab.allows_overload else None},
    }


def pack_lab(lab: Lab) -> dict[str, bytes | Path]:
    """Return a portable copy of the lab: `lab.yml`, and the other files that it uses.

    Each file name maps to the file's content, or to the path that it can be copied from.
    """
    files: dict[str, bytes | Path] = {}
    if lab.strategy_file:
        files["strategy.py"] = lab.strategy_file
        # A strategy that is named after its file needs its class name once the file is renamed.
        if not lab.strategy.isidentifier() or lab.strategy == lab.strategy_file.stem:
            lab = replace(lab, strategy=strategy_class(lab.strategy, lab.strategy_file).__name__)
        lab = replace(lab, strategy_file=Path("strategy.py"))
    policy = lab.bundles
    if policy.file and not policy.is_default:
        files["bundles.py"] = policy.file
        class_name = strategy_class(policy.name, policy.file).__name__
        lab = replace(lab, bundles=replace(policy, name=class_name, file=Path("bundles.py")))
    if replay := lab.shape.replay:
        files["capture"] = replay.path
        packed_replay = replace(replay, path=Path("capture"))
        lab = replace(lab, shape=replace(lab.shape, replay=packed_replay))
    return {**stored_lab_files(lab), **files}


def restore_packed_paths(lab_yaml: str) -> str:
    """Reduce the paths in a dumped lab to file names.

    Loading a packed lab makes its paths absolute. This restores the names that `pack_lab` gave.
    """
    document = yaml.load(lab_yaml, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    for section in (document["strategy"], document["strategy"].get("bundles")):
        if isinstance(section, dict) and ".py" in str(section.get("name")):
            section["name"] = PurePosixPath(section["name"]).name
    if capture := document["traffic"].get("capture"):
        capture["file"] = PurePosixPath(capture["file"]).name
    return _format_yaml(document)


def _strategy_section(lab: Lab) -> dict[str, Any]:
    section = _named_section(lab.strategy, lab.strategy_file, lab.strategy_options)
    policy = lab.bundles
    # A default is left out, so that another strategy runs this lab with its own.
    if not policy.is_default:
        section["bundles"] = _named_section(policy.name, policy.file, policy.options)
    return section


def _named_section(name: str, path: Path | None, options: Section) -> dict[str, Any]:
    if path:
        name = str(path) if name == path.stem else f"{path}:{name}"
    return {"name": name, **options.model_dump(by_alias=True)}


def _topology_section(lab: Lab) -> dict[str, Any]:
    network = lab.network
    return {
        "sdn": [name for name in network.names if name in network.sdn],
        "managed": [name for name in network.names if name in network.managed],
        "controllers": network.controllers or None,
        "buffer": lab.emulation.buffer_packets,
        "nodes": [
            {
                "name": node.name,
                "position": node.position,
                "hosts": node.hosts or None,
                "segment": node.is_segment or None,
                "busy_cards": node.busy_cards or None,
                "card_names": dict(node.card_names) or None,
                "other_interfaces": node.other_interfaces or None,
                "power": node.power and _profile_keys(node.power),
            }
            for node in network.nodes
        ],
        "links": [
            {
                "between": [link.a, link.b],
                "capacity": link.capacity_bps,
                "cost": [link.weight, link.reverse_weight] if link.reverse_weight else link.weight,
                "delay": link.delay_s,
                "lag": link.lag,
                "power": link.power and link.power.given_keys(),
                "cards": _stated_cards(link) or None,
                "shared_risks": link.shared_risks or None,
                "area": link.area,
                "interfaces": link.interfaces if any(link.interfaces) else None,
                "lag_interfaces": link.lag_interfaces
                if link.lag and any(link.lag_interfaces)
                else None,
            }
            for link in network.links
        ],
    }


def _profile_keys(profile: PowerProfile) -> dict[str, Any]:
    keys = {"name": profile.name} | profile.model_dump(exclude_defaults=True)
    return keys | {"port_full_w": float(profile.port_full_w)}


def _stated_cards(link: Link) -> dict[str, int]:
    return {end: card for end, card in zip((link.a, link.b), link.cards, strict=True) if card}


def _traffic_section(lab: Lab, rates_file: str | None) -> dict[str, Any]:
    shape = lab.shape
    if shape.arrival_process:
        return {"arrivals": shape.arrival_process.model_dump()}
    probes = shape.probes.model_dump() if shape.probes else None
    if shape.replay:
        (demand,) = lab.schedule.peak
        capture = {
            "file": str(shape.replay.path),
            "from": demand.source,
            "to": demand.target,
            "speed": shape.replay.speed,
        }
        return {"capture": capture, "probes": probes}

    steps = lab.schedule.steps
    demands = envelope([step.matrix for step in steps])
    clock = lab.schedule.clock
    return {
        "interval": clock and clock.interval_s,
        "start": clock and clock.start.isoformat(),
        "low_latency": lab.low_latency_share,
        "flows": shape.flows.model_dump() if shape.flows else None,
        "spacing": shape.spacing,
        "burst": shape.burst_packets,
        "probes": probes,
        "ramp": shape.ramp_s,
        "rates_file": rates_file,
        "profile": [
            {
                "at": step.start_s,
                "time": clock.times[index].isoformat()
                if clock and not clock.is_regular(index)
                else None,
                "level": step.level,
                "rates": None if rates_file else _format_step_rates(step, demands),
            }
            for index, step in enumerate(steps)
        ],
        "demands": [
            {"from": demand.source, "to": demand.target, "rate": demand.rate_bps}
            for demand in demands
        ],
    }


def _format_step_rates(step: Step, demands: Matrix) -> str | None:
    """Return the step's rate for each of `demands`, or None if the step does not change them."""
    if step.matrix == demands:
        return None
    rates_bps = {demand.pair: demand.rate_bps for demand in step.matrix}
    return " ".join(repr(rates_bps.get(demand.pair, 0)) for demand in demands)


def _event_entry(network: Network, event: Event) -> dict[str, Any]:
    entry: dict[str, Any] = {"at": event.at_s}
    if math.isfinite(event.until_s):
        entry["for"] = round(event.until_s - event.at_s, 9)
    if isinstance(event, Spike):
        return entry | {"spike": {"from": event.source, "to": event.target, "factor": event.factor}}
    if isinstance(event, ControllerFailure):
        return entry | {"fail_controller": True}
    entry["silent"] = event.silent or None
    if event.node:
        return entry | {"fail_node": event.node}
    link = event.links[0]
    members = network.links_between(link.a, link.b)
    if event.links != members:
        entry["member"] = members.index(link) + 1
    action = "flap_link" if event.period_s else "fail_link"
    return entry | {action: [link.a, link.b], "period": event.period_s}


def _format_yaml(document: dict[str, Any]) -> str:
    text = yaml.dump(
        _drop_none_values(document),
        Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper),
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
    )
    return str(text)


def _drop_none_values(value: Any) -> Any:
    """Remove the keys whose value is None at every depth, and turn tuples into lists."""
    if isinstance(value, dict):
        return {key: _drop_none_values(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_drop_none_values(item) for item in value]
    return value
