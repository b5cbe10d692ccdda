"""Defines the sections and keys of a lab file, as pydantic models.

`docs/lab-file.md` describes the keys for users, and `configs/lab-keys.yml` holds their tooltips.
"""

import re
from ipaddress import IPv4Address
from types import NoneType
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from orchestrator import resources
from orchestrator.formats.size_limits import MAX_NAME_LENGTH
from orchestrator.formats.source_builder import is_printable
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile.file_keys import (
    DemandColumns,
    FileKeys,
    InterfaceColumns,
    LinkColumns,
    NodeOrder,
    RateUnit,
    TimeUnit,
)
from orchestrator.labfile.load_keys import LoadsEntry
from orchestrator.labfile.time_keys import ClockTime, Timezone
from orchestrator.labfile.topology_generators import GeneratorEntry
from orchestrator.model.fields import Duration, Label, Number, Rate, Section, Share
from orchestrator.model.lab import RouterSoftware
from orchestrator.model.traffic_shape import ArrivalProcess, Flows, Probes, Spacing
from orchestrator.units import parse_number, parse_share

FORMAT_VERSION = 2
"""The version that Wattlab writes, and assumes if a file names none."""
READABLE_VERSIONS = (1, 2)
DEFAULT_STRATEGY = "senator"
MAX_LAB_NAME_LENGTH = 40
# An Ethernet frame, without its checksum.
MIN_FRAME_BYTES = 64
MAX_FRAME_BYTES = 1514

_MAX_DURATION_S = 7 * 24 * 3600
_MIN_INTERVAL_S = 0.001
_MIN_HELLO_S = 0.1
_MAX_DEAD_S = 65535
_HELLO_RATE_TOLERANCE = 0.01
_SOURCE_KEYS = {
    "unit",
    "default_capacity",
    "delay_unit",
    "columns",
    "directed",
    "decimal",
    "sheet",
    "interfaces",
    "interface_columns",
    "ospf_process",
}
_MATRIX_KEYS = {"profile", "columns", "node_order", "mirror", "time_axis"}
# The actions of an event, each with the further keys that it allows.
_OPTIONS_BY_ACTION = {
    "fail_link": ("silent", "member"),
    "flap_link": ("silent", "member", "period"),
    "fail_node": ("silent",),
    "fail_controller": (),
    "spike": (),
}


def _check_version(value: object) -> int:
    if str(value) not in map(str, READABLE_VERSIONS):
        raise ValueError(
            f"this Wattlab reads versions up to {FORMAT_VERSION}, not {value}. Upgrade it"
        )
    return int(str(value))


def _check_lab_name(name: str) -> str:
    if len(name) > MAX_LAB_NAME_LENGTH or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name):
        raise ValueError(
            f"use up to {MAX_LAB_NAME_LENGTH} letters, digits, dots, - and _, "
            "a letter or digit first"
        )
    return name


def _check_node_name(name: str) -> str:
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a node's name has more than {MAX_NAME_LENGTH} characters. Shorten it")
    if not name.strip() or not is_printable(name):
        raise ValueError("a node's name must be printable text on one line")
    return name


