"""Fetches link loads from a Prometheus server, by range queries."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.loads.history import LoadHistory, Meter, check_history_size
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.size_limits import MIB
from orchestrator.formats.source_builder import normalise_name, quote, quote_all
from orchestrator.model.clock import in_zone
from orchestrator.progress import with_progress
from orchestrator.units import escape_control_characters, format_duration

if TYPE_CHECKING:
    from pathlib import Path
    from urllib.request import OpenerDirector

# Prometheus refuses 11,000 points, and a reply has this many for each of thousands of interfaces.
_POINTS_PER_REQUEST = 288
_MAX_REPLY_BYTES = 256 * MIB
_MAX_SHOWN_CHARACTERS = 300
_MIN_WINDOW_S = 300
_LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Server:
    """Where a Prometheus is, and how to be let in."""

    url: str
    timeout_s: float
    authorization: str = field(default="", repr=False)
    """The value of the HTTP header."""
    secret: str = field(default="", repr=False)
    """The token or password in it, which is struck from whatever the server says."""
    ca_file: "Path | None" = None

    @property
    def is_local(self) -> bool:
        return urlsplit(self.url).hostname in _LOOPBACK_HOSTS


@dataclass(frozen=True)
class RangeQuery:
    """What to ask for: `count` intervals from `start`."""

    queries: Mapping[bool, str]
    """PromQL that gives bit/s, by whether it is for incoming traffic."""
    router_label: str
    interface_label: str
    start: datetime
    interval_s: float
    count: int


def default_query(interval_s: float, *, is_in: bool) -> str:
    """Return the query for snmp_exporter's counters, whose window covers a whole interval."""
    window = "5m" if interval_s <= _MIN_WINDOW_S else f"{round(interval_s)}s"
    return f"rate(ifHC{'In' if is_in else 'Out'}Octets[{window}]) * 8"


def fetch_loads(server: Server, query: RangeQuery, zone: tzinfo | None) -> LoadHistory:
    """Run the queries, a part of the range at a time. Raises `InputError`."""
    check_history_size(server.url, 0, query.count)
    client = _Client(server)
    rates: dict[Meter, Floats] = {}
    repeated: dict[str, None] = {}
    parts = [
        (is_in, first)
        for is_in in query.queries
        for first in range(0, query.count, _POINTS_PER_REQUEST)
    ]
    # A rate is that of the time before it, so each interval is asked for at its end.
    origin_s = query.start.timestamp() + query.interval_s
    for is_in, first in with_progress(parts, len(parts), "Querying Prometheus"):
        last = min(query.count, first + _POINTS_PER_REQUEST) - 1
        start_s, end_s = (origin_s + index * query.interval_s for index in (first, last))
        reply = client.query_range(query.queries[is_in], start_s, end_s, query.interval_s)
        for labels, points in reply:
            meter = _meter(server, query, labels, is_in=is_in)
            if meter not in rates:
                check_history_size(server.url, len(rates) + 1, query.count)
                rates[meter] = np.full(query.count, np.nan)
            indices = np.rint((points[:, 0] - origin_s) / query.interval_s)
            is_usable = (indices >= first) & (indices <= last) & np.isfinite(points[:, 1])
            columns, values = indices[is_usable].astype(int), points[is_usable, 1]
            if (values < 0).any():
                problem = f"the load of {meter} is negative. Use `rate`, which allows for resets."
                raise InputError(f"{server.url}: {problem}")
            if not np.isnan(rates[meter][columns]).all():
                repeated[str(meter)] = None
            rates[meter][columns] = np.fmax(rates[meter][columns], values)

    times = [
        in_zone(query.start + timedelta(seconds=index * query.interval_s), zone)
        for index in range(query.count + 1)
    ]
    if not rates:
        raise InputError(
            f"{server.url}: `{query.queries[False]}` gives no series from "
            f"{times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M %Z}. Check the metric's name "
            "and the range, and that the window of `rate` holds two scrapes."
        )
    doubts = list(client.warnings)
    doubts += [
        f"`{text}` gives no series."
        for is_in, text in query.queries.items()
        if not any(meter.is_in == is_in for meter in rates)
    ]
    if repeated:
        doubts.append(
            f"Several series measure {quote_all(repeated)} at one time, and the highest is used. "
            "If they are parts of one load, sum them in the query."
        )
    if server.authorization and server.url.startswith("http:") and not server.is_local:
        doubts.append("The credentials were sent unencrypted. Use https.")
    grid = np.array(list(rates.values()))
    return LoadHistory(server.url, times[:-1], query.interval_s, list(rates), grid, doubts=doubts)


