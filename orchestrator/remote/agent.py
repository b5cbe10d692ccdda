"""The agent, which runs on the remote host and talks to the client on stdin and stdout.

It runs the lab that it is sent, and removes the lab if the client disconnects.
"""

import os
import queue
import select
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from orchestrator import experiment, resources
from orchestrator.errors import WattlabError
from orchestrator.experiment.observer import ProgressPrinter
from orchestrator.labfile import load_lab
from orchestrator.remote import protocol
from orchestrator.remote.protocol import Message
from orchestrator.results.folder import ResultFolder

_CHUNK_BYTES = 1024 * 1024
_WRITE_BYTES = 16 * 1024
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_APPEND_ONLY_SUFFIXES = (".csv", ".jsonl", ".log")


def serve() -> None:
    """Greet the client, run the lab that it requests, and send back the result."""
    outbox = _Outbox()
    inbox = _read_messages()
    outbox.send("hello", version=resources.build_id())
    request = next(inbox, None)
    if request is None:
        return
    with tempfile.TemporaryDirectory(prefix="wattlab-") as work_dir, suppress(KeyboardInterrupt):
        uploader = _ResultUploader(Path(work_dir, "out"), outbox)
        run_ended = threading.Event()
        # A background job starts with SIGINT ignored, and Python then installs no handler for it.
        for stop_signal in _STOP_SIGNALS:
            signal.signal(stop_signal, signal.default_int_handler)
        threading.Thread(
            target=_handle_messages, args=(inbox, uploader, run_ended), daemon=True
        ).start()
        try:
            kind, fields = _run_lab(request, Path(work_dir), outbox)
        finally:
            run_ended.set()
            for stop_signal in _STOP_SIGNALS:
                signal.signal(stop_signal, signal.SIG_IGN)
        uploader.send_changes()
        outbox.send(kind, **fields)
    outbox.close()


def _run_lab(request: Message, work_dir: Path, outbox: "_Outbox") -> tuple[str, Message]:
    """Run the requested lab, and return the kind and the fields of the final message."""

    class ProgressRelay(ProgressPrinter):
        def serving(self, origin: str) -> None:
            outbox.send("serving", port=urlsplit(origin).port)

    try:
        for name, text in request["files"].items():
            protocol.store_file(ResultFolder(work_dir), name, text)
        relay = ProgressRelay(lambda text, style: outbox.send("line", text=text, style=style))
        lab = load_lab(work_dir / "lab.yml")
        result = experiment.run(lab, work_dir / "out", relay, **request["options"])
        return "result", {"result": result}
    except WattlabError as error:
        return "error", {"text": str(error), "status": error.exit_status}
    except KeyboardInterrupt:
        return "error", {"text": "", "status": protocol.STATUS_INTERRUPTED}


def _read_messages() -> Iterator[Message]:
    """Yield the client's messages until it disconnects or times out."""
    pending = bytearray()
    while select.select([sys.stdin], [], [], protocol.IDLE_TIMEOUT_S)[0]:
        chunk = os.read(sys.stdin.fileno(), _CHUNK_BYTES)
        if not chunk:
            return
        pending += chunk
        if b"\n" in chunk:
            *lines, pending = pending.split(b"\n")
            for line in lines:
                if message := protocol.decode(bytes(line)):
                    yield message


def _handle_messages(
    inbox: Iterator[Message], uploader: "_ResultUploader", run_ended: threading.Event
) -> None:
    """Upload new results after each message. Interrupt the run on `stop` or a lost connection."""

    def interrupt() -> None:
        if not run_ended.is_set():
            os.kill(os.getpid(), signal.SIGINT)

    for message in inbox:
        if message["kind"] == "stop":
            interrupt()
        uploader.send_changes()
    interrupt()


class _Outbox:
    """Sends messages from its own thread, so that a stalled connection never blocks the run."""

    def __init__(self) -> None:
        self._queue: queue.Queue[bytes | None] = queue.Queue()
        self._bytes_written = 0
        self._writer = threading.Thread(target=self._write_queued, daemon=True)
        self._writer.start()

    def send(self, kind: str, **fields: object) -> None:
        self._queue.put(protocol.encode(kind, **fields))

    def close(self) -> None:
        """Wait until all messages are sent, or until the client stops reading."""
        self._queue.put(None)
        written_before = -1
        while self._writer.is_alive() and self._bytes_written > written_before:
            written_before = self._bytes_written
            self._writer.join(protocol.IDLE_TIMEOUT_S)

    def _write_queued(self) -> None:
        with suppress(OSError):
            while line := self._queue.get():
                while line:
                    count = os.write(sys.stdout.fileno(), line[:_WRITE_BYTES])
                    line = line[count:]
                    self._bytes_written += count


class _ResultUploader:
    """Sends the changes in the result folder to the client.

    Time series and logs only grow, so only their new bytes are sent. Any other file is sent again
    in full when its size changes.
    """

    def __init__(self, folder: Path, outbox: _Outbox) -> None:
        self._folder = folder
        self._outbox = outbox
        self._bytes_sent: dict[Path, int] = {}
        self._lock = threading.Lock()

    def send_changes(self) -> None:
        """Send a heartbeat, and whatever has changed since the last call."""
        with self._lock, suppress(FileNotFoundError):
            self._outbox.send("alive")
            for path in filter(Path.is_file, self._folder.rglob("[!.]*")):
                if path.stat().st_size != self._bytes_sent.get(path):
                    if path.suffix not in _APPEND_ONLY_SUFFIXES:
                        self._bytes_sent.pop(path, None)
                    self._send_rest(path)

    def _send_rest(self, path: Path) -> None:
        name = path.relative_to(self._folder).as_posix()
        with path.open("rb") as file:
            file.seek(self._bytes_sent.get(path, 0))
            # An empty file is sent once too, so that the client creates it.
            while (chunk := file.read(_CHUNK_BYTES)) or path not in self._bytes_sent:
                offset = self._bytes_sent.get(path, 0)
                self._outbox.send("file", name=name, offset=offset, text=protocol.to_base64(chunk))
                self._bytes_sent[path] = offset + len(chunk)
