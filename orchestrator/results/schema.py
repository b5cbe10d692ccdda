"""Defines `result.json` as types, and derives its JSON schema from them.

At run time a result is a plain dict. The docstrings become the descriptions in the schema. A key
that was added after the first release is `NotRequired`, since stored results lack it.
"""

import json
from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter

# Before Python 3.12, pydantic cannot read the standard library's `TypedDict`.
from typing_extensions import TypedDict

Verdict = Literal["pass", "fail", "invalid", "interrupted"]
TrafficClassName = Literal["best_effort", "low_latency"]
DecisionKind = Literal["plan", "alarm", "allocation", "flow"]
LossCause = Literal[
    "emulator",
    "node_down",
    "refused",
    "queue_full",
    "ttl_expired",
    "no_route",
    "link_down",
    "late",
    "misdelivered",
    "other",
]


class ValidityOutcome(TypedDict):
    """The outcome of one validity check."""

    name: str
    """The check: `traffic`, `events`, `samples` or, in a live run, `processes`."""
    met: bool
    """Whether the run passed the check."""
    detail: str
    """What was found, as a sentence."""


class ExpectationOutcome(TypedDict):
    """The outcome of one check under `expect:`."""

    name: str
    """The figure's name under `expect:`."""
    expected: str
    """The limit, as the lab file gives it."""
    value: float | None
    """The figure's value, or null if it was not measured."""
    shown: str
    """The value as text, with its unit."""
    met: bool
    """Whether the value was measured and is within the limit."""


class PacketFigures(TypedDict):
    """The packet counts of a whole run."""

    sent: int
    """The packets that the tester sent."""
    received: int
    """The packets that arrived at their destination in time."""
    lost: int
    """The packets that were sent and not received."""
    loss: float
    """`lost` as a share of `sent`."""
    lost_in_transit: NotRequired[int]
    """`lost`, without the packets from or to a failed node. Older results lack it."""
    transit_loss: NotRequired[float]
    """`loss`, without the packets from or to a failed node. Older results lack it."""
    lost_by_emulator: int
    """The packets that the emulator itself dropped. Any makes the run invalid."""
    lost_by_cause: dict[LossCause, int]
    """`lost`, divided among its causes. Older results lack `node_down`."""
    reordered: int
    """The packets that arrived out of order, as in RFC 4737, per pair of hosts."""
    duplicated: int
    """The extra copies of packets that arrived."""
    not_sent: int
    """The packets that the tester did not send in time, or at all."""


class RunbookFigures(TypedDict):
    """How the steps of the strategy `runbook` went."""

    steps: int
    """The steps that the lab file lists."""
    steps_left: int
    """The steps that had not taken effect when the run ended."""
    lost_outside_events: int
    """The lost packets that are attributed to no event."""


class PowerFigures(TypedDict):
    """The network's mean power, against that of its baseline."""

    profile: str
    """The name of the power profile."""
    baseline: str
    """What the saving is measured against: `ospf`, `equitable` or `always-on`."""
    watts: float
    """The network's mean power."""
    baseline_watts: float
    """The baseline's mean power."""
    saved: float
    """The share of the baseline's power that was saved. It is negative if more was used."""


class LinkFigures(TypedDict):
    """How long one link slept."""

    id: str
    """The link's id."""
    asleep_share: float
    """The share of the run for which the link slept."""


class LoadFigures(TypedDict):
    """The load of the arcs, and how well it follows the plan."""

    max_utilisation: float
    """The highest utilisation of any arc in any half second."""
    error_max: float | None
    """The largest difference between an arc's measured and planned load, as a share of its
    capacity. It is null if the network never reached steady state."""
    steady_s: float
    """The time over which measured and planned loads were compared."""


class DelayFigures(TypedDict):
    """The one-way delay of the received packets. A value is null if none was received."""

    mean_s: float | None
    """The mean delay."""
    p50_s: float | None
    """The median delay, accurate to 2%."""
    p99_s: float | None
    """The 99th percentile of the delay, accurate to 2%."""
    propagation: Literal["emulated", "added", "modelled"]
    """Whether netem `emulated` the propagation delay, or it was computed and `added`. Only older
    results say `modelled`, and their delays exclude propagation."""
    propagation_mean_s: float
    """The part of the mean that is propagation. It is 0 if no packet was received."""
    queueing_mean_s: NotRequired[float | None]
    """The rest of the mean. Older results lack it."""


