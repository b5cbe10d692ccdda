"""The HTTP server of a lab, which serves `/metrics`, the live page and its controls."""

import json
import re
import socket
import socketserver
import sys
import threading
import traceback
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl

from prometheus_client import CollectorRegistry, MetricsHandler

from orchestrator.errors import HostError, InputError
from orchestrator.monitor.metrics import RunCollector
from orchestrator.monitor.request_guard import MAX_BODY_BYTES, RefusedRequestError, RequestGuard
from orchestrator.results.history import RunHistory

_DEFAULT_PORT = 9464
_ANY_FREE_PORT = 0
_SHUTDOWN_POLL_S = 0.05
_MAX_PRINTED_ERRORS = 20
_MAX_DISCARDED_BYTES = 1 << 20
"""A body that is too long is read up to here. Closing on unread data would lose the reply."""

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


class _ControlEndpoint(NamedTuple):
    guard: RequestGuard
    submit: Callable[[object], str]


class MetricsServer(TcpListener):
    """An HTTP server that starts serving at once, and is empty until a run is attached."""

    def __init__(self, address: str, port: int) -> None:
        self.registry = CollectorRegistry()
        self.pages: _Pages = {}
        self.controls: _ControlEndpoint | None = None
        self._address = address
        self._printed_errors = 0
        super().__init__(address, port, _RequestHandler)
        self.serve_in_background()

    def attach_run(self, history: RunHistory, runtime: str, pages: _Pages) -> None:
        """Serve the metrics of this run, and the given pages."""
        self.registry.register(RunCollector(history, runtime))
        self.pages.update(pages)

    def attach_controls(self, token: str, submit: Callable[[object], str]) -> None:
        """Pass the JSON of each `POST /control` with this token to `submit`.

        That returns a message, or raises `InputError` or `HostError`. From now on, the pages are
        served only under this machine's own names.
        """
        self.controls = _ControlEndpoint(RequestGuard(token, self._address), submit)

    def print_new_error(self) -> None:
        """Print a handler's error, in a process that has only its log to report it in."""
        error, self.first_error = self.first_error, None
        if error and self._printed_errors < _MAX_PRINTED_ERRORS:
            self._printed_errors += 1
            traceback.print_exception(error)


class _RequestHandler(MetricsHandler):
    server: MetricsServer
    timeout = 30

    def do_GET(self) -> None:  # noqa: N802
        self._respond(self._get)

    def do_POST(self) -> None:  # noqa: N802
        self._respond(self._post)

    def _respond(self, method: Callable[[str], None]) -> None:
        try:
            # Drop the query, and the scheme and host of an absolute URL.
            method(re.sub(r"^http://[^/]*|\?.*", "", self.path))
        except RefusedRequestError as refusal:
            self._send(refusal.status, "application/json", json.dumps({"error": str(refusal)}))
        except (ConnectionError, TimeoutError):
            raise
        except Exception:
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)
            raise

    def _get(self, path: str) -> None:
        server = self.server
        if path == "/metrics":
            # Prometheus may know this machine by any name, so `Host` is not checked.
            self.registry = server.registry
            super().do_GET()
        elif path in server.pages:
            if server.controls:
                server.controls.guard.check_host(self.headers)
            media_type, render = server.pages[path]
            query = dict(parse_qsl(self.path.partition("?")[2]))
            self._send(HTTPStatus.OK, media_type, render(query))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _post(self, path: str) -> None:
        body = self._read_body()
        controls = self.server.controls
        if path != "/control" or not controls:
            reason = "Only a lab from `wattlab up --play` has controls, at /control."
            raise RefusedRequestError(HTTPStatus.NOT_FOUND, reason)
        controls.guard.check_control(self.headers)
        try:
            message = controls.submit(self._parse_json(body))
        except InputError as error:
            raise RefusedRequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
        except HostError as error:
            raise RefusedRequestError(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None
        self._send(HTTPStatus.OK, "application/json", json.dumps({"message": message}))

    def _read_body(self) -> bytes | None:
        """Return the request's body, or None if it is too long or has no length."""
        declared = str(self.headers.get("Content-Length", ""))
        if not re.fullmatch(r"[0-9]{1,18}", declared):
            return None
        length = int(declared)
        if length <= MAX_BODY_BYTES:
            return self.rfile.read(length)
        if length <= _MAX_DISCARDED_BYTES:
            for start in range(0, length, MAX_BODY_BYTES):
                self.rfile.read(min(MAX_BODY_BYTES, length - start))
        return None

    def _parse_json(self, body: bytes | None) -> object:
        if body is None:
            raise InputError(f"Send a body of at most {MAX_BODY_BYTES} bytes, with its length.")
        if self.headers.get_content_type() != "application/json":
            raise InputError("Send the body with `Content-Type: application/json`.")
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            raise InputError("The body is not JSON.") from None

    def _send(self, status: HTTPStatus, media_type: str, text: str) -> None:
        content = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if status is HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        if self.server.controls:
            # In another site's frame, the console could be clicked unawares.
            self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(content)
