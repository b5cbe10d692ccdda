"""`traffic.loads` from a real Prometheus, and from servers that answer as none should."""

import base64
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab
from tests.live.support import fetch, free_port
from tests.support import lab_from
from tests.watching import promtool, stored_prometheus

START = datetime(2024, 3, 4, tzinfo=UTC)
LINKS = [{"between": ["A", "B"], "interfaces": ["eth1", "eth2"]}]
RESET_MINUTE, GAP_MINUTES = 32, range(61, 80)
SECRET = "correct-horse"


def rate_bps(minute):
    return 1e9 if minute < 100 else 3e9


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Holds two hours of counters, in which A restarts once and the scrapes once stop."""
    folder = tmp_path_factory.mktemp("prometheus")
    lines = []
    for metric, router, port, share in (
        ("ifHCOutOctets", "A", "eth1", 1),
        ("ifHCInOctets", "A", "eth1", 0.5),
    ):
        octets = 1e15
        for second in range(0, 7200, 30):
            octets = 0 if second == RESET_MINUTE * 60 else octets
            if second // 60 not in GAP_MINUTES:
                labels = f'instance="{router}.example.net:9116",ifName="{port}"'
                lines.append(f"{metric}{{{labels}}} {octets:.0f} {START.timestamp() + second:.0f}")
            octets += share * rate_bps(second / 60) * 30 / 8
    (folder / "samples").write_text("\n".join([*lines, "# EOF\n"]))
    promtool("tsdb", "create-blocks-from", "openmetrics", folder / "samples", folder / "data")
    with stored_prometheus(folder / "data") as origin:
        yield origin


def lab_with(origin, traffic=(), **keys):
    loads = {"prometheus": origin, "from": "2024-03-04T00:00", "to": "2024-03-04T02:00", **keys}
    traffic = {"loads": {k: v for k, v in loads.items() if v}, **dict(traffic)}
    return lab_from(topology={"links": LINKS}, traffic=traffic, strategy="ospf")


def rates_by_minute(lab, pair=("A", "B")):
    return {
        (time - START) / timedelta(minutes=1): demand.rate_bps
        for time, step in zip(lab.schedule.clock.times, lab.schedule.steps, strict=True)
        for demand in step.matrix
        if demand.pair == pair
    }


@contextmanager
def server(answer):
    """Answers each request with the status, headers and body that `answer` returns for it."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = answer(self)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{listener.server_port}"
        finally:
            listener.shutdown()


def test_the_default_query_gives_dated_rates_across_a_reset_and_a_gap(prometheus):
    lab = lab_with(prometheus)
    rates = rates_by_minute(lab)
    assert set(range(0, 120, 5)) - set(rates) == {65, 70, 75}
    # `rate` loses the scrape of the reset, and sees a part of the windows beside the gap.
    assert rates[30] == pytest.approx(1e9, rel=0.12)
    for minute in {*range(0, 120, 5)} - {30, 60, 65, 70, 75}:
        assert rates[minute] == pytest.approx(rate_bps(minute), rel=1e-3), minute
    assert rates_by_minute(lab, ("B", "A"))[0] == pytest.approx(0.5e9, rel=1e-3)
    assert ["1 gap" in warning for warning in lab.warnings] == [True]


@pytest.mark.parametrize("factor", ["", " * 8"])
def test_a_query_of_octets_without_a_factor_gets_a_hint(prometheus, factor):
    lab = lab_with(prometheus, out_query=f"rate(ifHCOutOctets[5m]){factor}")
    assert any("no factor 8" in warning for warning in lab.warnings) == (not factor)


def test_a_range_beyond_the_servers_limit_of_points_is_fetched_in_parts(prometheus):
    # These are 11,520 points, and a part ends at 00:10.
    range_ = {"from": "2024-02-25T14:34", "to": "2024-03-04T14:34"}
    query = "rate(ifHCOutOctets[1m1s]) * 8"
    lab = lab_with(prometheus, {"interval": "1min"}, out_query=query, **range_)
    rates = rates_by_minute(lab)
    assert [rates[minute] for minute in range(1, 30)] == pytest.approx([1e9] * 29, rel=1e-3)


