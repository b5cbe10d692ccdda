"""The controller process: it brings the network up, then runs the lab's control loop on it."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict

from orchestrator.control.event_log import LogEntry
from orchestrator.control.loops import CONTROL_LOOPS
from orchestrator.control.loops.base import ControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.state import DesiredState, flow_paths, path_changes
from orchestrator.deploy.addressing import OPENFLOW_PORT, RELAY_PORT
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.openflow.controller_relay import listen
from orchestrator.openflow.driver import OpenFlowDriver

_TICK_S = 0.05
"""The longest wait between two steps."""
_PRE_RUN_TIME_S = -1e6
"""Until the run's clock starts, time counts up from here, so that it stays negative."""
_RECONNECT_TIMEOUT_S = 3.0
"""How long a restarted controller waits for the switches, which try to connect once a second."""
_LSA_REPLY_WAIT_S = 4 * _TICK_S
_STALL_TIMEOUT_S = 7.0
"""How long start-up may make no progress before LSAs are requested: two OSPF retransmissions.

Asking sooner is harmful. A router that is asked for an LSA that it lacks resets the adjacency.
"""
_MAX_NAMES_SHOWN = 5

log = logging.getLogger(__name__)


class Controller:
    """Runs a control loop against the lab's switches, and reports to the host in the journal.

    Start-up goes through these steps:

    1. The controller reports `listening`, then `wired` when all switches have their rules, then
       `ready` when every node should reach every other.
    2. The host sets the flag `arm`, and the control loop starts.
    3. The controller reports `armed` once the control loop has settled.
    4. The host sets the flag `clock`, which starts the run.

    After `wattlab up`, the controller sets `clock` itself. In an exported lab it does not wait for
    `arm` either. A controller that finds `clock` already set has been restarted, and takes over.
    """

    def __init__(self, planner: Planner, node_dir: NodeDir, mode: RunMode) -> None:
        self._planner = planner
        self._node_dir = node_dir
        self._is_timed = mode is RunMode.TIMED
        self._is_exported = mode is RunMode.EXPORTED
        self._loop_class = CONTROL_LOOPS[planner.lab.family]
        self._driver = OpenFlowDriver(planner.lab, self._log_switch_event)
        self._started_s = time.monotonic()
        self._origin_s: float | None = None
        """The monotonic time at which the run's clock started."""
        self._reports_paths = self._is_timed and planner.lab.network.has_delays
        self._reported_state = DesiredState()

    async def serve(self) -> None:
        """Accept the switches' connections and control them. This never returns."""
        driver = self._driver
        takes_over = self._node_dir.read_flag("clock") is not None
        # `async with` would hold back an error until every switch has disconnected.
        with ExitStack() as stack:
            stack.enter_context(closing(await listen(driver.switches.accept, OPENFLOW_PORT)))
            if driver.relay:
                stack.enter_context(closing(await listen(driver.relay.accept, RELAY_PORT)))
            if takes_over:
                await self._take_over()
            else:
                await self._start_up()
            loop = self._loop_class(self._planner, driver.admin_down_links, takes_over=takes_over)
            await self._run_control_loop(loop)

    async def _start_up(self) -> None:
        """Bring the network into its initial state, and keep it there until `arm` is set."""
        initial = self._loop_class.initial_state(self._planner)
        self._driver.switches.is_starting_up = True
        self._node_dir.report("listening", {})
        while not self._driver.is_in_sync:
            await self._wait_and_apply(initial)
        self._node_dir.report("wired", {})
        await self._await_convergence(initial)
        self._node_dir.report("waiting", {})
        self._node_dir.report("ready", {})
        while not self._is_exported and self._node_dir.read_flag("arm") is None:
            await self._wait_and_apply(initial)

    async def _await_convergence(self, initial: DesiredState) -> None:
        """Wait until the switches and OSPF are in the initial state, and report any stall."""
        last_missing = None
        since_s = time.monotonic()
        while missing := self._describe_missing(initial):
            if missing != last_missing:
                last_missing = missing
                since_s = time.monotonic()
            elif time.monotonic() > since_s + _STALL_TIMEOUT_S:
                since_s = time.monotonic()
                self._node_dir.report("waiting", {"for": missing})
                self._driver.request_lsas()
            await self._wait_and_apply(initial)

    async def _wait_and_apply(self, desired: DesiredState) -> None:
        await self._wait_for_event()
        await self._driver.switches.run_on_each(lambda switch: switch.barrier())
        await self._driver.apply(desired)

    def _describe_missing(self, initial: DesiredState) -> str | None:
        """Say what start-up is still waiting for, or return None if the network is ready."""
        driver = self._driver
        if not driver.is_in_sync:
            return f"the switches {_first_names(driver.switches.unresponsive)}"
        # In band, a switch can only have connected if OSPF has already given it a route.
        if driver.relay:
            return None
        telemetry = driver.take_telemetry()
        down = telemetry.oper_down | telemetry.withdrawn
        if mismatched := down ^ initial.admin_down:
            return f"OSPF on the links {_first_names(link.id for link in mismatched)}"
        return None if driver.has_all_router_lsas else "an OSPF update from every router"

    async def _take_over(self) -> None:
        """After a restart, wait for the switches to reconnect, and refill the LSDB."""
        deadline_s = self._started_s + _RECONNECT_TIMEOUT_S
        while self._driver.switches.unresponsive and time.monotonic() < deadline_s:
            await self._wait_for_event()
        if not self._driver.relay:
            self._driver.request_lsas()
            await asyncio.sleep(_LSA_REPLY_WAIT_S)
        self._log(LogEntry(self._now_s(), "control", "a new controller has taken over"))

    async def _run_control_loop(self, loop: ControlLoop) -> None:
        """Step the control loop after every event, poll or tick, and apply its desired state."""
        driver = self._driver
        last_poll_s = -math.inf
        is_armed = False
        while True:
            now_s = self._now_s()
            desired = loop.step(now_s, driver.take_telemetry())
            await driver.apply(desired)
            self._report_paths(desired, now_s)
            driver.packet_ins.release(loop.packet_action)
            for entry in loop.take_log_entries():
                self._log(entry)
            if not is_armed and loop.is_steady(now_s) and driver.is_in_sync:
                self._node_dir.report("armed", {})
                is_armed = True
                driver.switches.is_starting_up = False
                if not self._is_timed and self._origin_s is None:
                    self._node_dir.set_flag("clock", time.monotonic())
            if self._origin_s is not None and now_s < 0:
                # The clock is set and the run is about to start. Poll as soon as it does.
                last_poll_s = -math.inf
            elif self._now_s() - last_poll_s >= loop.poll_interval_s:
                last_poll_s = self._now_s()
                await driver.poll(last_poll_s, read_flows=loop.needs_flow_counters)
                self._report_status(last_poll_s)
                continue
            await self._wait_for_event(last_poll_s + loop.poll_interval_s - self._now_s())

    def _report_paths(self, desired: DesiredState, now_s: float) -> None:
        """Report the paths that have changed. The host computes propagation delays from them."""
        if self._reports_paths and desired != self._reported_state:
            previous = self._reported_state
            self._reported_state = desired
            if changes := path_changes(flow_paths(previous), flow_paths(desired)):
                self._node_dir.report("paths", {"time_s": now_s, "changes": changes})

    def _report_status(self, now_s: float) -> None:
        """Report each switch's number of rules and round-trip time, during a timed run."""
        if now_s >= 0 and self._is_timed:
            switches = self._driver.switches.responsive
            status = {
                "rules": {name: len(switch.cookies) for name, switch in switches.items()},
                "round_trips_s": [round(switch.round_trip_s, 6) for switch in switches.values()],
            }
            self._node_dir.report("status", status)

    def _now_s(self) -> float:
        """Return the time on the run's clock, which is negative before the run."""
        self._origin_s = self._origin_s or self._node_dir.read_flag("clock")
        origin_s = self._origin_s or (self._started_s - _PRE_RUN_TIME_S)
        return time.monotonic() - origin_s

    def _log_switch_event(self, text: str) -> None:
        log.info("%s", text)
        if self._now_s() >= 0:
            self._node_dir.report("note", asdict(LogEntry(self._now_s(), "switch", text)))

    def _log(self, entry: LogEntry) -> None:
        log.info("%s", entry.text)
        self._node_dir.report("note", asdict(entry))

    async def _wait_for_event(self, timeout_s: float = _TICK_S) -> None:
        """Wait until a switch has something new, but never for longer than one tick."""
        if not 0 < timeout_s < _TICK_S:
            timeout_s = _TICK_S
        changed = self._driver.switches.changed
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), timeout_s)
        changed.clear()


def _first_names(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)[:_MAX_NAMES_SHOWN])
