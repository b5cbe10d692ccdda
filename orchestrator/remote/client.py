"""The client of a remote run, which runs on the user's machine.

It sends the lab to the agent, shows the progress, stores the results as they arrive, and forwards a
local port to the lab's metrics server.
"""

import select
import shlex
import socket
import socketserver
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import paramiko
import yaml

from orchestrator.deploy.runtimes import check_runtime_name
from orchestrator.errors import HostError, InputError
from orchestrator.experiment import Observer
from orchestrator.experiment.signals import Interruption, deferred_signals
from orchestrator.labfile import pack_lab
from orchestrator.labfile.dump import restore_packed_paths
from orchestrator.model.lab import Lab
from orchestrator.monitor.http_server import TcpListener, listen
from orchestrator.monitor.prometheus_grafana import require_prometheus, temporary_monitoring_stack
from orchestrator.remote import protocol
from orchestrator.remote.protocol import Message
from orchestrator.remote.ssh import connect
from orchestrator.resources import build_id, file_bytes
from orchestrator.results.folder import ResultFolder
from orchestrator.results.schema import Result

_RECEIVE_BYTES = 1024 * 1024
_RECEIVE_TIMEOUT_S = protocol.HEARTBEAT_INTERVAL_S / 4
_FORWARD_BYTES = 64 * 1024
_MAX_STDERR_BYTES = 4096
_STATUS_BAD_INPUT = 2
_STATUS_NOT_FOUND = 127
# Finds `wattlab` on the host, and starts the agent as root. `$1` is its path on this machine, for
# a host that shares this machine's files or has the same layout.
_LAUNCH_SCRIPT = f"""
for program in "$(command -v wattlab)" /usr/local/bin/wattlab "$HOME/.local/bin/wattlab" "$1"; do
    [ -x "$program" ] || continue
    [ "$(id -u)" = 0 ] && exec "$program" agent
    exec sudo -n "$program" agent
done
exit {_STATUS_NOT_FOUND}
"""


def run_on(
    host: str,
    lab: Lab,
    out: Path | None = None,
    observer: Observer | None = None,
    *,
    runtime: str = "auto",
    metrics_address: str = "127.0.0.1",
    metrics_port: int | None = None,
    monitor: bool = False,
) -> Result:
    """Run a lab as `experiment.run` does, but on another host.

    The host must have the same build of Wattlab: code, templates and data. With `monitor`,
    Prometheus runs on this machine, and scrapes the lab through the SSH connection.
    """
    observer = observer or Observer()
    check_runtime_name(runtime)
    folder = ResultFolder.choose(lab.name, out)
    if monitor:
        require_prometheus()
    with ExitStack() as stack:
        forwarder = stack.enter_context(
            closing(listen(_PortForwarder, metrics_address, metrics_port))
        )
        observer.on_stage(f"Connecting to {host}")
        transport = stack.enter_context(connect(host))
        folder.claim()
        # A full disk must not lose the run's totals.
        folder.defers_errors = True
        stack.callback(folder.finalise)
        if monitor:
            # Do this before starting the agent, which would time out while Prometheus starts.
            data_dir = stack.enter_context(folder.subfolder("prometheus"))
            monitoring = stack.enter_context(temporary_monitoring_stack(observer.on_stage))
            monitoring.start(forwarder.origin, data_dir, lambda: None)
        agent = _RemoteAgent(host, transport)
        files = {name: file_bytes(content) for name, content in pack_lab(lab).items()}
        stack.callback(_store_lab_files, folder, files)
        encoded_files = {name: protocol.to_base64(content) for name, content in files.items()}
        agent.start(encoded_files, {"runtime": runtime})

        interruption = stack.enter_context(deferred_signals())
        for message in agent.messages(interruption):
            match message["kind"]:
                case "line":
                    observer.on_remote_line(message["text"], message["style"])
                case "serving":
                    forwarder.set_destination(transport, message["port"])
                    observer.on_serving(forwarder.origin)
                case "file":
                    protocol.store_file(folder, message["name"], message["text"], message["offset"])
                case "error":
                    raise _exception_for(host, message)
                case "result":
                    return _store_result(message["result"] | {"host": host}, lab, folder)
    partial_results = f" What it had measured is in {folder.path}." if folder.path.exists() else ""
    raise HostError(
        f"The connection to {host} dropped. The host removes the lab by itself.{partial_results}"
    )


def _store_result(result: Result, lab: Lab, folder: ResultFolder) -> Result:
    """Adapt the host's result to this machine, and write it to `result.json`."""
    result["folder"] = str(folder.path)
    # The lab that was sent has every key written out, so only this machine saw the assumptions
    # and warnings of the original lab file.
    result["assumptions"] = list(dict.fromkeys([*lab.assumptions, *result["assumptions"]]))
    result["warnings"] = list(dict.fromkeys([*lab.warnings, *result["warnings"]]))
    folder.write_json("result.json", result)
    if folder.failure:
        result |= {"verdict": "invalid", "problems": [*result["problems"], folder.failure]}
        for name in ("report.html", "junit.xml", "result.json"):
            folder.remove(name)
    return result


