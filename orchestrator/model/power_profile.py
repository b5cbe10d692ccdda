"""Power profiles: the parameters of the power model. `docs/power.md` gives the formula."""

from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from orchestrator.model.fields import Duration, Label, Number, Section, Share
from orchestrator.units import parse_number, parse_rate

_Watts = float | tuple[tuple[float, float], ...]
_SLOWEST_MODULE_BPS = 1e6


def _parse_watts_by_speed(value: object) -> _Watts:
    if not isinstance(value, dict):
        return parse_number(value)
    by_speed = {parse_rate(speed): parse_number(watts) for speed, watts in value.items()}
    if not by_speed or len(by_speed) < len(value):
        raise ValueError("give a number, or each speed once, as in {10G: 1.5, 100G: 4}")
    if min(by_speed) < _SLOWEST_MODULE_BPS:
        raise ValueError("give each speed with its unit, as in {10G: 1.5, 100G: 4}")
    return tuple(sorted(by_speed.items()))


def _dump_watts_by_speed(value: _Watts) -> Any:
    return {repr(speed): watts for speed, watts in value} if isinstance(value, tuple) else value


WattsBySpeed = Annotated[
    _Watts, PlainValidator(_parse_watts_by_speed), PlainSerializer(_dump_watts_by_speed)
]
"""One number, or pairs of a speed in bit/s and its watts, slowest first. Both can be hashed."""


class LowPowerIdle(Section):
    """The parameters of IEEE 802.3az low-power idle (LPI). The default times are 10GBASE-T's.

    A port enters LPI whenever its queue is empty.
    """

    idle_share: Share = Field(0.1, le=1)
    sleep_time: Duration = 2.88e-6
    wake_time: Duration = 4.48e-6


class PortProfile(Section):
    """The parameters of a port and its module. A link may have its own."""

    port_asleep_w: Number = 0
    port_idle_w: Number = 0
    port_full_w: Number = 0
    """The watts of a port at full load. By default, `port_idle_w`."""
    module_w: WattsBySpeed = 0.0
    """The watts of a transceiver module: one number, or one for each speed, as in {100G: 4}."""
    module_powers_off: bool = False
    """If true, a module draws nothing while its port is shut at a node that takes orders."""
    port_wake_time: Duration = 0
    """How long a sleeping port and its module take to come up."""
    pj_per_bit: Number = 0
    nj_per_packet: Number = 0
    eee: LowPowerIdle | None = None
    """If given, a port draws `port_full_w` while it is not in low-power idle."""

    @model_validator(mode="before")
    @classmethod
    def _default_port_full_w(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.get("port_full_w") is None:
            idle_w = value.get("port_idle_w")
            # Do not copy an invalid value, so that only the key that the user wrote is reported.
            with suppress(ValueError):
                return value | {"port_full_w": parse_number(idle_w)}
        return value

    def module_watts(self, capacity_bps: float) -> float:
        """Return the watts of the slowest module that is fast enough, or else of the fastest."""
        if not isinstance(self.module_w, tuple):
            return self.module_w
        fast_enough = (watts for speed_bps, watts in self.module_w if speed_bps >= capacity_bps)
        return next(fast_enough, self.module_w[-1][1])

    def given_keys(self) -> dict[str, Any]:
        """Return the keys that were written, as JSON values."""
        return self.model_dump(include=self.model_fields_set, exclude_none=True)


class PowerProfile(PortProfile):
    """The parameters of the power model for one kind of equipment."""

    name: Label
    description: Label = ""
    router_asleep_w: Number = 0
    """Counted at each link end, because a node is a point of presence with a router per link."""
    router_awake_w: Number = 0
    node_w: Number = 0
    """The fixed watts of each node."""
    nodes_sleep: bool = False
    """If true, a node whose links all sleep draws nothing."""
    counts_edge: bool = True
    """If false, nodes with hosts are left out, as long as the network has a core."""
    card_w: Number = 0
    """The watts of a line card that is on, without its ports and modules."""
    card_asleep_w: Number = 0
    """The watts of a line card that sleeps because all its ports do."""
    card_ports: int | None = Field(None, ge=1)
    """The number of ports on a line card. By default, there is no limit."""
    card_wake_time: Duration = 0
    """How long a sleeping line card takes to start, before its ports can wake."""
    supply_efficiency: Share = Field(1.0, gt=0, le=1)
    """The power supply's output divided by its input. All of a node's watts are divided by it."""

    @model_validator(mode="after")
    def _check_card_watts(self) -> Self:
        if self.card_asleep_w > self.card_w:
            raise ValueError("`card_asleep_w` is above `card_w`. Lower it")
        return self

    @property
    def has_cards(self) -> bool:
        return bool(self.card_w or self.card_ports or self.card_wake_time)

    def with_port(self, port: PortProfile | None) -> Self:
        """Return this profile with the keys that a link's own profile gives."""
        if port is None:
            return self
        return self.model_copy(update={key: getattr(port, key) for key in port.model_fields_set})

    @property
    def lpi(self) -> LowPowerIdle:
        """The LPI parameters. Without `eee`, an idle port saves nothing and wakes instantly."""
        return self.eee or LowPowerIdle(idle_share=1, sleep_time=0, wake_time=0)
