"""The host's end: runs the lab it is sent, and removes it if the client goes away."""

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

_CHUNK_BYTES = 1 << 20


def serve() -> None:
    outbox, inbox = _Outbox(), _inbox()
    outbox.send("hello", version=resources.build_id())
    if (request := next(inbox, None)) is None:
        return
    with tempfile.TemporaryDirectory(prefix="wattlab-") as scratch, suppress(KeyboardInterrupt):
        mirror, over = _ResultUploader(Path(scratch, "out"), outbox), threading.Event()
        # SIGINT is ignored in a background job, and Python then leaves it so.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)
        threading.Thread(target=_heed, args=(inbox, mirror, over), daemon=True).start()
        try:
            kind, fields = _run(request, Path(scratch), outbox)
        finally:
            over.set()
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
        mirror.update()
        outbox.send(kind, **fields)
    outbox.close()


def _run(request: Message, scratch: Path, outbox: "_Outbox") -> tuple[str, Message]:
    class Relay(ProgressPrinter):
        def serving(self, origin: str) -> None:
            outbox.send("serving", port=urlsplit(origin).port)

    try:
        for name, text in request["files"].items():
            protocol.store(ResultFolder(scratch), name, text)
        relay = Relay(lambda text, style: outbox.send("line", text=text, style=style))
        lab = load_lab(scratch / "lab.yml")
        return "result", {
            "result": experiment.run(lab, scratch / "out", relay, **request["options"])
        }
    except WattlabError as error:
        return "error", {"text": str(error), "status": error.exit_status}
    except KeyboardInterrupt:
        return "error", {"text": "", "status": 130}


def _inbox() -> Iterator[Message]:
    """Ends when the client hangs up, or falls silent."""
    pending = bytearray()
    while select.select([sys.stdin], [], [], protocol.SILENCE_S)[0]:
        if not (chunk := os.read(sys.stdin.fileno(), _CHUNK_BYTES)):
            return
        pending += chunk
        if b"\n" in chunk:
            *lines, pending = pending.split(b"\n")
            yield from filter(None, map(protocol.decode, map(bytes, lines)))


def _heed(inbox: Iterator[Message], mirror: "_ResultUploader", over: threading.Event) -> None:
    def interrupt() -> None:
        if not over.is_set():
            os.kill(os.getpid(), signal.SIGINT)

    for message in inbox:
        if message["kind"] == "stop":
            interrupt()
        mirror.update()
    interrupt()


class _Outbox:
    """Sends from a thread of its own, so that a stalled connection never holds the run up."""

    def __init__(self) -> None:
        self._queue: queue.Queue[bytes | None] = queue.Queue()
        self._written = 0
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def send(self, kind: str, **fields: object) -> None:
        self._queue.put(protocol.encode(kind, **fields))

    def close(self) -> None:
        """Wait for as long as the client takes what is left."""
        self._queue.put(None)
        before = -1
        while self._writer.is_alive() and self._written > before:
            before = self._written
            self._writer.join(protocol.SILENCE_S)

    def _write(self) -> None:
        with suppress(OSError):
            while line := self._queue.get():
                while line:
                    count = os.write(sys.stdout.fileno(), line[:16384])
                    line, self._written = line[count:], self._written + count


class _ResultUploader:
    """Sends what is new in the result folder. Its series and logs only ever grow."""

    def __init__(self, folder: Path, outbox: _Outbox) -> None:
        self._folder, self._outbox = folder, outbox
        self._sent: dict[Path, int] = {}
        self._lock = threading.Lock()

    def update(self) -> None:
        with self._lock, suppress(FileNotFoundError):
            self._outbox.send("alive")
            for path in filter(Path.is_file, self._folder.rglob("[!.]*")):
                if path.stat().st_size != self._sent.get(path):
                    if path.suffix not in (".csv", ".jsonl", ".log"):
                        self._sent.pop(path, None)
                    self._send_rest(path)

    def _send_rest(self, path: Path) -> None:
        name = path.relative_to(self._folder).as_posix()
        with path.open("rb") as file:
            file.seek(self._sent.get(path, 0))
            while (chunk := file.read(_CHUNK_BYTES)) or path not in self._sent:
                offset = self._sent.get(path, 0)
                self._outbox.send("file", name=name, offset=offset, text=protocol.as_text(chunk))
                self._sent[path] = offset + len(chunk)
