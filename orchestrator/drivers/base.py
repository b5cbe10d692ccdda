"""The interface between the controller and one kind of device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, ClassVar

from orchestrator.control.telemetry import PacketAction, TableMiss, Telemetry
from orchestrator.model.network import Link
from orchestrator.model.state import NetworkState

_MAX_NAMES_SHOWN = 5


class Driver(ABC):
    """Reads telemetry from all of a lab's devices of one kind, and applies its part of a state.

    A driver is given an event, which it sets whenever it has new telemetry.
    """

    needs_ospf: ClassVar[bool] = False
    """Whether the devices can be configured only once the routers run."""

    @abstractmethod
    async def connect(self, stack: ExitStack) -> None:
        """Start to connect to the devices, or to accept their connections, until `stack` closes."""

    @property
    @abstractmethod
    def is_connected(self) -> bool:
        """Whether every device responds."""

    @property
    @abstractmethod
    def is_in_sync(self) -> bool:
        """Whether every device responds, and has been given the last state."""

    @abstractmethod
    def describe_missing(self, initial: NetworkState) -> str | None:
        """Say what start-up is still waiting for, or return None if the devices are ready."""

    @abstractmethod
    def add_telemetry(self, telemetry: Telemetry) -> Telemetry:
        """Return the telemetry with what these devices have reported since the last call."""

    @abstractmethod
    async def apply(self, state: NetworkState) -> None:
        """Bring the devices into the state, without losing packets."""

    @property
    def admin_down_links(self) -> frozenset[Link]:
        """The logical links that are found asleep, such as by a controller that takes over."""
        return frozenset()

    def set_patient(self, is_patient: bool) -> None:  # noqa: B027
        """Wait longer for the devices during start-up: none has failed, but the machine is busy."""

    async def refresh(self) -> None:  # noqa: B027
        """Ask again for whatever may have been missed, after a restart or a stalled start-up."""

    async def poll(self, now_s: float, *, read_flows: bool) -> None:  # noqa: B027
        """Read the counters for the next telemetry, unless the devices send them unasked."""

    def release_packets(self, action_for: Callable[[TableMiss], PacketAction]) -> None:  # noqa: B027
        """Forward, keep or drop each packet that a device has sent to the controller."""

    def status(self) -> dict[str, Any] | None:
        """Return the arguments of `ControlPlaneTotals.add_status`, if these devices have any."""
        return None


def first_names(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)[:_MAX_NAMES_SHOWN])
