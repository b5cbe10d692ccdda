"""Turns the `events:` and `expect:` sections into their model objects."""

import math

from orchestrator.errors import suggest
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.combinations import check_event
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.topology import require_links_between, require_node
from orchestrator.model.events import ControllerFailure, Event, LinkFailure, Spike
from orchestrator.model.expectation import FIGURES, Expectation
from orchestrator.model.lab import Lab
from orchestrator.units import format_duration


def build_events(
    locations: ValueLocations, lab_file: schema.LabFile, lab: Lab
) -> tuple[Event, ...]:
    """Build the file's events, each of which must start before the run ends."""
    events = []
    for index, entry in enumerate(lab_file.events):
        key = ("events", index)
        if entry.at >= lab_file.duration:
            end = format_duration(lab_file.duration)
            raise locations.error((*key, "at"), f"the run ends at {end}. Lengthen `duration`.")
        events.append(build_event(locations, key, entry, lab))
    return tuple(events)


def build_event(
    locations: ValueLocations, key: KeyPath, entry: schema.EventEntry, lab: Lab
) -> Event:
    """Build the event at `key`, and check that the lab has the nodes, links or demands it names."""
    network = lab.network
    until_s = entry.at + (entry.lasting or math.inf)
    if entry.fail_controller:
        return ControllerFailure(at_s=entry.at, until_s=until_s)
    if entry.spike:
        spike = Spike(
            at_s=entry.at,
            until_s=until_s,
            factor=entry.spike.factor,
            source=entry.spike.source,
            target=entry.spike.target,
        )
        check_event(locations, (*key, "spike"), spike, lab)
        _check_spike(locations, (*key, "spike"), spike, lab)
        return spike

    if ends := entry.fail_link or entry.flap_link:
        action = "fail_link" if entry.fail_link else "flap_link"
        links = require_links_between(locations, (*key, action), network, *ends)
    else:
        assert entry.fail_node
        require_node(locations, (*key, "fail_node"), entry.fail_node, network.known_names)
        links = tuple(arc.link for arc in network.arcs_from(entry.fail_node))
    lag_member = None
    if entry.member:
        if entry.member > len(links):
            raise locations.error((*key, "member"), f"give a number from 1 to {len(links)}.")
        links = (links[entry.member - 1],)
        if links[0].lag:
            lag_member = network.members_of(network.logical_link(links[0])).index(links[0]) + 1
    return LinkFailure(
        at_s=entry.at,
        until_s=until_s,
        links=links,
        silent=entry.silent,
        node=entry.fail_node,
        period_s=entry.period if entry.flap_link else None,
        member=lag_member,
    )


def build_expectations(
    locations: ValueLocations, lab_file: schema.LabFile
) -> tuple[Expectation, ...]:
    """Parse the limits under `expect:`. A key without a value is skipped."""
    expectations = []
    for name, limit in lab_file.expect.items():
        if name not in FIGURES:
            raise locations.error(("expect", name), f"unknown key. {suggest(name, FIGURES)}")
        if limit is None:
            continue
        try:
            expectations.append(Expectation.parse(name, limit))
        except ValueError as error:
            raise locations.error(("expect", name), f"{error}.") from None
    return tuple(expectations)


def _check_spike(locations: ValueLocations, key: KeyPath, spike: Spike, lab: Lab) -> None:
    """Raise `InputError` unless the spike changes the rate of at least one demand."""
    for name in filter(None, (spike.source, spike.target)):
        require_node(locations, key, name, lab.network.known_names)
        if name in lab.network.controllers:
            problem = f"{name} is a controller, and has no demands. Name a switch."
            raise locations.error(key, problem)
    if not any(
        spike.applies_to(*demand.pair) for step in lab.schedule.steps for demand in step.matrix
    ):
        raise locations.error(key, "there is no such demand. Name another.")