class ClassFigures(TypedDict):
    """The loss and delay of one traffic class. A delay is null if no packet was received."""

    sent: int
    """The packets that the tester sent."""
    lost: int
    """The packets that were sent and not received."""
    delay_mean_s: float | None
    """The mean one-way delay."""
    delay_p50_s: float | None
    """The median one-way delay."""
    delay_p99_s: float | None
    """The 99th percentile of the one-way delay."""


class EventFigures(TypedDict):
    """The impact of one event."""

    event: str
    """The event, in words."""
    at_s: float
    """Its scheduled start, as a time in the run."""
    until_s: float | None
    """Its scheduled end, or null if it lasts to the end of the run."""
    late_s: NotRequired[float | None]
    """The longest delay in carrying out its start or end, or null if neither took place. Older
    results lack it."""
    lost: int
    """The packets lost because of the event."""
    lost_in_transit: NotRequired[int]
    """`lost`, without the packets from or to a node that it failed. Older results lack it."""
    detected_s: float | None
    """The time from its start to the first alarm or lost adjacency, or null if there was none."""
    woken_s: float | None
    """The time from its start until all links that its alarms woke were awake. It is null if none
    was woken, or if one was still waking at the end of the run."""
    recovered_s: float | None
    """The time from its start to the sending of the last packet that it lost in transit. It is 0
    if none was lost, and null if the loss continued to the end of the run."""


class ControlFigures(TypedDict):
    """What the controller did. Only a live run with a controller measures more than `decisions`."""

    decisions: dict[DecisionKind, int]
    """The number of the controller's decisions of each kind."""
    rules_max: int | None
    """The most flow entries in one switch."""
    round_trip_p50_s: float | None
    """The median OpenFlow round-trip time."""
    round_trip_p99_s: float | None
    """The 99th percentile of the OpenFlow round-trip time."""


class MemberFigures(TypedDict):
    """The load and energy of one member of a bundle, in one direction."""

    id: str
    """The id of the member's arc."""
    utilisation: float
    """Its mean load, as a share of its capacity."""
    energy: float
    """The mean power of its port, as a share of the port's full power."""


# `from` is a keyword, so a class body cannot declare it.
_Direction = TypedDict(
    "_Direction",
    {
        "from": Annotated[str, Field(description="The node that sends.")],
        "to": Annotated[str, Field(description="The node that receives.")],
    },
)


class BundleFigures(_Direction):
    """The load and energy of one direction of a bundle."""

    id: str
    """The id of the first member's arc."""
    load_bps: float
    """The mean load of all members together."""
    energy: float
    """The mean power of the members' ports, as a share of their full power."""
    water_filling: float | None
    """The `energy` if each member were filled before the next carried any traffic. It is null
    where that is not a lower bound."""
    members: list[MemberFigures]
    """The bundle's members."""


class FlowFigures(TypedDict):
    """The admission, set-up time and throughput of the flows."""

    count: int
    """The number of flows."""
    refused: int | None
    """The number of refusals. It is null in hybrid and bundle labs, which refuse no flow."""
    moved: int
    """The number of reroutes."""
    setup_p50_s: float | None
    """The median time from sending a flow's first packet until one of its packets arrived."""
    setup_max_s: float | None
    """The longest such time."""
    throughput_min: float | None
    """The lowest throughput of a flow that lasts longer than 5 s, as a share of its rate."""
    throughput_mean: float | None
    """The mean throughput of those flows, as a share of their rates."""
    watts_per_flow: float | None
    """The network's mean power divided by the mean number of active, admitted flows."""


class EmulationSettings(TypedDict):
    """How the lab was scaled down."""

    scale: float
    """The factor by which rates and capacities were multiplied."""
    packet_bytes: int
    """The size of a packet."""


class ClockSpanFigures(TypedDict):
    """A part of the run in which real time passes evenly."""

    start_s: float
    """When the part begins in the run."""
    end_s: float
    """When the part ends in the run."""
    start: str
    """The real time at `start_s`, in ISO 8601."""
    end: str
    """The real time at `end_s`, in ISO 8601."""


class ClockSettings(TypedDict):
    """The real time of the series that was played."""

    start: str
    """The real time of the first matrix, in ISO 8601."""
    dated: bool
    """Whether the dates are real. If not, they count from 1970-01-01, and the hours are real."""
    interval_s: float
    """The real time that one matrix stands for."""
    spans: list[ClockSpanFigures]
    """The whole run, divided where the series has a gap or its UTC offset changes."""