def _store_lab_files(folder: ResultFolder, files: dict[str, bytes]) -> None:
    """Store the files that the lab needs next to `lab.yml`, and make it refer to them.

    The host's `lab.yml` includes the events that were injected, but it refers to files in the
    host's temporary directory.
    """
    remote_lab_file = folder.path / "lab.yml"
    if len(files) > 1 and remote_lab_file.exists():
        # If the host's file arrived only in part, keep the one that was sent.
        with suppress(yaml.YAMLError, ValueError, KeyError, TypeError):
            text = restore_packed_paths(remote_lab_file.read_text(encoding="utf-8"))
            files = files | {"lab.yml": text.encode()}
        for name, content in files.items():
            folder.write(name, content)


def _exception_for(host: str, message: Message) -> BaseException:
    """Return the exception that corresponds to the agent's `error` message."""
    if message["status"] == protocol.STATUS_INTERRUPTED:
        return KeyboardInterrupt()
    error_class = InputError if message["status"] == _STATUS_BAD_INPUT else HostError
    return error_class(f"{host}: {message['text']}")


class _RemoteAgent:
    """The agent's process on the host, and the SSH channel to it."""

    def __init__(self, host: str, transport: paramiko.Transport) -> None:
        self._host = host
        self._pending = b""
        try:
            self._channel = transport.open_session()
            local_program = Path(sys.executable).with_name("wattlab").as_posix()
            self._channel.exec_command(
                shlex.join(["sh", "-c", _LAUNCH_SCRIPT, "sh", local_program])
            )
        except paramiko.SSHException as error:
            raise HostError(f"{host} refused to run a command for this account: {error}") from None
        self._channel.settimeout(_RECEIVE_TIMEOUT_S)

    def start(self, files: dict[str, str], options: dict[str, object]) -> None:
        """Check that the agent is of the same build, and send it the lab to run."""
        hello = next(self.messages(None), None)
        if hello is None:
            raise HostError(
                f"Wattlab did not start on {self._host}. {self._startup_failure_hint()}"
            )
        if hello.get("version") != build_id():
            raise HostError(
                f"{self._host} has Wattlab {hello.get('version')}, and this machine {build_id()}: "
                "their code, templates or data differ. Install the same on both: copy this "
                "checkout there and run `sudo scripts/setup` in it, or install one wheel on each."
            )
        self._send("request", files=files, options=options)

    def messages(self, interruption: Interruption | None) -> Iterator[Message]:
        """Yield the agent's messages until it exits or times out.

        With `interruption`, also send the heartbeat, and `stop` when the user interrupts.
        """
        last_received_s = last_sent_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            if now_s >= last_received_s + 2 * protocol.IDLE_TIMEOUT_S:
                return
            heartbeat_is_due = now_s > last_sent_s + protocol.HEARTBEAT_INTERVAL_S
            if interruption and (interruption.requested or heartbeat_is_due):
                self._send("stop" if interruption.requested else "alive")
                interruption.requested = False
                last_sent_s = now_s
            try:
                chunk = self._channel.recv(_RECEIVE_BYTES)
            except TimeoutError:
                continue
            if not chunk:
                return
            *lines, self._pending = (self._pending + chunk).split(b"\n")
            yield from filter(None, map(protocol.decode, lines))
            last_received_s = time.monotonic()

    def _send(self, kind: str, **fields: object) -> None:
        self._channel.settimeout(protocol.IDLE_TIMEOUT_S)
        # A dropped connection is detected by the next read.
        with suppress(OSError, EOFError):
            self._channel.sendall(protocol.encode(kind, **fields))
        self._channel.settimeout(_RECEIVE_TIMEOUT_S)

    def _startup_failure_hint(self) -> str:
        """Explain why the agent did not start, and what to do about it."""
        self._channel.status_event.wait(protocol.IDLE_TIMEOUT_S)
        if self._channel.exit_status == _STATUS_NOT_FOUND:
            return "Install it there with `sudo scripts/setup`."
        errors = b""
        with suppress(TimeoutError):
            errors = self._channel.recv_stderr(_MAX_STDERR_BYTES)
        hint = "Log in as root, or as a user whose sudo needs no password."
        return f"{errors.decode(errors='replace').strip()}\n{hint}"


class _PortForwarder(TcpListener):
    """Forwards a local port to a port on the host's loopback, as `ssh -L` does.

    Until it has a destination, it closes every connection.
    """

    def __init__(self, address: str, port: int) -> None:
        super().__init__(address, port, socketserver.BaseRequestHandler)
        self._destination: tuple[paramiko.Transport, int] | None = None
        self.serve_in_background()

    def set_destination(self, transport: paramiko.Transport, port: int) -> None:
        self._destination = transport, port

    def finish_request(self, request: Any, client_address: Any) -> None:
        if self._destination is None:
            return
        transport, port = self._destination
        with suppress(OSError, EOFError, paramiko.SSHException):
            remote = transport.open_channel("direct-tcpip", ("127.0.0.1", port), client_address[:2])
            with closing(remote):
                _relay(request, remote)


def _relay(local: socket.socket, remote: paramiko.Channel) -> None:
    """Copy data in both directions until either side closes."""
    ends: list[socket.socket | paramiko.Channel] = [local, remote]
    while True:
        for source in select.select(ends, [], [])[0]:
            data = source.recv(_FORWARD_BYTES)
            if not data:
                return
            destination = remote if source is local else local
            destination.sendall(data)
