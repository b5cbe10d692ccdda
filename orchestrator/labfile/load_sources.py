"""Reads the file, or queries the Prometheus, that `traffic.loads` names."""

import base64
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from orchestrator.errors import InputError
from orchestrator.formats.loads import prometheus
from orchestrator.formats.loads.history import DEFAULT_INTERVAL_S, LoadHistory
from orchestrator.formats.loads.table import read_load_table
from orchestrator.formats.text_file import read_bytes
from orchestrator.labfile import schema
from orchestrator.labfile.load_keys import LoadsEntry
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.sources import traffic_reading
from orchestrator.model.clock import in_zone, is_dated
from orchestrator.units import format_interval

LOADS_KEY = ("traffic", "loads")
_TIMES_8 = re.compile(r"\*\s*8\b|\b8(\.0)?\s*\*")
_DEFAULT_SPAN_S = 7 * 86_400


def read_history(
    locations: ValueLocations, section: schema.TrafficEntry, names: Sequence[str]
) -> LoadHistory:
    """Return the measured loads. `names` are the network's nodes."""
    entry = section.loads
    assert entry
    if entry.file:
        path = locations.base_folder((*LOADS_KEY, "file")) / entry.file
        _, options = traffic_reading(locations, section, names, None)
        with locations.errors_at(LOADS_KEY):
            history = read_load_table(path, names, options, entry.columns or {}, entry.values)
    else:
        server, query = _server(locations, entry), _range_query(locations, section, entry)
        with locations.errors_at(LOADS_KEY):
            history = prometheus.fetch_loads(server, query, section.timezone)
        history = replace(history, rates_bps=history.rates_bps * (section.unit or 1))
        if not section.unit:
            history = replace(history, doubts=[*history.doubts, *_octet_doubts(entry)])
    if not section.start:
        return history
    first = history.times[0]
    if is_dated(first):
        problem = "the loads have their own dates. Remove this key."
        raise locations.error(("traffic", "start"), problem)
    start = in_zone(section.start, section.timezone)
    times = [in_zone(start + (time - first), section.timezone) for time in history.times]
    return replace(history, times=times)


def _octet_doubts(entry: LoadsEntry) -> list[str]:
    return [
        f"`{key}` reads octets and has no factor 8, so the loads may be 8 times too low. "
        "Write it as in `rate(ifHCOutOctets[5m]) * 8`."
        for key, query in (("out_query", entry.out_query), ("in_query", entry.in_query))
        if query and re.search("octets|_bytes", query, re.I) and not _TIMES_8.search(query)
    ]


def _server(locations: ValueLocations, entry: LoadsEntry) -> prometheus.Server:
    url = (entry.prometheus or "").strip()
    if re.search("[@?#]", url):
        # The key's place is left out: for an override, it would repeat the address.
        raise InputError(
            "traffic.loads.prometheus: the address must hold no credentials and no `?`. Set "
            "`token_env` or `token_file`, or `user` with `password_env` or `password_file`."
        )
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        problem = "give an address such as http://prometheus.example.net:9090."
        raise locations.error((*LOADS_KEY, "prometheus"), problem)
    url = re.sub(r"(/api/v1(/query(_range)?)?)?/*$", "", parts.geturl(), count=1)
    secret = _read_secret(locations, entry)
    authorization = f"Bearer {secret}" if secret else ""
    if entry.user:
        authorization = "Basic " + base64.b64encode(f"{entry.user}:{secret}".encode()).decode()
    folder = locations.base_folder((*LOADS_KEY, "ca_file"))
    ca_file = folder / entry.ca_file if entry.ca_file else None
    return prometheus.Server(url, entry.timeout, authorization, secret, ca_file)


def _read_secret(locations: ValueLocations, entry: LoadsEntry) -> str:
    if not entry.secret_key:
        return ""
    key, name = (*LOADS_KEY, entry.secret_key), getattr(entry, entry.secret_key)
    if entry.secret_key.endswith("_env"):
        secret = os.environ.get(name, "").strip()
        # The name is not repeated, in case the secret itself was written in its place.
        missing = "this environment variable is not set. Export it; under sudo, use --preserve-env."
    else:
        with locations.errors_at(key):
            content = read_bytes(locations.base_folder(key) / name)
        secret = content.decode("utf-8-sig", errors="replace").strip()
        missing = "the file is empty. Put the secret in it."
    if not secret:
        raise locations.error(key, missing)
    if not secret.isprintable() or not (entry.user or secret.isascii()):
        raise locations.error(key, "it must hold only the secret, on one line.")
    return secret


def _range_query(
    locations: ValueLocations, section: schema.TrafficEntry, entry: LoadsEntry
) -> prometheus.RangeQuery:
    interval_s = round(section.interval or DEFAULT_INTERVAL_S, 3)
    for key, time in ("from", entry.start), ("to", entry.end):
        if time and not is_dated(time):
            raise locations.error((*LOADS_KEY, key), "give a date too, as in 2024-03-04T10:00.")
    if entry.end:
        end = in_zone(entry.end, section.timezone)
    else:
        now_s = datetime.now(UTC).timestamp()
        end = datetime.fromtimestamp(now_s - now_s % interval_s, UTC)
    start = end - timedelta(seconds=entry.last or _DEFAULT_SPAN_S)
    if entry.start:
        start = in_zone(entry.start, section.timezone)
    count = math.floor((end - start).total_seconds() / interval_s + 1e-9)
    if count < 1:
        raise locations.error(
            LOADS_KEY,
            f"the range must last at least one interval of {format_interval(interval_s)}. "
            "Check `from`, `to` and `last`.",
        )
    if entry.out_query:
        queries = {False: entry.out_query} | ({True: entry.in_query} if entry.in_query else {})
    else:
        queries = {way: prometheus.default_query(interval_s, is_in=way) for way in (False, True)}
    labels = entry.router_label, entry.interface_label
    return prometheus.RangeQuery(queries, *labels, start, interval_s, count)
