"""What the LAG agent is told about its node. The host writes this as `lags.json`."""

import json
from dataclasses import asdict, dataclass

CONFIG_FILE = "lags.json"
KEEPALIVE_ETHERTYPE = 0x88B5
"""IEEE's EtherType for local experiments."""


@dataclass(frozen=True)
class MemberConfig:
    """One member. Here and below, a pair has the LAG's first end first."""

    index: int
    """The index of the member's link in the lab's network."""
    ends: tuple[str, str]
    """Sleep takes the first end down. An injected failure takes the second down."""
    capacity_bps: float
    delay_s: float = 0.0
    """The delay that netem adds."""
    packets_in_flight: int = 0
    """How many packets netem holds at full load."""


@dataclass(frozen=True)
class LagConfig:
    """One LAG."""

    name: str
    ports: tuple[str, str]
    members: tuple[MemberConfig, ...]
    flow_masks: tuple[tuple[str, str] | None, tuple[str, str] | None] = (None, None)
    """Where flows are assigned: the masks of source and destination that tell them apart."""
    wakes_on_failure: bool = True
    """If false, members take time to wake, so the LAG leaves that to the controller."""


@dataclass(frozen=True)
class AgentConfig:
    """All LAGs of a lab."""

    lags: tuple[LagConfig, ...]
    hosts: str
    """The prefix of the addresses whose traffic can be assigned."""
    seed: int
    port: int
    """The TCP port on which the controller connects."""
    report_interval_s: float

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @classmethod
    def from_json(cls, text: str) -> "AgentConfig":
        document = json.loads(text)
        lags = tuple(
            LagConfig(**lag | {"members": tuple(MemberConfig(**m) for m in lag["members"])})
            for lag in document["lags"]
        )
        return cls(**document | {"lags": lags})
