"""Turns the `events:` and `expect:` sections into their model objects."""

import math

from orchestrator.errors import suggest
from orchestrator.formats.yaml_file import Key
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.topology import check_node, links_between
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.expectation import FIGURES, Expectation
from orchestrator.model.lab import Lab
from orchestrator.units import format_duration


def build_events(origin: ValueLocations, file: schema.LabFile, lab: Lab) -> tuple[Event, ...]:
    events = []
    for position, entry in enumerate(file.events):
        key = ("events", position)
        if entry.at >= file.duration:
            end = format_duration(file.duration)
            raise origin.error((*key, "at"), f"the run ends at {end}. Lengthen `duration`.")
        events.append(build_event(origin, key, entry, lab))
    return tuple(events)


def build_event(origin: ValueLocations, key: Key, entry: schema.EventEntry, lab: Lab) -> Event:
    network, at_s, until_s = lab.network, entry.at, entry.at + (entry.lasting or math.inf)
    if entry.fail_controller:
        return ControllerFailure(at_s=at_s, until_s=until_s)
    if entry.spike:
        source, target, factor = entry.spike.source, entry.spike.target, entry.spike.factor
        spike = Spike(at_s=at_s, until_s=until_s, factor=factor, source=source, target=target)
        _check_spike(origin, (*key, "spike"), spike, lab)
        return spike

    if ends := entry.fail_link or entry.flap_link:
        action = "fail_link" if entry.fail_link else "flap_link"
        links = links_between(origin, (*key, action), network, *ends)
    else:
        assert entry.fail_node
        check_node(origin, (*key, "fail_node"), entry.fail_node, network.names)
        links = tuple(arc.link for arc in network.arcs_from(entry.fail_node))
    if entry.member and entry.member > len(links):
        raise origin.error((*key, "member"), f"give a number from 1 to {len(links)}.")
    return LinkFailure(
        at_s=at_s,
        until_s=until_s,
        links=(links[entry.member - 1],) if entry.member else links,
        silent=entry.silent,
        node=entry.fail_node,
        period_s=entry.period if entry.flap_link else None,
    )


def _check_spike(origin: ValueLocations, key: Key, spike: Spike, lab: Lab) -> None:
    if lab.shape.is_tcp:
        raise origin.error(
            key,
            "the flows are TCP, which keeps to its declared rate. "
            "Set `traffic.arrivals.protocol: udp`, or do without the spike.",
        )
    for name in filter(None, (spike.source, spike.target)):
        check_node(origin, key, name, lab.network.names)
        if name in lab.network.controllers:
            raise origin.error(key, f"{name} is a controller, and has no demands. Name a switch.")
    if not any(spike.hits(*demand.pair) for step in lab.schedule.steps for demand in step.matrix):
        raise origin.error(key, "there is no such demand. Name another.")


def build_expectations(origin: ValueLocations, file: schema.LabFile) -> tuple[Expectation, ...]:
    expectations = []
    for name, text in file.expect.items():
        if name not in FIGURES:
            raise origin.error(("expect", name), f"unknown key. {suggest(name, FIGURES)}")
        try:
            expectations += [] if text is None else [Expectation.parse(name, text)]
        except ValueError as error:
            raise origin.error(("expect", name), f"{error}.") from None
    return tuple(expectations)
