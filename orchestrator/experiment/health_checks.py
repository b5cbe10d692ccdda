"""Checks that every daemon of a running lab is alive, and answers.

MERGED: Holds each sample against what the lab file says of its links.
"""

import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestrator.deploy.node_dir import NodeDir
from orchestrator.errors import HostError
from orchestrator.experiment.deployment import Deployment
from orchestrator.linux.procfs import process_state, sessions_in
from orchestrator.model.network import Arc, Link
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence
from orchestrator.units import format_duration

_CHECK_EVERY_S = 0.9
_TIMEOUT_S = 3.0
_CONTROLLER_TIMEOUT_S = 5.0
"""After this, the switches give the controller up too."""
_CONTROLLER_START_S = 15.0
_VTY_REQUEST = b"enable\0"
_UNIXCTL_REQUEST = b'{"method": "version", "params": [], "id": 0}'
_SPARE_FILES = 1024
_MAX_UTILISATION = 1.25
_BURST_PACKETS = 50


class _SocketProbe:
    """Asks an FRR, Quagga or Open vSwitch daemon on its own control socket. It never waits."""

    timeout_s = _TIMEOUT_S

    def __init__(self, path: Path, request: bytes) -> None:
        self._request = request
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.setblocking(False)
        self._socket.connect_ex(str(path))

    def ask(self) -> None:
        self._socket.send(self._request)

    def has_answered(self) -> bool:
        try:
            if self._socket.recv(1 << 12):
                return True
        except BlockingIOError:
            return False
        raise ConnectionResetError

    def close(self) -> None:
        self._socket.close()


class _HeartbeatProbe:
    """The controller's event loop keeps writing the time."""

    def __init__(self, folder: NodeDir) -> None:
        self._folder, self._asked_s = folder, 0.0
        self.timeout_s = _CONTROLLER_START_S

    def ask(self) -> None:
        self._asked_s = time.monotonic()

    def has_answered(self) -> bool:
        if has_beaten := (self._folder.order("heartbeat") or 0.0) > self._asked_s:
            self.timeout_s = _CONTROLLER_TIMEOUT_S
        return has_beaten

    def close(self) -> None: ...


@dataclass
class _Daemon:
    pid: int
    children: list[int]
    """What a script had running when it was first seen."""
    probe: _SocketProbe | _HeartbeatProbe | None
    """None for the tester, which answers with its tallies, and for a node's scripts."""
    asked_s: float | None = None
    """When the question was put that it has yet to answer."""
    answered_s: float = 0.0
    """When the last question was put that it did answer."""


