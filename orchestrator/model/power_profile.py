"""Power profiles: the parameters of the power model. `docs/power.md` gives the formula."""

from contextlib import suppress
from typing import Any

from pydantic import Field, model_validator

from orchestrator.model.fields import Duration, Number, Section, Share
from orchestrator.units import parse_number


class LowPowerIdle(Section):
    """The parameters of IEEE 802.3az low-power idle (LPI). The default times are 10GBASE-T's.

    A port enters LPI whenever its queue is empty.
    """

    idle_share: Share = Field(0.1, le=1)
    sleep_time: Duration = 2.88e-6
    wake_time: Duration = 4.48e-6


class PowerProfile(Section):
    """The parameters of the power model for one kind of equipment."""

    name: str
    description: str = ""
    router_asleep_w: Number = 0
    """Counted at each link end, because a node is a point of presence with a router per link."""
    router_awake_w: Number = 0
    port_asleep_w: Number = 0
    port_idle_w: Number = 0
    port_full_w: Number = 0
    """The watts of a port at full load. By default, `port_idle_w`."""
    node_w: Number = 0
    """The fixed watts of each node."""
    nodes_sleep: bool = False
    """If true, a node whose links all sleep draws nothing."""
    counts_edge: bool = True
    """If false, nodes with hosts are left out, as long as the network has a core."""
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

    @property
    def lpi(self) -> LowPowerIdle:
        """The LPI parameters. Without `eee`, an idle port saves nothing and wakes instantly."""
        return self.eee or LowPowerIdle(idle_share=1, sleep_time=0, wake_time=0)
