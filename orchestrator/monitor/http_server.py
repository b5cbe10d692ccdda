"""The HTTP server of a lab, which serves `/metrics` and the live page."""

import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from prometheus_client import CollectorRegistry, MetricsHandler

from orchestrator.errors import HostError
from orchestrator.monitor.metrics import RunCollector
from orchestrator.results.history import RunHistory

_DEFAULT_PORT = 9464
_ANY_FREE_PORT = 0
_SHUTDOWN_POLL_S = 0.05

_Server = TypeVar("_Server")
_Pages = dict[str, tuple[str, Callable[[dict[str, str]], str]]]
"""For each URL path, the media type and the function that renders it for a query."""


class TcpListener(socketserver.ThreadingTCPServer):
    """A TCP server on IPv4 or IPv6 that prints nothing, and whose threads never delay an exit."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, address: str, port: int, handler: Callable[..., Any]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        super().__init__((address, port), handler)
        host = f"[{address}]" if ":" in address else address
        self.origin = f"http://{host}:{self.server_address[1]}"
        self.first_error: BaseException | None = None
        """The first error that a request handler raised."""

    def serve_in_background(self) -> None:
        threading.Thread(target=self.serve_forever, args=(_SHUTDOWN_POLL_S,), daemon=True).start()

    def handle_error(self, request: object, client_address: object) -> None:
        """Record a handler's error, unless the client merely disconnected or timed out."""
        error = sys.exception()
        if not isinstance(error, ConnectionError | TimeoutError):
            self.first_error = self.first_error or error

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def listen(create_server: Callable[[str, int], _Server], address: str, port: int | None) -> _Server:
    """Create a server on the address and port, or raise `HostError`.

    Without a port, it uses the default one, or a free one if another run has taken that.
    """
    candidates = (_DEFAULT_PORT, _ANY_FREE_PORT) if port is None else (port,)
    for candidate in candidates:
        try:
            return create_server(address, candidate)
        except (OSError, UnicodeError, TypeError) as error:
            reason = getattr(error, "strerror", error)
    raise HostError(
        f"Cannot serve metrics on {address} port {port or _DEFAULT_PORT}: {reason}. "
        "Choose another --metrics-port or --metrics-address."
    )


class MetricsServer(TcpListener):
    """An HTTP server that starts serving at once, and is empty until a run is attached."""

    def __init__(self, address: str, port: int) -> None:
        self._registry = CollectorRegistry()
        self._pages: _Pages = {}
        super().__init__(address, port, _handler_class(self._registry, self._pages))
        self.serve_in_background()

    def attach_run(self, history: RunHistory, runtime: str, pages: _Pages) -> None:
        """Serve the metrics of this run, and the given pages."""
        self._registry.register(RunCollector(history, runtime))
        self._pages.update(pages)


def _handler_class(metrics: CollectorRegistry, pages: _Pages) -> type[MetricsHandler]:
    class Handler(MetricsHandler):
        registry = metrics
        timeout = 30

        def do_GET(self) -> None:  # noqa: N802
            try:
                # Drop the query, and the scheme and host of an absolute URL.
                self._respond(re.sub(r"^http://[^/]*|\?.*", "", self.path))
            except (ConnectionError, TimeoutError):
                raise
            except Exception:
                self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)
                raise

        def _respond(self, path: str) -> None:
            if path == "/metrics":
                super().do_GET()
            elif path in pages:
                media_type, render = pages[path]
                content = render(dict(parse_qsl(self.path.partition("?")[2]))).encode()
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", f"{media_type}; charset=utf-8")
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(content)
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

    return Handler
