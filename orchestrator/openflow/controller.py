"""The controller's main loop."""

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
from orchestrator.control.state import DesiredState, path_changes, paths_under
from orchestrator.deploy.addressing import OPENFLOW_PORT, RELAY_PORT
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.openflow.controller_relay import listen
from orchestrator.openflow.driver import OpenFlowDriver

_TICK_S = 0.05
_BEFORE_THE_RUN_S = -1e6
_ROLL_CALL_S = 3.0
"""How long a controller that takes over waits for the switches, which call once a second."""
_STANDSTILL_S = 7.0
"""Two OSPF retransmissions. A router that is asked too early for what it lacks drops the asker."""

log = logging.getLogger(__name__)


class Controller:
    """Reports `listening`, `wired` when all switches have their rules, and `ready` when every node
    should reach every other. On the order `arm` the conductor takes over, and `armed` is reported
    once it is at rest. Then comes the order `clock`.

    A standing lab's controller starts the clock itself. An exported one also arms itself.
    """

    def __init__(self, planner: Planner, folder: NodeDir, mode: RunMode) -> None:
        self._planner, self._folder = planner, folder
        self._is_standing, self._is_alone = mode is not RunMode.TIMED, mode is RunMode.EXPORTED
        self._kind = CONTROL_LOOPS[planner.lab.family]
        self._fabric = OpenFlowDriver(planner.lab, self._announce)
        self._began_s = time.monotonic()
        self._origin_s: float | None = None
        self._reports_paths = mode is RunMode.TIMED and planner.lab.network.has_delays
        self._reported_orders = DesiredState()

    async def serve(self) -> None:
        fabric, takes_over = self._fabric, self._folder.order("clock") is not None
        # `async with` would hold back an error until every switch has hung up.
        with ExitStack() as stack:
            stack.enter_context(closing(await listen(fabric.roster.accept, OPENFLOW_PORT)))
            if fabric.outposts:
                stack.enter_context(closing(await listen(fabric.outposts.accept, RELAY_PORT)))
            await (self._take_over() if takes_over else self._set_the_scene())
            await self._conduct(self._kind(self._planner, fabric.off, takes_over=takes_over))

    async def _set_the_scene(self) -> None:
        scene, fabric = self._kind.scene(self._planner), self._fabric
        self._folder.report("listening", {})
        while not fabric.is_in_line:
            await self._hold(scene)
        self._folder.report("wired", {})
        lacked, since_s = None, time.monotonic()
        while lack := self._lack(scene):
            if lack != lacked:
                lacked, since_s = lack, time.monotonic()
            elif time.monotonic() > since_s + _STANDSTILL_S:
                since_s = time.monotonic()
                self._folder.report("waiting", {"for": lack})
                fabric.survey()
            await self._hold(scene)
        self._folder.report("waiting", {})
        self._folder.report("ready", {})
        while not self._is_alone and self._folder.order("arm") is None:
            await self._hold(scene)

    async def _hold(self, scene: DesiredState) -> None:
        await self._next_news()
        await self._fabric.roster.on_each(lambda switch: switch.confirm())
        await self._fabric.obey(scene)

    def _lack(self, scene: DesiredState) -> str | None:
        """What keeps the network from being as the scene has it."""
        fabric = self._fabric
        if not fabric.is_in_line:
            return f"the switches {_some(fabric.roster.absent)}"
        # In band, a switch that has connected has found its way by OSPF already.
        if fabric.outposts:
            return None
        readings = fabric.readings()
        if links := (readings.dark | readings.withdrawn) ^ scene.off:
            return f"OSPF on the links {_some(link.id for link in links)}"
        return None if fabric.has_heard_all else "an update from every router"

    async def _take_over(self) -> None:
        while self._fabric.roster.absent and time.monotonic() < self._began_s + _ROLL_CALL_S:
            await self._next_news()
        if not self._fabric.outposts:
            self._fabric.survey()
            await asyncio.sleep(4 * _TICK_S)
        self._record(LogEntry(self._now_s(), "control", "a new controller has taken over"))

    async def _conduct(self, conductor: ControlLoop) -> None:
        fabric, polled_s, is_armed = self._fabric, -math.inf, False
        while True:
            now_s = self._now_s()
            orders = conductor.step(now_s, fabric.readings())
            await fabric.obey(orders)
            self._report_paths(orders, now_s)
            fabric.requests.release(conductor.fate)
            for note in conductor.take_notes():
                self._record(note)
            if not is_armed and conductor.is_at_rest(now_s) and fabric.is_in_line:
                self._folder.report("armed", {})
                is_armed = True
                if self._is_standing and self._origin_s is None:
                    self._folder.give("clock", time.monotonic())
            if self._origin_s is not None and now_s < 0:
                polled_s = -math.inf
            elif self._now_s() - polled_s >= conductor.poll_s:
                polled_s = self._now_s()
                await fabric.poll(polled_s, flows=conductor.reads_flows)
                self._report_status(polled_s)
                continue
            await self._next_news(polled_s + conductor.poll_s - self._now_s())

    def _report_paths(self, orders: DesiredState, now_s: float) -> None:
        """The host works out each packet's propagation delay from these."""
        if self._reports_paths and orders != self._reported_orders:
            before, self._reported_orders = self._reported_orders, orders
            if changes := path_changes(paths_under(before), paths_under(orders)):
                self._folder.report("paths", {"time_s": now_s, "changes": changes})

    def _report_status(self, now_s: float) -> None:
        if now_s >= 0 and not self._is_standing:
            switches = self._fabric.roster.present
            status = {
                "rules": {name: len(switch.cookies) for name, switch in switches.items()},
                "round_trips_s": [round(switch.round_trip_s, 6) for switch in switches.values()],
            }
            self._folder.report("status", status)

    def _now_s(self) -> float:
        self._origin_s = self._origin_s or self._folder.order("clock")
        return time.monotonic() - (self._origin_s or self._began_s - _BEFORE_THE_RUN_S)

    def _announce(self, text: str) -> None:
        log.info("%s", text)
        if self._now_s() >= 0:
            self._folder.report("note", asdict(LogEntry(self._now_s(), "switch", text)))

    def _record(self, note: LogEntry) -> None:
        log.info("%s", note.text)
        self._folder.report("note", asdict(note))

    async def _next_news(self, at_most_s: float = _TICK_S) -> None:
        news = self._fabric.roster.news
        with suppress(TimeoutError):
            await asyncio.wait_for(news.wait(), at_most_s if 0 < at_most_s < _TICK_S else _TICK_S)
        news.clear()


def _some(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)[:5])
