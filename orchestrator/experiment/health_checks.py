"""Checks during a live run that the daemons respond, and that the links behave as configured."""

import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestrator.deploy.node_dir import NodeDir
from orchestrator.errors import HostError
from orchestrator.experiment.deployment import DeployedLab
from orchestrator.linux.procfs import pids_by_session, process_state
from orchestrator.model.events import LinkFailure
from orchestrator.model.network import Arc, Link
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample
from orchestrator.results.validity import LiveEvidence
from orchestrator.units import format_duration

_CHECK_INTERVAL_S = 0.9
_POLL_INTERVAL_S = 0.05
_DAEMON_TIMEOUT_S = 3.0
_CONTROLLER_TIMEOUT_S = 5.0
"""After this time, the switches also give up on the controller."""
_CONTROLLER_START_TIMEOUT_S = 15.0
_VTY_REQUEST = b"enable\0"
_UNIXCTL_REQUEST = b'{"method": "version", "params": [], "id": 0}'
_MAX_REPLY_BYTES = 4096
_SPARE_OPEN_FILES = 1024
_OPEN_FILES_PER_NODE = 6

# Process states in /proc/PID/stat.
_ZOMBIE_OR_DEAD = "ZX"
_STOPPED = "T"

# An arc counts as unshaped if it carries more than this share of its capacity, plus a burst.
_MAX_UTILISATION = 1.25
_BURST_PACKETS = 50


class _SocketProbe:
    """Sends requests to an FRR, Quagga or Open vSwitch daemon's control socket. It never blocks."""

    timeout_s = _DAEMON_TIMEOUT_S

    def __init__(self, path: Path, request: bytes) -> None:
        self._request = request
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.setblocking(False)
        self._socket.connect_ex(str(path))

    def send_request(self) -> None:
        self._socket.send(self._request)

    def has_reply(self) -> bool:
        try:
            if self._socket.recv(_MAX_REPLY_BYTES):
                return True
        except BlockingIOError:
            return False
        raise ConnectionResetError

    def close(self) -> None:
        self._socket.close()


class _HeartbeatProbe:
    """Watches the time stamp that the controller or the LAG agent keeps writing."""

    def __init__(self, node_dir: NodeDir) -> None:
        self._node_dir = node_dir
        self._requested_s = 0.0
        self.timeout_s = _CONTROLLER_START_TIMEOUT_S

    def send_request(self) -> None:
        self._requested_s = time.monotonic()

    def has_reply(self) -> bool:
        heartbeat_s = self._node_dir.read_flag("heartbeat") or 0.0
        if heartbeat_s <= self._requested_s:
            return False
        self.timeout_s = _CONTROLLER_TIMEOUT_S
        return True

    def close(self) -> None: ...


_Probe = _SocketProbe | _HeartbeatProbe


@dataclass
class _Daemon:
    """A long-running process of a node, and the state of its probe."""

    pid: int
    children: list[int]
    """The processes that a script had running when it was first seen."""
    probe: _Probe | None
    """None for a node's scripts, and for the tester, whose flow stats show that it is alive."""
    pending_request_s: float | None = None
    """When the request was sent that has no reply yet."""
    answered_request_s: float = 0.0
    """When the latest request was sent that has had its reply."""


