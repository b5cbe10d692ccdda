"""The user's end: sends the lab, shows the progress, and keeps the results as they come.

MERGED: A local port that leads to a port on the host's loopback, as `ssh -L` makes one.
"""

import select
import shlex
import socket
import socketserver
import sys
import threading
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
from orchestrator.labfile.dump import as_packed
from orchestrator.model.lab import Lab
from orchestrator.monitor.http_server import TcpListener, listen
from orchestrator.monitor.prometheus_grafana import homeless_monitor, require_prometheus
from orchestrator.remote import protocol
from orchestrator.remote.protocol import Message
from orchestrator.remote.ssh import connect
from orchestrator.resources import build_id, content_of
from orchestrator.results.folder import ResultFolder
from orchestrator.results.verdict import Result

_NOT_FOUND = 127
# The last place is for a host that shares this machine's files, or is laid out like it.
_LAUNCHER = f"""
for program in "$(command -v wattlab)" /usr/local/bin/wattlab "$HOME/.local/bin/wattlab" "$1"; do
    [ -x "$program" ] || continue
    [ "$(id -u)" = 0 ] && exec "$program" agent
    exec sudo -n "$program" agent
done
exit {_NOT_FOUND}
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
    """As `experiment.run`, on a host that has the same code, templates and data of Wattlab.

    The monitor runs on this machine, and scrapes the lab through the connection.
    """
    observer = observer or Observer()
    check_runtime_name(runtime)
    folder = ResultFolder.choose(lab.name, out)
    if monitor:
        require_prometheus()
    with ExitStack() as stack:
        forwarder = stack.enter_context(
            closing(listen(PortForwarder, metrics_address, metrics_port))
        )
        observer.stage(f"Connecting to {host}")
        transport = stack.enter_context(connect(host))
        folder.claim()
        # A full disk must not cost the totals.
        folder.defers_errors = True
        stack.callback(folder.hand_over)
        if monitor:
            # Before the agent, which gives a silent client up.
            data = stack.enter_context(folder.subfolder("prometheus"))
            watchers = stack.enter_context(homeless_monitor(observer.stage))
            watchers.start(forwarder.origin, data, lambda: None)
        agent = _RemoteAgent(host, transport)
        files = {name: content_of(content) for name, content in pack_lab(lab).items()}
        stack.callback(_keep_beside_lab, folder, files)
        texts = {name: protocol.as_text(content) for name, content in files.items()}
        agent.start(texts, {"runtime": runtime})

        for message in agent.messages(stack.enter_context(deferred_signals())):
            match message["kind"]:
                case "line":
                    observer.line(message["text"], message["style"])
                case "serving":
                    forwarder.lead_to(transport, message["port"])
                    observer.serving(forwarder.origin)
                case "file":
                    protocol.store(folder, message["name"], message["text"], message["offset"])
                case "error":
                    raise _error(host, message)
                case "result":
                    return _keep_result(message["result"] | {"host": host}, lab, folder)
    kept = f" What it had measured is in {folder.path}." if folder.path.exists() else ""
    raise HostError(f"The connection to {host} dropped. The host removes the lab by itself.{kept}")


def _keep_result(result: Result, lab: Lab, folder: ResultFolder) -> Result:
    result["folder"] = str(folder.path)
    # The lab that was sent has every key written out, so the host found none of these.
    for key, own in ("assumptions", lab.assumptions), ("warnings", lab.warnings):
        result[key] = list(dict.fromkeys([*own, *result[key]]))
    folder.write_json("result.json", result)
    if folder.failure:
        result |= {"verdict": "invalid", "problems": [*result["problems"], folder.failure]}
        for name in ("report.html", "junit.xml", "result.json"):
            folder.remove(name)
    return result


def _keep_beside_lab(folder: ResultFolder, files: dict[str, bytes]) -> None:
    """The host's `lab.yml` has the events that were injected, but names files that are gone."""
    theirs = folder.path / "lab.yml"
    if len(files) > 1 and theirs.exists():
        # One that came only in part gives way to the one that was sent.
        with suppress(yaml.YAMLError, ValueError, KeyError, TypeError):
            files = files | {"lab.yml": as_packed(theirs.read_text(encoding="utf-8")).encode()}
        for name, content in files.items():
            folder.write(name, content)


