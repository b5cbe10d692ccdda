"""The listener of a run: `/metrics`, and the live page beside it."""

import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, TypeVar

from prometheus_client import CollectorRegistry, MetricsHandler

from orchestrator.errors import HostError
from orchestrator.monitor.metrics import RunCollector
from orchestrator.results.history import RunHistory

USUAL_PORT = 9464

T = TypeVar("T")
Pages = dict[str, tuple[str, Callable[[], str]]]
"""By path: the media type, and what makes the content."""


class TcpListener(socketserver.ThreadingTCPServer):
    """A server on IPv4 or IPv6 that holds up no exit, and prints nothing."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, address: str, port: int, handler: Callable[..., Any]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        super().__init__((address, port), handler)
        host = f"[{address}]" if ":" in address else address
        self.origin = f"http://{host}:{self.server_address[1]}"
        self.failure: BaseException | None = None
        """The first error of the server's own."""

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up or falls silent is no news."""
        if not isinstance(error := sys.exception(), ConnectionError | TimeoutError):
            self.failure = self.failure or error

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def listen(make: Callable[[str, int], T], address: str, port: int | None) -> T:
    """Without a port, takes the usual one, or a free one if another run has that."""
    for candidate in (USUAL_PORT, 0) if port is None else (port,):
        try:
            return make(address, candidate)
        except (OSError, UnicodeError, TypeError) as error:
            reason = getattr(error, "strerror", error)
    raise HostError(
        f"Cannot serve metrics on {address} port {port or USUAL_PORT}: {reason}. "
        "Choose another --metrics-port or --metrics-address."
    )


class MetricsServer(TcpListener):
    def __init__(self, address: str, port: int) -> None:
        self._registry = CollectorRegistry()
        self._pages: Pages = {}
        super().__init__(address, port, _handler(self._registry, self._pages))
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def show(self, chronicle: RunHistory, runtime: str, pages: Pages) -> None:
        self._registry.register(RunCollector(chronicle, runtime))
        self._pages.update(pages)


def _handler(metrics: CollectorRegistry, pages: Pages) -> type[MetricsHandler]:
    class Handler(MetricsHandler):
        registry = metrics
        timeout = 30

        def do_GET(self) -> None:  # noqa: N802
            try:
                self._answer(re.sub(r"^http://[^/]*|\?.*", "", self.path))
            except (ConnectionError, TimeoutError):
                raise
            except Exception:
                self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)
                raise

        def _answer(self, path: str) -> None:
            if path == "/metrics":
                super().do_GET()
            elif path in pages:
                media_type, make = pages[path]
                content = make().encode()
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", f"{media_type}; charset=utf-8")
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(content)
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

    return Handler