class HealthChecker:
    """Checks that every daemon of a lab is alive and responds.

    A check that fails raises `HostError`, naming the daemon and its node.
    """

    def __init__(self, deployment: DeployedLab) -> None:
        self._deployment = deployment
        node_ids = deployment.lab_dir.nodes
        # These paths are short enough for a socket's address, whatever the lab is called.
        self._roots = {
            node_id: Path(f"/proc/{deployment.runtime.pid(node_id)}/root") for node_id in node_ids
        }
        self._daemons: dict[str, dict[str, _Daemon]] = {node_id: {} for node_id in node_ids}
        self._controller_id = (
            deployment.addressing.controller_id if deployment.controller_dir else None
        )
        self._checked_s = 0.0
        _raise_open_file_limit(_SPARE_OPEN_FILES + _OPEN_FILES_PER_NODE * len(node_ids))

    def close(self) -> None:
        for daemon in self._all_daemons():
            if daemon.probe:
                daemon.probe.close()

    def check(self) -> None:
        """Check the daemons if a check is due. This does not block, so call it often."""
        if time.monotonic() > self._checked_s + _CHECK_INTERVAL_S:
            self._check_nodes(time.monotonic())

    def wait_for_replies(self) -> int:
        """Wait until each daemon has replied to a new request, and return the number of daemons."""
        since_s = time.monotonic()
        while True:
            self._deployment.check_daemons()
            self._check_nodes(since_s)
            daemons = list(self._all_daemons())
            if all(daemon.answered_request_s >= since_s for daemon in daemons if daemon.probe):
                return len(daemons)
            time.sleep(_POLL_INTERVAL_S)

    def is_running(self, node_id: str) -> bool:
        """Return whether none of a node's daemons is dead or suspended."""
        try:
            return not any(self._process_problems(node_id))
        except (FileNotFoundError, ProcessLookupError):
            return False

    def _all_daemons(self) -> Iterator[_Daemon]:
        return (daemon for daemons in self._daemons.values() for daemon in daemons.values())

    def _check_nodes(self, since_s: float) -> None:
        self._checked_s = time.monotonic()
        for node_id, name in self._deployment.lab_dir.nodes.items():
            try:
                problems = [*self._process_problems(node_id), *self._poll_probes(node_id, since_s)]
            except (FileNotFoundError, ProcessLookupError):
                raise HostError(f"Node {name} is gone: its init process has exited.") from None
            if problems:
                # If a daemon has exited, this raises a better error, which includes its log.
                self._deployment.check_daemons()
                daemon, problem = problems[0]
                raise HostError(f"{daemon} in node {name} {problem}.")

    def _process_problems(self, node_id: str) -> Iterator[tuple[str, str]]:
        """Yield the name and the problem of each daemon that is dead or suspended."""
        proc = f"{self._roots[node_id]}/proc"
        daemons = self._daemons[node_id]
        # The controller is the only daemon that an event may replace.
        if not daemons or node_id == self._controller_id:
            self._refresh_daemons(node_id, proc)
        for name, daemon in daemons.items():
            main = process_state(proc, daemon.pid)
            children = [process_state(proc, pid) for pid in daemon.children]
            if main is None or main.state in _ZOMBIE_OR_DEAD:
                # An event may have killed the controller just now.
                if self._deployment.lab_dir.node_dir(node_id).daemons().get(name) == daemon.pid:
                    yield name, "has died"
            elif any(process and process.state == _STOPPED for process in (main, *children)):
                yield name, "was frozen, as by SIGSTOP"

    def _refresh_daemons(self, node_id: str, proc: str) -> None:
        """Bring the list of a node's daemons into line with its PID files."""
        daemons = self._daemons[node_id]
        pids = self._deployment.lab_dir.node_dir(node_id).daemons()
        stale = [name for name, daemon in daemons.items() if pids.get(name) != daemon.pid]
        for name in stale:
            if probe := daemons.pop(name).probe:
                probe.close()
        new = pids.keys() - daemons.keys()
        sessions = pids_by_session(proc) if new else {}
        for name in new:
            pid = pids[name]
            process = process_state(proc, pid)
            session = sessions.get(process.session, []) if process else []
            children = [other for other in session if other > pid]
            daemons[name] = _Daemon(pid, children, self._create_probe(node_id, name, pid))

    def _create_probe(self, node_id: str, name: str, pid: int) -> _Probe | None:
        run_dir = self._roots[node_id] / "run"
        if name in ("controller", "lag-agent"):
            return _HeartbeatProbe(self._deployment.lab_dir.node_dir(node_id))
        if name in ("ovs-vswitchd", "ovsdb-server"):
            return _SocketProbe(run_dir / f"openvswitch/{name}.{pid}.ctl", _UNIXCTL_REQUEST)
        if name in ("zebra", "ospfd", "mgmtd"):
            suite = self._deployment.lab.routing.suite
            return _SocketProbe(run_dir / f"{suite}/{name}.vty", _VTY_REQUEST)
        return None

    def _poll_probes(self, node_id: str, since_s: float) -> Iterator[tuple[str, str]]:
        """Collect replies, and yield the name and the problem of each unresponsive daemon.

        A daemon gets a new request unless it has answered one that was sent since `since_s`.
        """
        for name, daemon in self._daemons[node_id].items():
            probe = daemon.probe
            if not probe:
                continue
            now_s = time.monotonic()
            try:
                if daemon.pending_request_s is not None and probe.has_reply():
                    daemon.answered_request_s = daemon.pending_request_s
                    daemon.pending_request_s = None
                if daemon.pending_request_s is None and daemon.answered_request_s < since_s:
                    probe.send_request()
                    daemon.pending_request_s = time.monotonic()
            except OSError:
                yield name, "cannot be reached on its control socket"
            pending_s = daemon.pending_request_s
            if pending_s is not None and now_s > pending_s + probe.timeout_s:
                yield name, f"did not answer for {format_duration(probe.timeout_s)}"