class RunFigures(TypedDict):
    """The measured part of a result, which expectations are checked against."""

    duration_s: float
    """The length of the measurement. It is 0 if the run ended before its first sample."""
    packets: PacketFigures
    """The packets sent, received and lost."""
    power: PowerFigures
    """The mean power, and the saving."""
    links_asleep_max: int
    """The most links asleep at one time."""
    links_woken: int
    """The number of times that a link woke."""
    arcs_asleep_max: int
    """The most arcs asleep at one time."""
    cards_asleep_max: NotRequired[int]
    """The most line cards asleep at one time. It is there only if a power profile has cards."""
    time_to_sleep_s: float | None
    """The mean time to drain a link and put it to sleep, or null if none was drained."""
    links: list[LinkFigures]
    """Each link of the network."""
    load: LoadFigures
    """The highest utilisation, and the difference from the planned load."""
    delay: DelayFigures
    """The one-way delay of all packets."""
    classes: dict[TrafficClassName, ClassFigures]
    """The loss and delay of each traffic class that the lab has."""
    events: list[EventFigures]
    """The events that started, in order of time."""
    control: ControlFigures
    """The controller's decisions, flow entries and round-trip times."""
    bundles: NotRequired[list[BundleFigures]]
    """Each direction of a bundle that carried traffic, or the first direction of an idle bundle.
    It is present if the topology has a bundle."""
    flows: NotRequired[FlowFigures]
    """The flows' totals. It is present if the controller admits flows, or if flows arrive."""
    runbook: NotRequired[RunbookFigures]
    """It is present if the strategy is `runbook`."""


class Result(RunFigures):
    """The contents of `result.json`.

    Shares are fractions from 0 to 1, and a value that could not be measured is null.
    """

    format: int
    """The version of this format."""
    lab: str
    """The lab's name."""
    strategy: str
    """The strategy's name."""
    runtime: str
    """The runtime of a live run, or `simulation`."""
    verdict: Verdict
    """`pass` or `fail` if the measurement is valid, and otherwise `invalid` or `interrupted`."""
    problems: list[str]
    """The reasons why the measurement cannot be trusted."""
    warnings: NotRequired[list[str]]
    """Doubts that do not change the verdict. Older results lack it."""
    validity: NotRequired[list[ValidityOutcome]]
    """The outcome of each validity check. Older results lack it."""
    expectations: list[ExpectationOutcome]
    """The outcome of each check under `expect:`."""
    seed: int
    """The seed of the lab's random choices."""
    emulation: EmulationSettings
    """The scale and the packet size."""
    clock: NotRequired[ClockSettings]
    """The real time of the traffic. It is present if the interval of its steps is known."""
    assumptions: list[str]
    """What Wattlab assumed where the lab file or the machine left something open."""
    versions: dict[str, str]
    """The version of each program that took part, by its name."""
    folder: str
    """The path of the result folder."""
    host: NotRequired[str]
    """The remote host. It is present after a run with `--host`."""


class NoPlanResult(TypedDict):
    """What a sweep stores as `result.json` for a run whose traffic could not be routed."""

    verdict: Literal["no plan"]
    """Always `no plan`."""
    problems: list[str]
    """Why there is no plan."""
    folder: NotRequired[str]
    """The path of the run's folder, once it is stored."""


def result_schema() -> dict[str, Any]:
    """Return the JSON schema of `result.json`. It allows unknown keys, which later versions add."""
    config = ConfigDict(use_attribute_docstrings=True)
    # Pydantic reads no docstrings of inherited keys, so those come from the base's own schema.
    schema = TypeAdapter(Result | NoPlanResult | RunFigures, config=config).json_schema()
    definitions = schema["$defs"]
    definitions["Result"]["properties"] |= definitions.pop("RunFigures")["properties"]
    for definition in definitions.values():
        for part in (definition, *definition["properties"].values()):
            part.pop("title", None)
            if "description" in part:
                part["description"] = " ".join(part["description"].split())
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Wattlab result",
        "anyOf": [{"$ref": "#/$defs/Result"}, {"$ref": "#/$defs/NoPlanResult"}],
        "$defs": definitions,
    }


def result_schema_json() -> str:
    """Return the text of `configs/result.schema.json`."""
    return json.dumps(result_schema(), indent=1) + "\n"
