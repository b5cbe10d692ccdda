"""The figures of a power model. `docs/power.md` gives the formula."""

from contextlib import suppress
from typing import Any

from pydantic import Field, model_validator

from orchestrator.model.fields import Duration, Number, Section, Share
from orchestrator.units import parse_number


class LowPowerIdle(Section):
    """IEEE 802.3az: a port naps whenever its queue is empty. The times are 10GBASE-T's."""

    idle_share: Share = Field(0.1, le=1)
    sleep_time: Duration = 2.88e-6
    wake_time: Duration = 4.48e-6


class PowerProfile(Section):
    name: str
    description: str = ""
    router_asleep_w: Number = 0
    """At each end of a link: the node is a point of presence, with a router to each link."""
    router_awake_w: Number = 0
    port_asleep_w: Number = 0
    port_idle_w: Number = 0
    port_full_w: Number = 0
    """If left out, as much as `port_idle_w`."""
    node_w: Number = 0
    """Once for each node."""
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
    def _full_follows_idle(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.get("port_full_w") is None:
            idle_w = value.get("port_idle_w")
            # A wrong value is reported once, under the key that the user wrote.
            with suppress(ValueError):
                return value | {"port_full_w": parse_number(idle_w)}
        return value

    @property
    def naps(self) -> LowPowerIdle:
        """Without `eee`, a port saves nothing by being idle, and is never slow to wake."""
        return self.eee or LowPowerIdle(idle_share=1, sleep_time=0, wake_time=0)
