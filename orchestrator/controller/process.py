"""The controller process: it brings the network up, then runs the lab's control loop on it."""

import asyncio
import logging
import math
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any

from orchestrator.control.event_log import LogEntry
from orchestrator.control.loop import ControlLoop, initial_state
from orchestrator.control.path_changes import path_changes
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import Telemetry
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.drivers.base import Driver
from orchestrator.model.playback import Controls, LoopedSchedule
from orchestrator.model.state import NetworkState

_TICK_S = 0.05
"""The longest wait between two steps."""
_PRE_RUN_TIME_S = -1e6
"""Until the run's clock starts, time counts up from here, so that it stays negative."""
_RECONNECT_TIMEOUT_S = 3.0
"""How long a restarted controller waits for the switches, which try to connect once a second."""
_STALL_TIMEOUT_S = 7.0
"""How long start-up may make no progress before LSAs are requested: two OSPF retransmissions.

Asking sooner is harmful. A router that is asked for an LSA that it lacks resets the adjacency.
"""

log = logging.getLogger(__name__)


class Controller:
    """Runs the control loop against the lab's drivers, and reports to the host in the journal.

    Start-up goes through these steps:

    1. The controller reports `listening`, then `wired` when all devices are configured, then
       `ready` when every node should reach every other.
    2. The host sets the flag `arm`, and the control loop starts.
    3. The controller reports `armed` once the control loop has settled.
    4. The host sets the flag `clock`, which starts the run.

    After a plain `wattlab up`, the controller sets `clock` itself. In an exported lab it does not
    wait for `arm` either. A controller that finds `clock` set has been restarted, and takes over.
    """

    def __init__(self, planner: Planner, node_dir: NodeDir, mode: RunMode) -> None:
        self._planner = planner
        self._node_dir = node_dir
        self._is_timed = mode in (RunMode.TIMED, RunMode.PLAY)
        """Whether the host runs the clock, and measures."""
        self._is_playing = mode is RunMode.PLAY
        self._is_exported = mode is RunMode.EXPORTED
        self._changed = asyncio.Event()
        self._drivers = self._create_drivers()
        self._started_s = time.monotonic()
        self._origin_s: float | None = None
        """The monotonic time at which the run's clock started."""
        self._reports_paths = (
            self._is_timed and planner.network.has_delays and bool(planner.network.sdn)
        )
        self._reported_state = NetworkState()

    def _create_drivers(self) -> list[Driver]:
        """Return a driver for each kind of device, in the order in which a state is applied."""
        lab = self._planner.lab
        drivers: list[Driver] = []
        # Each driver is imported only where it is needed, which shortens start-up.
        if lab.network.managed_lags:
            from orchestrator.drivers.lag import LagDriver

            drivers.append(LagDriver(lab, self._changed))
        if lab.network.sdn:
            from orchestrator.drivers.openflow.driver import OpenFlowDriver

            drivers.append(OpenFlowDriver(lab, self._changed, self._log_switch_event))
        if lab.configured_nodes:
            from orchestrator.drivers.frr.driver import FrrDriver

            drivers.append(FrrDriver(lab, self._changed, self._planner.control_options.poll))
        return drivers

    async def serve(self) -> None:
        """Connect to the devices and control them. This never returns."""
        takes_over = self._node_dir.read_flag("clock") is not None
        # `async with` would hold back an error until every switch has disconnected.
        with ExitStack() as stack:
            for driver in self._drivers:
                await driver.connect(stack)
            if takes_over:
                await self._take_over()
            else:
                await self._start_up()
            asleep = frozenset().union(*(driver.admin_down_links for driver in self._drivers))
            await self._run_control_loop(ControlLoop(self._planner, asleep, takes_over=takes_over))

    @property
    def _is_in_sync(self) -> bool:
        return all(driver.is_in_sync for driver in self._drivers)

    async def _apply(self, state: NetworkState) -> None:
        for driver in self._drivers:
            await driver.apply(state)

    async def _start_up(self) -> None:
        """Bring the network into its initial state, and keep it there until `arm` is set."""
        initial = initial_state(self._planner)
        for driver in self._drivers:
            driver.set_patient(True)
        self._node_dir.report("listening", {})
        while not all(driver.is_in_sync or driver.needs_ospf for driver in self._drivers):
            await self._wait_and_apply(initial)
        self._node_dir.report("wired", {})
        await self._await_convergence(initial)
        self._node_dir.report("waiting", {})
        self._node_dir.report("ready", {})
        while not self._is_exported and self._node_dir.read_flag("arm") is None:
            await self._wait_and_apply(initial)

    async def _await_convergence(self, initial: NetworkState) -> None:
        """Wait until the devices and OSPF are in the initial state, and report any stall."""
        last_missing = None
        since_s = time.monotonic()
        while missing := ", and ".join(
            filter(None, (driver.describe_missing(initial) for driver in self._drivers))
        ):
            if missing != last_missing:
                last_missing = missing
                since_s = time.monotonic()
            elif time.monotonic() > since_s + _STALL_TIMEOUT_S:
                since_s = time.monotonic()
                self._node_dir.report("waiting", {"for": missing})
                for driver in self._drivers:
                    await driver.refresh()
            await self._wait_and_apply(initial)
            for driver in self._drivers:
                if driver.needs_ospf:
                    await driver.poll(self._now_s(), read_flows=False)

    async def _wait_and_apply(self, state: NetworkState) -> None:
        await self._wait_for_event()
        await self._apply(state)

    async def _take_over(self) -> None:
        """After a restart, wait for the devices to reconnect, and learn their state again."""
        deadline_s = self._started_s + _RECONNECT_TIMEOUT_S
        while time.monotonic() < deadline_s and not all(d.is_connected for d in self._drivers):
            await self._wait_for_event()
        for driver in self._drivers:
            await driver.refresh()
        self._log(LogEntry(self._now_s(), "control", "a new controller has taken over"))

    async def _run_control_loop(self, loop: ControlLoop) -> None:
        """Step the control loop after every event, poll or tick, and apply its state."""
        last_poll_s = -math.inf
        is_armed = False
        while True:
            now_s = self._now_s()
            self._follow_controls(loop)
            await self._step(loop, now_s)
            if not is_armed and loop.is_steady(now_s) and self._is_in_sync:
                is_armed = True
                self._report_armed()
            if self._origin_s is not None and now_s < 0:
                # The clock is set and the run is about to start. Poll as soon as it does.
                last_poll_s = -math.inf
            elif self._now_s() - last_poll_s >= loop.poll_interval_s:
                last_poll_s = self._now_s()
                await self._poll(last_poll_s, read_flows=loop.needs_flow_counters)
                continue
            await self._wait_for_event(last_poll_s + loop.poll_interval_s - self._now_s())

    def _follow_controls(self, loop: ControlLoop) -> None:
        """In a playing lab, take the load that is declared, and whether the strategy is on."""
        schedule = self._planner.lab.schedule
        if isinstance(schedule, LoopedSchedule) and (document := self._node_dir.new_controls()):
            controls = Controls.from_json(document)
            schedule.set_holds(controls.holds)
            loop.set_strategy(is_on=controls.is_strategy_on)

    async def _step(self, loop: ControlLoop, now_s: float) -> None:
        telemetry = Telemetry(is_in_sync=self._is_in_sync)
        for driver in self._drivers:
            telemetry = driver.add_telemetry(telemetry)
        state = loop.step(now_s, telemetry)
        await self._apply(state)
        self._report_paths(state, now_s)
        for driver in self._drivers:
            driver.release_packets(loop.packet_action)
        for entry in loop.take_log_entries():
            self._log(entry)

    async def _poll(self, now_s: float, *, read_flows: bool) -> None:
        for driver in self._drivers:
            await driver.poll(now_s, read_flows=read_flows)
            if now_s >= 0 and self._is_timed and (status := driver.status()):
                self._report("status", status)

    def _report_armed(self) -> None:
        self._node_dir.report("armed", {})
        for driver in self._drivers:
            driver.set_patient(False)
        if not self._is_timed and self._origin_s is None:
            self._node_dir.set_flag("clock", time.monotonic())

    def _report_paths(self, state: NetworkState, now_s: float) -> None:
        """Report the paths that have changed. The host computes propagation delays from them."""
        if self._reports_paths and state != self._reported_state:
            previous = self._reported_state
            self._reported_state = state
            if changes := path_changes(previous, state):
                self._report("paths", {"time_s": now_s, "changes": changes})

    def _now_s(self) -> float:
        """Return the time on the run's clock, which is negative before the run."""
        self._origin_s = self._origin_s or self._node_dir.read_flag("clock")
        origin_s = self._origin_s or (self._started_s - _PRE_RUN_TIME_S)
        return time.monotonic() - origin_s

    def _log_switch_event(self, text: str) -> None:
        log.info("%s", text)
        if self._now_s() >= 0:
            self._report("note", asdict(LogEntry(self._now_s(), "switch", text)))

    def _log(self, entry: LogEntry) -> None:
        log.info("%s", entry.text)
        self._report("note", asdict(entry))

    def _report(self, kind: str, contents: dict[str, Any]) -> None:
        """Report to the host, unless a playing lab's player has gone: nobody would read it."""
        has_started = self._is_playing and self._origin_s is not None
        if not has_started or self._node_dir.is_flag_fresh("clock"):
            self._node_dir.report(kind, contents)

    async def _wait_for_event(self, timeout_s: float = _TICK_S) -> None:
        """Wait until a device has something new, but never for longer than one tick."""
        if not 0 < timeout_s < _TICK_S:
            timeout_s = _TICK_S
        with suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), timeout_s)
        self._changed.clear()