def _error(host: str, message: Message) -> BaseException:
    if message["status"] == 130:
        return KeyboardInterrupt()
    return (InputError if message["status"] == 2 else HostError)(f"{host}: {message['text']}")


class _RemoteAgent:
    def __init__(self, host: str, transport: paramiko.Transport) -> None:
        self._host = host
        self._pending = b""
        try:
            self._channel = transport.open_session()
            beside_python = Path(sys.executable).with_name("wattlab").as_posix()
            self._channel.exec_command(shlex.join(["sh", "-c", _LAUNCHER, "sh", beside_python]))
        except paramiko.SSHException as error:
            raise HostError(f"{host} runs no command for this account: {error}") from None
        self._channel.settimeout(protocol.HEARTBEAT_S / 4)

    def start(self, files: dict[str, str], options: dict[str, object]) -> None:
        hello = next(self.messages(None), None)
        if hello is None:
            raise HostError(f"Wattlab did not start on {self._host}. {self._why_not()}")
        if hello.get("version") != build_id():
            raise HostError(
                f"{self._host} has Wattlab {hello.get('version')}, and this machine {build_id()}: "
                "their code, templates or data differ. Install the same on both: copy this "
                "checkout there and run `sudo scripts/setup` in it, or install one wheel on each."
            )
        self._say("request", files=files, options=options)

    def messages(self, interruption: Interruption | None) -> Iterator[Message]:
        """Until the agent ends or falls silent. With `interruption`, the heartbeat is kept up."""
        heard_s = said_s = time.monotonic()
        while (now_s := time.monotonic()) < heard_s + 2 * protocol.SILENCE_S:
            if interruption and (interruption.requested or now_s > said_s + protocol.HEARTBEAT_S):
                self._say("stop" if interruption.requested else "alive")
                interruption.requested, said_s = False, now_s
            try:
                chunk = self._channel.recv(1 << 20)
            except TimeoutError:
                continue
            if not chunk:
                return
            *lines, self._pending = (self._pending + chunk).split(b"\n")
            yield from filter(None, map(protocol.decode, lines))
            heard_s = time.monotonic()

    def _say(self, kind: str, **fields: object) -> None:
        self._channel.settimeout(protocol.SILENCE_S)
        # A connection that has dropped shows when reading.
        with suppress(OSError, EOFError):
            self._channel.sendall(protocol.encode(kind, **fields))
        self._channel.settimeout(protocol.HEARTBEAT_S / 4)

    def _why_not(self) -> str:
        self._channel.status_event.wait(protocol.SILENCE_S)
        if self._channel.exit_status == _NOT_FOUND:
            return "Install it there with `sudo scripts/setup`."
        errors = b""
        with suppress(TimeoutError):
            errors = self._channel.recv_stderr(4096)
        cure = "Log in as root, or as a user whose sudo needs no password."
        return f"{errors.decode(errors='replace').strip()}\n{cure}"


class PortForwarder(TcpListener):
    def __init__(self, address: str, port: int) -> None:
        super().__init__(address, port, socketserver.BaseRequestHandler)
        self._far_end: tuple[paramiko.Transport, int] | None = None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def lead_to(self, transport: paramiko.Transport, port: int) -> None:
        self._far_end = transport, port

    def finish_request(self, request: Any, client_address: Any) -> None:
        if self._far_end is None:
            return
        transport, port = self._far_end
        with suppress(OSError, EOFError, paramiko.SSHException):
            far = transport.open_channel("direct-tcpip", ("127.0.0.1", port), client_address[:2])
            with closing(far):
                _pump(request, far)


def _pump(near: socket.socket, far: paramiko.Channel) -> None:
    ends: list[socket.socket | paramiko.Channel] = [near, far]
    while True:
        for source in select.select(ends, [], [])[0]:
            if not (data := source.recv(1 << 16)):
                return
            (far if source is near else near).sendall(data)