class HealthChecker:
    """A check that fails raises `HostError`, naming the daemon and its node."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, home = deployment, deployment.home
        # These paths are short enough for a socket's address, whatever the lab is called.
        self._roots = {n: Path(f"/proc/{deployment.runtime.pid(n)}/root") for n in home.nodes}
        self._daemons: dict[str, dict[str, _Daemon]] = {node: {} for node in home.nodes}
        self._restartable = deployment.addressing.controller_id if deployment.controller else None
        """The one node whose daemon an event may replace."""
        self._checked_s = 0.0
        _allow_open_files(_SPARE_FILES + 6 * len(home.nodes))

    def close(self) -> None:
        for daemon in self._all():
            if daemon.probe:
                daemon.probe.close()

    def check(self) -> None:
        """Call it often. It does not wait."""
        if time.monotonic() > self._checked_s + _CHECK_EVERY_S:
            self._check_nodes(time.monotonic())

    def confirm(self) -> int:
        """Wait until each daemon has answered anew. Returns how many there are."""
        since_s = time.monotonic()
        while True:
            self._deployment.check_daemons()
            self._check_nodes(since_s)
            if all(daemon.answered_s >= since_s for daemon in self._all() if daemon.probe):
                return len(list(self._all()))
            time.sleep(0.05)

    def is_running(self, node: str) -> bool:
        """Whether none of the node's daemons is dead or frozen."""
        try:
            return not any(self._process_problems(node))
        except (FileNotFoundError, ProcessLookupError):
            return False

    def _all(self) -> Iterator[_Daemon]:
        return (daemon for daemons in self._daemons.values() for daemon in daemons.values())

    def _check_nodes(self, since_s: float) -> None:
        self._checked_s = time.monotonic()
        for node, name in self._deployment.home.nodes.items():
            try:
                problems = [*self._process_problems(node), *self._silences(node, since_s)]
            except (FileNotFoundError, ProcessLookupError):
                raise HostError(f"Node {name} is gone: its first process was ended.") from None
            if problems:
                # A death is better told with its log.
                self._deployment.check_daemons()
                daemon, problem = problems[0]
                raise HostError(f"{daemon} in node {name} {problem}.")

    def _process_problems(self, node: str) -> Iterator[tuple[str, str]]:
        proc, daemons = f"{self._roots[node]}/proc", self._daemons[node]
        if not daemons or node == self._restartable:
            self._track(node, proc)
        for name, daemon in daemons.items():
            own, *children = (process_state(proc, pid) for pid in (daemon.pid, *daemon.children))
            if own is None or own.state in "ZX":
                # An event may have killed the controller just now.
                if self._deployment.home.folder(node).daemons().get(name) == daemon.pid:
                    yield name, "has died"
            elif any(process and process.state == "T" for process in (own, *children)):
                yield name, "was frozen, as by SIGSTOP"

    def _track(self, node: str, proc: str) -> None:
        daemons, pids = self._daemons[node], self._deployment.home.folder(node).daemons()
        for name in [name for name, daemon in daemons.items() if pids.get(name) != daemon.pid]:
            if probe := daemons.pop(name).probe:
                probe.close()
        sessions = sessions_in(proc) if pids.keys() - daemons.keys() else {}
        for name in pids.keys() - daemons.keys():
            pid, own = pids[name], process_state(proc, pids[name])
            children = [p for p in sessions.get(own.session, ()) if p > pid] if own else []
            daemons[name] = _Daemon(pid, children, self._probe_of(node, name, pid))

    def _probe_of(self, node: str, name: str, pid: int) -> _SocketProbe | _HeartbeatProbe | None:
        run = self._roots[node] / "run"
        if name == "controller":
            return _HeartbeatProbe(self._deployment.home.folder(node))
        if name in ("ovs-vswitchd", "ovsdb-server"):
            return _SocketProbe(run / f"openvswitch/{name}.{pid}.ctl", _UNIXCTL_REQUEST)
        if name in ("zebra", "ospfd", "mgmtd"):
            suite = self._deployment.lab.routing.suite
            return _SocketProbe(run / f"{suite}/{name}.vty", _VTY_REQUEST)
        return None

    def _silences(self, node: str, since_s: float) -> Iterator[tuple[str, str]]:
        """Take the answers that have come, and ask those that have given none since `since_s`."""
        for name, daemon in self._daemons[node].items():
            if not (probe := daemon.probe):
                continue
            now_s = time.monotonic()
            try:
                if daemon.asked_s is not None and probe.has_answered():
                    daemon.answered_s, daemon.asked_s = daemon.asked_s, None
                if daemon.asked_s is None and daemon.answered_s < since_s:
                    probe.ask()
                    daemon.asked_s = time.monotonic()
            except OSError:
                yield name, "does not take calls on its control socket"
            if daemon.asked_s is not None and now_s > daemon.asked_s + probe.timeout_s:
                yield name, f"did not answer for {format_duration(probe.timeout_s)}"


def _allow_open_files(needed: int) -> None:
    import resource  # Not on Windows, where only simulation runs.

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard)
        )


class LinkStateChecker:
    def __init__(self, recorder: Recorder, evidence: LiveEvidence) -> None:
        self._recorder, self._evidence, self._network = recorder, evidence, recorder.lab.network
        self._was_overfull: set[Arc] = set()
        self._drained: tuple[float | None, set[Arc]] = None, set()
        """The failed arcs that had nothing left to send, and since which edge they had failed."""

    def add(self, sample: Sample, edge_s: float | None, failed: frozenset[Link]) -> None:
        """Events have had `failed` down since `edge_s`, which is None if that has just changed."""
        self._check_failures(sample, edge_s, failed if edge_s is not None else frozenset())
        self._check_shaping(sample)
        planned = {link for e in self._recorder.lab.events for link in getattr(e, "links", ())}
        if unplanned := sorted(link.id for link in sample.failed - planned):
            self._recorder.warnings.setdefault(
                "unplanned failure",
                f"At {sample.end_s:.1f} s, link {unplanned[0]} was down, and no event has it fail.",
            )

    def _check_failures(
        self, sample: Sample, edge_s: float | None, failed: frozenset[Link]
    ) -> None:
        working = failed - sample.failed - sample.asleep
        if self._drained[0] == edge_s:
            working |= {arc.link for arc in self._drained[1] if sample.loads_bps[arc.index]}
        self._evidence.links_not_down += sorted(link.id for link in working)[:1]
        arcs = (arc for link in failed for arc in self._network.arcs_of(link))
        backlogs = sample.backlogs
        self._drained = edge_s, {arc for arc in arcs if backlogs and not backlogs[arc.index]}

    def _check_shaping(self, sample: Sample) -> None:
        """One sample alone may be off, if the machine stalled as it was read."""
        emulation = self._recorder.lab.emulation
        burst_bps = _BURST_PACKETS / emulation.packets_per_s(1) / sample.length_s
        overfull = {
            arc
            for arc in self._network.arcs
            if sample.loads_bps[arc.index] > _MAX_UTILISATION * arc.capacity_bps + burst_bps
        }
        twice, self._was_overfull = overfull & self._was_overfull, overfull
        self._evidence.links_not_shaped += sorted(arc.link.id for arc in twice)[:1]