def _meter(server: Server, query: RangeQuery, labels: dict[str, str], *, is_in: bool) -> Meter:
    for key, label in ("router", query.router_label), ("interface", query.interface_label):
        if label not in labels:
            raise InputError(
                f"{server.url}: a series has no label {quote(label)}, but "
                f"{quote_all(labels) or 'none at all'}. Set `traffic.loads.{key}_label`."
            )
    router, interface = labels[query.router_label], labels[query.interface_label]
    return Meter(normalise_name(router), normalise_name(interface), is_in=is_in)


class _Client:
    """Speaks the HTTP API, and turns each way in which that fails into a message."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._opener = _build_opener(server)
        self.warnings: dict[str, None] = {}

    def query_range(
        self, text: str, start_s: float, end_s: float, step_s: float
    ) -> list[tuple[dict[str, str], Floats]]:
        """Return each series' labels, and its points as rows of a time and a value."""
        fields = {"query": text, "start": f"{start_s:.3f}", "end": f"{end_s:.3f}", "step": step_s}
        status, location, body = self._get(f"/api/v1/query_range?{urlencode(fields)}")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            if self._server.authorization:
                raise self._error(f"it refuses the credentials (HTTP {status}). Check them.")
            raise self._error(
                f"it asks for credentials (HTTP {status}). Set `token_env` or `token_file`, or "
                "`user` with `password_env` or `password_file`."
            )
        if location:
            target = self._shown(location.partition("?")[0])
            raise self._error(f"it redirects to {target}. Give the address of the API itself.")
        try:
            reply: Any = json.loads(body)
            if reply["status"] != "success":
                raise self._error(f"`{text}` failed: {self._shown(reply['error'])}")
            for warning in reply.get("warnings") or ():
                self.warnings[f"Prometheus warns: {self._shown(warning)}"] = None
            return [
                (
                    {str(key): str(value) for key, value in series["metric"].items()},
                    np.array([(float(t), float(v)) for t, v in series["values"]]).reshape(-1, 2),
                )
                for series in reply["data"]["result"]
            ]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            remedy = "Give the address before /api/v1, with any path prefix"
            if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
                remedy = "Check that it is up and ready"
            problem = f"the reply (HTTP {status}) is not that of Prometheus' API. {remedy}."
            raise self._error(problem) from None

    def _get(self, path: str) -> tuple[int, str, bytes]:
        """Return the reply's status, where it redirects to, and its body."""
        from http.client import HTTPException
        from ssl import SSLCertVerificationError
        from urllib.request import Request

        server = self._server
        headers = {"Authorization": server.authorization} if server.authorization else {}
        try:
            request = Request(server.url + path, headers=headers)
            with self._opener.open(request, timeout=server.timeout_s) as reply:
                body = reply.read(_MAX_REPLY_BYTES + 1)
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            remedy = "Check the address, and that Prometheus is up"
            if isinstance(cause, TimeoutError):
                cause = f"none came within {format_duration(server.timeout_s)}"
                remedy += ", or raise `traffic.loads.timeout`"
            elif isinstance(cause, SSLCertVerificationError):
                remedy = "Give its authority's certificate as `traffic.loads.ca_file`"
            said = self._shown(getattr(cause, "strerror", None) or cause)
            raise self._error(f"no answer: {said}. {remedy}.") from None
        if len(body) > _MAX_REPLY_BYTES:
            size = f"{_MAX_REPLY_BYTES // MIB} MiB"
            raise self._error(f"a reply has more than {size}. Select fewer series in the query.")
        is_redirect = HTTPStatus.MULTIPLE_CHOICES <= reply.status < HTTPStatus.BAD_REQUEST
        return reply.status, reply.headers.get("Location", "") if is_redirect else "", body

    def _shown(self, said: object) -> str:
        text = str(said)
        for secret in filter(
            None, (self._server.authorization.partition(" ")[2], self._server.secret)
        ):
            text = text.replace(secret, "***")
        return escape_control_characters(text[:_MAX_SHOWN_CHARACTERS])

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._server.url}: {problem}")


def _build_opener(server: Server) -> "OpenerDirector":
    """Return an opener that follows no redirect, which would take the credentials elsewhere."""
    import ssl
    from urllib import request

    opener = request.OpenerDirector()
    opener.add_handler(request.ProxyHandler({} if server.is_local else None))
    opener.add_handler(request.HTTPHandler())
    opener.add_handler(request.UnknownHandler())
    if server.url.startswith("https:"):
        try:
            context = ssl.create_default_context(cafile=server.ca_file)
        except OSError:
            problem = "no certificate can be read from it. Give a PEM file."
            raise InputError(f"{server.ca_file}: {problem}") from None
        opener.add_handler(request.HTTPSHandler(context=context))
    return opener