class LinkStateChecker:
    """Checks each sample against the lab file: failed links must be down, and all links shaped.

    Violations go into `evidence`. A link that is down without an event gives only a warning.
    """

    def __init__(self, recorder: Recorder, evidence: LiveEvidence) -> None:
        self._recorder = recorder
        self._evidence = evidence
        self._network = recorder.lab.network
        self._previously_over_capacity: set[Arc] = set()
        self._drained_arcs: set[Arc] = set()
        """The failed arcs whose queue was empty in the previous sample."""
        self._previous_edge_s: float | None = None

    def add_sample(self, sample: Sample, edge_s: float | None, failed: frozenset[Link]) -> None:
        """Check a sample, given that events have kept the `failed` links down since `edge_s`.

        `edge_s` is None if an event started or ended while the sample was being read.
        """
        self._check_failed_links(sample, edge_s, failed if edge_s is not None else frozenset())
        self._check_shaping(sample)
        self._warn_of_unplanned_failure(sample)

    def _check_failed_links(
        self, sample: Sample, edge_s: float | None, failed: frozenset[Link]
    ) -> None:
        working = failed - sample.failed - sample.asleep
        if self._previous_edge_s == edge_s:
            # A failed arc may still empty its queue, but must carry nothing after that.
            working |= {arc.link for arc in self._drained_arcs if sample.loads_bps[arc.index]}
        if working:
            self._evidence.links_not_down.append(min(link.id for link in working))
        arcs = (arc for link in failed for arc in self._network.arcs_of(link))
        backlogs = sample.backlogs
        self._drained_arcs = {arc for arc in arcs if backlogs and not backlogs[arc.index]}
        self._previous_edge_s = edge_s

    def _check_shaping(self, sample: Sample) -> None:
        """Record a link that exceeds its capacity in two consecutive samples.

        A single sample may be too high if the machine stalled as it was read.
        """
        emulation = self._recorder.lab.emulation
        burst_bps = _BURST_PACKETS / emulation.packets_per_s(1) / sample.length_s
        over_capacity = {
            arc
            for arc in self._network.arcs
            if sample.loads_bps[arc.index] > _MAX_UTILISATION * arc.capacity_bps + burst_bps
        }
        if unshaped := over_capacity & self._previously_over_capacity:
            self._evidence.links_not_shaped.append(min(arc.link.id for arc in unshaped))
        self._previously_over_capacity = over_capacity

    def _warn_of_unplanned_failure(self, sample: Sample) -> None:
        failures = [event for event in self._recorder.lab.events if isinstance(event, LinkFailure)]
        planned = {link for failure in failures for link in failure.links}
        if unplanned := sample.failed - planned:
            link_id = min(link.id for link in unplanned)
            self._recorder.warnings.setdefault(
                "unplanned failure",
                f"At {sample.end_s:.1f} s, link {link_id} was down although no event fails it.",
            )


def _raise_open_file_limit(needed: int) -> None:
    import resource  # Not on Windows, where only simulation runs.

    # A negative limit is RLIM_INFINITY.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        new_soft = needed if hard < 0 else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (new_soft, hard))
