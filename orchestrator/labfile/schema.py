"""The keys of a lab file. `docs/lab-file.md` describes them for users."""

import re
from types import NoneType
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from orchestrator.formats.source_builder import is_printable
from orchestrator.formats.yaml_file import Key
from orchestrator.labfile.topology_generators import GeneratorEntry
from orchestrator.model.fields import Duration, Number, Rate, Section, Share
from orchestrator.model.lab import RouterSoftware
from orchestrator.model.traffic_shape import ArrivalProcess, Flows, Probes, Spacing
from orchestrator.units import parse_share

FORMAT_VERSION = 1
LONGEST_RUN_S = 7 * 24 * 3600


def _version(value: object) -> int:
    if str(value) != str(FORMAT_VERSION):
        raise ValueError(f"this Wattlab reads version {FORMAT_VERSION}, not {value}. Upgrade it")
    return FORMAT_VERSION


def _lab_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
        raise ValueError("use up to 40 letters, digits, dots, - and _, a letter or digit first")
    return name


def _node_name(name: str) -> str:
    if not name.strip() or not is_printable(name):
        raise ValueError("a node's name must be printable text on one line")
    return name


def _two_nodes(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("name two nodes, as in [A, B]")
    return value


def _share_or_nodes(value: object) -> float | list[str]:
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return value
    share = parse_share({"all": 1, "none": 0}.get(str(value), value))
    if share > 1:
        raise ValueError("give a share of at most 100%, or a list of nodes")
    return share


def _nodes_or_auto(value: object) -> object:
    if isinstance(value, str):
        return [] if value == "auto" else [value]
    return value


def _words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


NodeName = Annotated[str, AfterValidator(_node_name)]
NodePair = Annotated[tuple[NodeName, NodeName], BeforeValidator(_two_nodes)]


class NodeEntry(Section):
    short_keys = ("name",)

    name: NodeName
    position: tuple[float, float] | None = None
    hosts: int = Field(0, ge=0, le=200)


class LinkEntry(Section):
    short_keys = ("between",)

    between: NodePair
    capacity: Rate | None = Field(None, ge=1)
    cost: Number | None = Field(None, gt=0)
    delay: Duration = Field(0.0, le=1)
    members: int = Field(1, ge=1, le=64)


class BundleEntry(Section):
    between: NodePair
    members: int = Field(ge=1, le=64)


class TopologyEntry(Section):
    short_keys = ("source",)

    source: str | None = None
    generate: GeneratorEntry | None = None
    bundles: list[BundleEntry] = Field(default_factory=list)
    nodes: list[NodeEntry] | None = None
    links: list[LinkEntry] | None = None
    capacity: Rate | None = Field(None, ge=1)
    sdn: Annotated[float | list[str], BeforeValidator(_share_or_nodes)] = 1.0
    controllers: Annotated[list[str] | None, BeforeValidator(_nodes_or_auto)] = None
    placement: Literal["degree", "betweenness", "closeness", "vertex-cover", "strategy"] = "degree"
    buffer: int | None = Field(None, ge=1, le=1_000_000)

    @classmethod
    def spell_out(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("source"), dict):
            return {**value, "source": None, **value["source"]}
        return super().spell_out(value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        given = [origin is not None for origin in (self.source, self.links, self.generate)]
        if sum(given) != 1 or (self.nodes and self.links is None):
            raise ValueError(
                "give one of `source`, `generate` and `links` (with `nodes` if you like)"
            )
        return self


class DemandEntry(Section):
    source: NodeName = Field(alias="from")
    target: NodeName = Field(alias="to")
    rate: Rate = Field(gt=0)


class StepEntry(Section):
    short_keys = ("level",)

    level: Share = Field(le=1)
    at: Duration | None = None
    rates: Annotated[list[Rate], BeforeValidator(_words)] | None = None
    """One for each of `demands`, in place of theirs."""


class CaptureEntry(Section):
    file: str
    source: NodeName = Field(alias="from")
    target: NodeName = Field(alias="to")
    speed: Number = Field(1.0, gt=0)


class TrafficEntry(Section):
    matrix: str | None = None
    demands: list[DemandEntry] | None = Field(None, min_length=1)
    capture: CaptureEntry | None = None
    arrivals: ArrivalProcess | None = None
    mirror: bool | None = None
    load: Share | None = Field(None, gt=0)
    profile: Any = "constant"
    low_latency: Share = Field(0.0, le=1)
    flows: Flows | None = None
    spacing: Spacing = "paced"
    burst: int = Field(100, ge=1, le=100_000)
    probes: Probes | None = None
    ramp: Duration | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        origins = [
            key for key in ("matrix", "demands", "capture", "arrivals") if getattr(self, key)
        ]
        if len(origins) > 1:
            raise ValueError(f"give either `{origins[0]}` or `{origins[1]}`")
        unused = self.model_fields_set - {*origins, *(["probes"] if self.capture else [])}
        if (self.capture or self.arrivals) and unused:
            raise ValueError(f"`{min(unused)}` does not apply to `{origins[0]}`. Remove it")
        return self


class OspfEntry(Section):
    hello: Duration = 1.0
    dead: Duration | None = None
    spf_delay: Duration = Field(0.0, le=600)

    @property
    def dead_s(self) -> float:
        return self.dead or (3 * self.hello if self.hello >= 1 else 1.0)

    @model_validator(mode="after")
    def _routers_accept_it(self) -> Self:
        if self.hello < 1:
            per_second = 1 / self.hello if self.hello >= 0.1 else 0.5
            if abs(per_second - round(per_second)) > 0.01 or self.dead_s != 1:
                raise ValueError("a `hello` below 1s must divide 1s by 2 to 10, with `dead: 1s`")
        elif self.hello % 1 or self.dead_s % 1 or not self.hello < self.dead_s <= 65535:
            raise ValueError("`hello` and `dead` are whole seconds, and `dead` is the longer")
        return self


class EmulationEntry(Section):
    scale: Share | None = Field(None, gt=0, le=1)
    packet_bytes: int = Field(1000, ge=64, le=1514)


class SpikeEntry(Section):
    source: NodeName | None = Field(None, alias="from")
    target: NodeName | None = Field(None, alias="to")
    factor: Number = Field(gt=0, le=1000)


_EVENT_OPTIONS = {
    "fail_link": ("silent", "member"),
    "flap_link": ("silent", "member", "period"),
    "fail_node": ("silent",),
    "fail_controller": (),
    "spike": (),
}


class EventEntry(Section):
    at: Duration
    lasting: Duration | None = Field(None, alias="for", gt=0)
    fail_link: NodePair | None = None
    flap_link: NodePair | None = None
    fail_node: NodeName | None = None
    fail_controller: bool | None = None
    spike: SpikeEntry | None = None
    silent: bool = False
    member: int | None = Field(None, ge=1)
    period: Duration = Field(2.0, ge=0.2)

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        actions = [key for key in _EVENT_OPTIONS if getattr(self, key)]
        if len(actions) != 1:
            raise ValueError(f"give exactly one of {', '.join(_EVENT_OPTIONS)}")
        allowed = {"at", "lasting", *_EVENT_OPTIONS, *_EVENT_OPTIONS[actions[0]]}
        if unused := self.model_fields_set - allowed:
            raise ValueError(f"`{min(unused)}` does not apply to `{actions[0]}`. Remove it")
        return self


class StrategyEntry(Section):
    """The other keys are the strategy's own, and are checked once it is known."""

    short_keys = ("name",)


class LabFile(Section):
    version: Annotated[int, BeforeValidator(_version)] = FORMAT_VERSION
    name: Annotated[str, AfterValidator(_lab_name)] | None = None
    topology: TopologyEntry
    traffic: TrafficEntry = TrafficEntry.model_validate({})
    strategy: Any = "senator"
    ospf: OspfEntry = OspfEntry.model_validate({})
    routing: RouterSoftware = RouterSoftware.model_validate({})
    power: Any = None
    emulation: EmulationEntry = EmulationEntry.model_validate({})
    duration: Duration = Field(60.0, ge=1, le=LONGEST_RUN_S)
    seed: int = Field(1, ge=0)
    events: list[EventEntry] = Field(default_factory=list)
    expect: dict[str, str | None] = Field(default_factory=dict)
    assumptions: list[str] = Field(default_factory=list)


_CHECKED_LATER = {(LabFile, "strategy"): StrategyEntry, (TrafficEntry, "profile"): list[StepEntry]}


def spelled_out(key: Key, value: Any) -> Any:
    """The value that stands at this key of a lab file, in full if it is a section's short form."""
    kind: Any = LabFile
    for step in key:
        if get_origin(kind) is list:
            kind = get_args(kind)[0]
        elif _is_section(kind) and step in kind.model_fields:
            kind = _CHECKED_LATER.get((kind, str(step)), kind.model_fields[step].annotation)
            kind = get_args(kind)[0] if NoneType in get_args(kind) else kind
        else:
            return value
    return kind.spell_out(value) if _is_section(kind) else value


def _is_section(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)
