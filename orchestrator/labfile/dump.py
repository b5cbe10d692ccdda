"""Writes a lab out in full, so that the file alone repeats the run."""

import math
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from orchestrator.labfile.schema import FORMAT_VERSION
from orchestrator.model.demand import Step, envelope
from orchestrator.model.events import ControllerFailure, Event, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Network
from orchestrator.strategies import strategy_class


def pack_lab(lab: Lab) -> dict[str, bytes | Path]:
    """`lab.yml`, and beside it the files that it names."""
    files: dict[str, bytes | Path] = {}
    if lab.strategy_file:
        files["strategy.py"] = lab.strategy_file
        if not lab.strategy.isidentifier() or lab.strategy == lab.strategy_file.stem:
            lab = replace(lab, strategy=strategy_class(lab.strategy, lab.strategy_file).__name__)
        lab = replace(lab, strategy_file=Path("strategy.py"))
    if replay := lab.shape.replay:
        files["capture"] = replay.path
        lab = replace(lab, shape=replace(lab.shape, replay=replace(replay, path=Path("capture"))))
    return {"lab.yml": dump_lab(lab).encode(), **files}


def as_packed(dumped: str) -> str:
    """A dump of a lab that was loaded from `pack_lab`, with its files named as they were there."""
    document = yaml.load(dumped, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    document["strategy"]["name"] = PurePosixPath(document["strategy"]["name"]).name
    if capture := document["traffic"].get("capture"):
        capture["file"] = PurePosixPath(capture["file"]).name
    return _as_yaml(document)


def dump_lab(lab: Lab) -> str:
    network, strategy = lab.network, lab.strategy
    if file := lab.strategy_file:
        strategy = str(file) if strategy == file.stem else f"{file}:{strategy}"
    document = {
        "version": FORMAT_VERSION,
        "name": lab.name,
        "duration": lab.duration_s,
        "seed": lab.seed,
        "strategy": {"name": strategy, **lab.strategy_options.model_dump(by_alias=True)},
        "ospf": {
            "hello": lab.timers.hello_s,
            "dead": lab.timers.dead_s,
            "spf_delay": lab.timers.spf_delay_s,
        },
        "routing": lab.routing.model_dump(),
        "power": lab.power.model_dump(exclude_defaults=True)
        | {"port_full_w": lab.power.port_full_w},
        "emulation": {"scale": lab.emulation.scale, "packet_bytes": lab.emulation.packet_bytes},
        "events": [event_entry(network, event) for event in lab.events],
        "expect": {expectation.name: expectation.text for expectation in lab.expectations},
        "assumptions": lab.assumptions,
        "topology": {
            "sdn": [name for name in network.names if name in network.sdn],
            "controllers": network.controllers or None,
            "buffer": lab.emulation.buffer_packets,
            "nodes": [
                {"name": node.name, "position": node.position, "hosts": node.hosts or None}
                for node in network.nodes
            ],
            "links": [
                {
                    "between": [link.a, link.b],
                    "capacity": link.capacity_bps,
                    "cost": link.weight,
                    "delay": link.delay_s,
                }
                for link in network.links
            ],
        },
        "traffic": _traffic(lab),
    }
    return _as_yaml(document)


def _as_yaml(document: dict[str, Any]) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    options: dict[str, Any] = {
        "sort_keys": False,
        "allow_unicode": True,
        "default_flow_style": None,
    }
    return str(yaml.dump(_without_blanks(document), Dumper=dumper, **options))


def _traffic(lab: Lab) -> dict[str, Any]:
    shape, steps = lab.shape, lab.schedule.steps
    probes = shape.probes and shape.probes.model_dump()
    if shape.arriving:
        return {"arrivals": shape.arriving.model_dump()}
    if shape.replay:
        (demand,) = lab.schedule.peak
        ends = {"from": demand.source, "to": demand.target}
        capture = {"file": str(shape.replay.path), **ends, "speed": shape.replay.speed}
        return {"capture": capture, "probes": probes}

    demands = envelope([step.matrix for step in steps])

    def rates_of(step: Step) -> str | None:
        rates = {demand.pair: demand.rate_bps for demand in step.matrix}
        return (
            None
            if step.matrix == demands
            else " ".join(repr(rates.get(d.pair, 0)) for d in demands)
        )

    return {
        "low_latency": lab.low_latency_share,
        "flows": shape.flows and shape.flows.model_dump(),
        "spacing": shape.spacing,
        "burst": shape.burst_packets,
        "probes": probes,
        "ramp": shape.ramp_s,
        "profile": [{"at": s.start_s, "level": s.level, "rates": rates_of(s)} for s in steps],
        "demands": [{"from": d.source, "to": d.target, "rate": d.rate_bps} for d in demands],
    }


def event_entry(network: Network, event: Event) -> dict[str, Any]:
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
    if event.links != (members := network.links_between(link.a, link.b)):
        entry["member"] = members.index(link) + 1
    action = "flap_link" if event.period_s else "fail_link"
    return entry | {action: [link.a, link.b], "period": event.period_s}


def _without_blanks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_blanks(item) for key, item in value.items() if item is not None}
    return [_without_blanks(item) for item in value] if isinstance(value, list | tuple) else value