def test_other_labels_and_units_are_followed(prometheus):
    query = 'label_replace(rate(ifHCOutOctets[5m]), "box", "A", "", "")'
    lab = lab_with(f"{prometheus}/api/v1/", {"unit": "B/s"}, out_query=query, router_label="box")
    assert rates_by_minute(lab)[0] == pytest.approx(1e9, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"out_query": "nothing"}, "`nothing` gives no series from 2024-03-04 00:00 to"),
        ({"from": None, "to": None, "last": "1d"}, r"ifHCOutOctets\[5m\]\) \* 8` gives no series"),
        ({"out_query": "rate("}, r"`rate\(` failed: .*parse error"),
        ({"out_query": "delta(ifHCOutOctets[5m])"}, "is negative. Use `rate`"),
        ({"interface_label": "port"}, "no label 'port', but 'ifName', 'instance'"),
        ({"to": "2024-03-03"}, "at least one interval of 5 min"),
        ({"token_env": "WATTLAB_UNSET"}, "token_env: this environment variable is not set"),
        ({"token_file": "absent"}, "token_file: absent"),
        ({"user": "me"}, "`user` goes with"),
        ({"prometheus": "ftp://127.0.0.1"}, "give an address such as"),
    ],
)
def test_a_bad_query_or_an_empty_reply_is_explained(prometheus, keys, message):
    with pytest.raises(InputError, match=message):
        lab_with(prometheus, **keys)


def test_a_server_that_is_down_silent_or_no_prometheus_is_explained(prometheus):
    with pytest.raises(InputError, match=r"no answer: Connection refused\. Check the address"):
        lab_with(f"http://127.0.0.1:{free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="raise"):
        lab_with(f"http://127.0.0.1:{silent.getsockname()[1]}", timeout="50ms")
    with pytest.raises(InputError, match=r"\(HTTP 404\) is not that of Prometheus"):
        lab_with(f"{prometheus}/elsewhere")
    for body in (b"", b"<html>", b"[]", b'{"status": "success", "data": {"result": [1]}}'):
        with (
            server(lambda _, body=body: (200, {}, body)) as origin,
            pytest.raises(InputError, match="is not that of Prometheus"),
        ):
            lab_with(origin)


@pytest.mark.parametrize(
    ("keys", "header"),
    [
        ({"token_env": "LOADS_SECRET"}, f"Bearer {SECRET}"),
        (
            {"user": "me", "password_file": "secret"},
            "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode(),
        ),
    ],
)
def test_credentials_are_sent_and_a_stored_lab_holds_only_matrices(
    prometheus, monkeypatch, keys, header
):
    def guard(request):
        if request.headers["Authorization"] != header:
            return 401, {}, b""
        with fetch(prometheus + request.path) as reply:
            return 200, {}, reply.read()

    monkeypatch.setenv("LOADS_SECRET", SECRET)
    Path("secret").write_text(f"{SECRET}\n")
    with server(guard) as origin:
        with pytest.raises(InputError, match="asks for credentials"):
            lab_with(origin)
        lab = lab_with(origin, **keys)
    stored = dump_lab(lab)
    assert SECRET not in stored + repr(lab)
    assert origin not in stored
    Path("stored.yml").write_text(stored)
    assert load_lab("stored.yml").schedule == lab.schedule


def test_a_secret_is_neither_shown_nor_redirected(monkeypatch):
    monkeypatch.setenv("LOADS_SECRET", SECRET)
    paths = []

    def redirect(request):
        paths.append(request.path)
        return 302, {"Location": "/login"}, b""

    def echo(_):
        return 400, {}, f'{{"status": "error", "error": "bad {SECRET}"}}'.encode()

    for answer, message in (redirect, "redirects to /login"), (echo, r"bad \*\*\*"):
        with server(answer) as origin, pytest.raises(InputError, match=message):
            lab_with(origin, token_env="LOADS_SECRET")
    assert len(paths) == 1
    address = origin.replace("//", f"//me:{SECRET}@")
    with pytest.raises(InputError, match="must hold no credentials") as refusal:
        load_lab("lab.yml", [f"traffic.loads.prometheus={address}"])
    assert SECRET not in str(refusal.value)