def _check_node_pair(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("name two nodes, as in [A, B]")
    return value


def _check_source(value: object) -> object:
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("give a file or a network's name, or a list of OSPF database dumps")
    return value


def _check_interface_pair(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("name the interface at each end, as in [eth1, eth3]")
    return value


def _check_interface_name(name: str) -> str:
    if not name.strip() or not is_printable(name):
        raise ValueError("an interface's name must be printable text on one line")
    return name


def _parse_share_or_nodes(value: object) -> float | list[str]:
    """Parse `topology.sdn`: a list of nodes, a share, `all` or `none`."""
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return value
    share = parse_share({"all": 1, "none": 0}.get(str(value), value))
    if share > 1:
        raise ValueError("give a share of at most 100%, or a list of nodes")
    return share


def _parse_managed(value: object) -> object:
    if value not in ("all", "none") and not isinstance(value, list):
        raise ValueError("give `all`, `none` or a list of routers")
    return [] if value == "none" else value


def _parse_controllers(value: object) -> object:
    """Turn a single name into a list of one, and `auto` into an empty list."""
    if isinstance(value, str):
        return [] if value == "auto" else [value]
    return value


def _parse_costs(value: object) -> object:
    """Turn a link's `cost` into its two directions' costs."""
    if not isinstance(value, list):
        if parse_number(value) <= 0:
            raise ValueError("it must be greater than 0")
        return [value, value]
    if len(value) != 2:
        raise ValueError("give one cost, or one for each direction, as in [10, 30]")
    return value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _split_words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


def _divides_one_second(hello_s: float) -> bool:
    if hello_s < _MIN_HELLO_S:
        return False
    hellos_per_s = 1 / hello_s
    return abs(hellos_per_s - round(hellos_per_s)) <= _HELLO_RATE_TOLERANCE


def _parse_area(value: object) -> str:
    try:
        return str(IPv4Address(int(text) if (text := str(value)).isdecimal() else text))
    except ValueError:
        raise ValueError(f"{value!r} is not an OSPF area such as 0 or 0.0.0.7") from None


NodeName = Annotated[str, AfterValidator(_check_node_name)]
NodePair = Annotated[tuple[NodeName, NodeName], BeforeValidator(_check_node_pair)]
_Interface = Annotated[str, AfterValidator(_check_interface_name)] | None
_InterfacePair = Annotated[tuple[_Interface, _Interface], BeforeValidator(_check_interface_pair)]
_Cost = Annotated[Number, Field(gt=0)]
_Cards = dict[str, Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(_as_list)]]


class ShortForm(str):
    """A profile's name that an override has turned into the `based_on` of a mapping."""


class NodeEntry(Section):
    """One item of `topology.nodes`."""

    short_keys = ("name",)

    name: NodeName
    position: tuple[float, float] | None = None
    hosts: int = Field(0, ge=0, le=200)
    segment: bool = False
    busy_cards: list[Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    card_names: dict[int, Label] = Field(default_factory=dict)
    other_interfaces: list[Label] = Field(default_factory=list)
    power: Any = None


class LinkEntry(Section):
    """One item of `topology.links`."""

    short_keys = ("between",)

    between: NodePair
    capacity: Rate | None = Field(None, ge=1)
    cost: Annotated[tuple[_Cost, _Cost], BeforeValidator(_parse_costs)] | None = None
    delay: Duration = Field(0.0, le=1)
    members: int = Field(1, ge=1, le=64)
    lag: Label | None = None
    power: Any = None
    cards: _Cards = Field(default_factory=dict)
    shared_risks: list[Label] = Field(default_factory=list)
    area: Annotated[str, BeforeValidator(_parse_area)] | None = None
    interfaces: _InterfacePair = (None, None)
    lag_interfaces: _InterfacePair = (None, None)
    member_interfaces: list[_InterfacePair] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_interfaces(self) -> Self:
        if self.member_interfaces and (
            self.members == 1 or len(self.member_interfaces) != self.members
        ):
            raise ValueError("`member_interfaces` needs one pair for each of two or more `members`")
        if any(self.lag_interfaces) and (not self.lag or self.members > 1):
            raise ValueError(
                "`lag_interfaces` goes with `lag`. With `members`, `interfaces` names the bundle"
            )
        return self


class BundleEntry(Section):
    """One item of `topology.bundles`, which replaces a link with a LAG."""

    between: NodePair
    members: int = Field(ge=1, le=64)


class HardwareEntry(Section):
    """One item of `topology.hardware`, which equips nodes or links of any kind of topology."""

    nodes: Annotated[list[NodeName], BeforeValidator(_as_list)] = Field(default_factory=list)
    between: NodePair | None = None
    power: Any = None
    cards: _Cards = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_one_subject(self) -> Self:
        if bool(self.nodes) == bool(self.between):
            raise ValueError("give either `nodes` or `between`")
        if self.nodes and self.cards:
            raise ValueError("`cards` places the ports of a link. Give it with `between`")
        if self.power is None and not self.cards:
            raise ValueError("give `power`, or for a link `cards`")
        return self


class TopologyEntry(FileKeys):
    """The `topology:` section: the network, and which nodes are switches or controllers."""

    short_keys = ("source",)

    source: Annotated[str | list[str], BeforeValidator(_check_source)] | None = None
    interfaces: str | None = None
    interface_columns: InterfaceColumns | None = None
    ospf_process: Annotated[list[str], BeforeValidator(_as_list)] | None = None
    unit: RateUnit | None = None
    default_capacity: Rate | None = Field(None, ge=1)
    delay_unit: TimeUnit | None = None
    columns: LinkColumns | None = None
    directed: bool | None = None
    generate: GeneratorEntry | None = None
    bundles: list[BundleEntry] = Field(default_factory=list)
    hardware: list[HardwareEntry] = Field(default_factory=list)
    nodes: list[NodeEntry] | None = None
    links: list[LinkEntry] | None = None
    capacity: Rate | None = Field(None, ge=1)
    sdn: Annotated[float | list[str], BeforeValidator(_parse_share_or_nodes)] = 1.0
    managed: Annotated[Literal["all"] | list[str] | None, BeforeValidator(_parse_managed)] = None
    controllers: Annotated[list[str] | None, BeforeValidator(_parse_controllers)] = None
    placement: Literal["degree", "betweenness", "closeness", "vertex-cover", "strategy"] = "degree"
    buffer: int | None = Field(None, ge=1, le=1_000_000)

    @classmethod
    def spell_out(cls, value: Any) -> Any:
        """Expand a plain string to `source`, and move a `generate` out from under `source`."""
        if isinstance(value, dict) and isinstance(value.get("source"), dict):
            return {**value, "source": None, **value["source"]}
        return super().spell_out(value) if isinstance(value, str) else value

    @property
    def source_names(self) -> list[str]:
        return [self.source] if isinstance(self.source, str) else self.source or []

    @property
    def names_switches_or_controllers(self) -> bool:
        return ("sdn" in self.model_fields_set and bool(self.sdn)) or self.controllers is not None

    @model_validator(mode="after")
    def _check_one_network(self) -> Self:
        given_count = sum(value is not None for value in (self.source, self.links, self.generate))
        if given_count != 1 or (self.nodes and self.links is None):
            raise ValueError(
                "give one of `source`, `generate` and `links` (with `nodes` if you like)"
            )
        if not self.source and (unexpected := self.model_fields_set & _SOURCE_KEYS):
            raise ValueError(f"`{min(unexpected)}` says how to read a `source`. Remove it")
        if self.interface_columns and not self.interfaces:
            raise ValueError("`interface_columns` says how to read `interfaces`. Give that too")
        return self


class DemandEntry(Section):
    """One item of `traffic.demands`."""

    source: NodeName = Field(alias="from")
    target: NodeName = Field(alias="to")
    rate: Rate = Field(gt=0)


class StepEntry(Section):
    """One step of `traffic.profile`."""

    short_keys = ("level",)

    level: Share = Field(le=1)
    at: Duration | None = None
    time: ClockTime | None = None
    rates: Annotated[list[Rate], BeforeValidator(_split_words)] | None = None
    """One rate for each entry in `demands`, which replaces that entry's rate during this step."""


class CaptureEntry(Section):
    """The `traffic.capture` section: a packet capture to replay between two nodes."""

    file: str
    source: NodeName = Field(alias="from")
    target: NodeName = Field(alias="to")
    speed: Number = Field(1.0, gt=0)


class TrafficEntry(FileKeys):
    """The `traffic:` section: the demands, how they vary, and how they become packets."""

    matrix: str | None = None
    unit: RateUnit | None = None
    columns: DemandColumns | None = None
    node_order: NodeOrder | None = None
    demands: list[DemandEntry] | None = Field(None, min_length=1)
    loads: LoadsEntry | None = None
    capture: CaptureEntry | None = None
    arrivals: ArrivalProcess | None = None
    mirror: bool | None = None
    load: Share | None = Field(None, gt=0)
    profile: Any = "constant"
    rates_file: str | None = None
    interval: Duration | None = Field(None, ge=_MIN_INTERVAL_S)
    start: ClockTime | None = None
    timezone: Timezone | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    time_axis: Literal["first", "last"] | None = None
    repeats: Literal["sum", "mean", "max"] | None = None
    low_latency: Share = Field(0.0, le=1)
    flows: Flows | None = None
    spacing: Spacing = "paced"
    burst: int = Field(100, ge=1, le=100_000)
    probes: Probes | None = None
    ramp: Duration | None = None
    overload: Literal["refuse", "allow"] = "refuse"

    @property
    def profile_is_path(self) -> bool:
        shipped = resources.shipped_yaml_files("configs/traffic")
        return isinstance(self.profile, str) and self.profile not in shipped

    @model_validator(mode="after")
    def _check_one_traffic_source(self) -> Self:
        sources = ("matrix", "demands", "loads", "capture", "arrivals")
        given = [key for key in sources if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"give either `{given[0]}` or `{given[1]}`")
        if self.loads and (unexpected := self.model_fields_set & _MATRIX_KEYS):
            remedy = "Use `loads.columns`" if min(unexpected) == "columns" else "Remove it"
            raise ValueError(f"`{min(unexpected)}` does not apply to `loads`. {remedy}")
        if self.rates_file and not (self.demands and isinstance(self.profile, list)):
            raise ValueError("`rates_file` goes with `demands` and a list of steps. Remove it")
        if self.capture or self.arrivals:
            allowed = {"capture", "probes"} if self.capture else {"arrivals"}
            if unexpected := self.model_fields_set - allowed - {"overload"}:
                raise ValueError(f"`{min(unexpected)}` does not apply to `{given[0]}`. Remove it")
        return self


class OspfEntry(Section):
    """The `ospf:` section: the OSPF timers."""

    hello: Duration = 1.0
    dead: Duration | None = None
    spf_delay: Duration = Field(0.0, le=600)
    retransmit: Duration = Field(3.0, ge=1, le=600)

    @property
    def dead_s(self) -> float:
        """The dead interval. It defaults to three hellos, or to 1 s with sub-second hellos."""
        if self.dead:
            return self.dead
        return 3 * self.hello if self.hello >= 1 else 1.0

    @model_validator(mode="after")
    def _check_timers(self) -> Self:
        """Reject timers that the routers cannot be configured with."""
        if self.retransmit % 1:
            raise ValueError("`retransmit` must be whole seconds")
        if self.hello < 1:
            if not _divides_one_second(self.hello) or self.dead_s != 1:
                raise ValueError("a `hello` below 1s must divide 1s by 2 to 10, with `dead: 1s`")
        elif self.hello % 1 or self.dead_s % 1 or not self.hello < self.dead_s <= _MAX_DEAD_S:
            raise ValueError("`hello` and `dead` must be whole seconds, and `dead` must be longer")
        return self


class EmulationEntry(Section):
    """The `emulation:` section: how real rates are scaled down to packets."""

    scale: Share | None = Field(None, gt=0, le=1)
    packet_bytes: int = Field(1000, ge=MIN_FRAME_BYTES, le=MAX_FRAME_BYTES)


class SpikeEntry(Section):
    """An event's `spike`. Without `from` or `to`, it applies to every source or every target."""

    source: NodeName | None = Field(None, alias="from")
    target: NodeName | None = Field(None, alias="to")
    factor: Number = Field(gt=0, le=1000)


class EventEntry(Section):
    """One item of `events`: a time, one action, and the options of that action."""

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
    def _check_one_action(self) -> Self:
        actions = [key for key in _OPTIONS_BY_ACTION if getattr(self, key)]
        if len(actions) != 1:
            raise ValueError(f"give exactly one of {', '.join(_OPTIONS_BY_ACTION)}")
        allowed = {"at", "lasting", *_OPTIONS_BY_ACTION, *_OPTIONS_BY_ACTION[actions[0]]}
        if unexpected := self.model_fields_set - allowed:
            raise ValueError(f"`{min(unexpected)}` does not apply to `{actions[0]}`. Remove it")
        return self


class StrategyEntry(Section):
    """The short form of `strategy:`. Its options are validated once the strategy is known."""

    short_keys = ("name",)

    bundles: Any = None


class LabFile(Section):
    """A whole lab file.

    `strategy`, `power` and `traffic.profile` may name other files, so they are validated later.
    """

    version: Annotated[int, BeforeValidator(_check_version)] = FORMAT_VERSION
    name: Annotated[str, AfterValidator(_check_lab_name)] | None = None
    topology: TopologyEntry
    traffic: TrafficEntry = TrafficEntry.model_validate({})
    strategy: Any = DEFAULT_STRATEGY
    ospf: OspfEntry = OspfEntry.model_validate({})
    routing: RouterSoftware = RouterSoftware.model_validate({})
    power: Any = None
    emulation: EmulationEntry = EmulationEntry.model_validate({})
    duration: Duration = Field(60.0, ge=1, le=_MAX_DURATION_S)
    seed: int = Field(1, ge=0)
    events: list[EventEntry] = Field(default_factory=list)
    expect: dict[str, str | None] = Field(default_factory=dict)
    assumptions: list[Label] = Field(default_factory=list)


# The types that stand in for fields that are annotated as `Any` and validated later.
_DEFERRED_FIELD_TYPES: dict[tuple[type[Section], str], Any] = {
    (LabFile, "strategy"): StrategyEntry,
    (StrategyEntry, "bundles"): StrategyEntry,
    (TrafficEntry, "profile"): list[StepEntry],
}


def expand_short_form(key: KeyPath, value: Any) -> Any:
    """Expand the value at a key of a lab file to a mapping, if it is a section's short form."""
    if key[-1:] == ("power",) and isinstance(value, str):
        return {"based_on": ShortForm(value)}
    annotation: Any = LabFile
    for part in key:
        if get_origin(annotation) is list:
            annotation = get_args(annotation)[0]
        elif _is_section(annotation) and part in annotation.model_fields:
            annotation = _field_type(annotation, str(part))
        else:
            return value
    return annotation.spell_out(value) if _is_section(annotation) else value


def _field_type(section: type[Section], name: str) -> Any:
    """Return the type of a section's field, without any `| None`."""
    annotation = _DEFERRED_FIELD_TYPES.get((section, name), section.model_fields[name].annotation)
    arguments = get_args(annotation)
    return arguments[0] if NoneType in arguments else annotation


def _is_section(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Section)
