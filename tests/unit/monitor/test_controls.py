import json
import socket
from contextlib import closing
from http.client import HTTPConnection

import pytest

from orchestrator.errors import InputError
from orchestrator.monitor.http_server import MetricsServer

TOKEN = "s3cret"


@pytest.fixture
def server():
    with closing(MetricsServer("127.0.0.1", 0)) as server:
        server.pages["/state"] = ("application/json", json.dumps)
        yield server
        assert server.first_error is None


@pytest.fixture
def submitted(server):
    requests = []

    def submit(request):
        if request == "bad":
            raise InputError("No such thing.")
        requests.append(request)
        return "Done."

    server.attach_controls(TOKEN, submit)
    return requests


def ask(server, path="/control", body='{"load": 1}', **changes):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    headers |= {name.replace("_", "-"): value for name, value in changes.items()}
    with closing(HTTPConnection(*server.server_address)) as connection:
        given = {name: value for name, value in headers.items() if value is not None}
        connection.request("POST" if body else "GET", path, body, given)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def test_the_token_controls_the_lab_from_its_own_page_or_from_a_script(server, submitted):
    assert ask(server, Origin=server.origin) == ask(server) == (200, '{"message": "Done."}')
    for host in ("localhost:8000", "[::1]:8000", socket.gethostname()):
        assert ask(server, Host=host, Origin=f"http://{host}")[0] == 200
    assert submitted == [{"load": 1}] * 5


@pytest.mark.parametrize(
    ("status", "changes"),
    [
        (401, {"Authorization": None}),
        (401, {"Authorization": f"Bearer {TOKEN[:-1]}"}),
        (401, {"Authorization": "Bearer é"}),
        (401, {"Authorization": None, "path": f"/control?token={TOKEN}"}),
        (403, {"Origin": "http://other.example"}),
        (403, {"Origin": "http://127.0.0.1:1"}),
        (403, {"Origin": "null"}),
        (403, {"Host": "other.example", "Origin": "http://other.example"}),
        (403, {"Host": "127.0.0.1.other.example"}),
        (403, {"Host": "["}),
        (400, {"Content_Type": "text/plain"}),
        (400, {"body": "{"}),
        (400, {"body": "[" * 4000}),
        (400, {"body": "{}" + " " * 100_000}),
        (400, {"body": '"bad"'}),
        (404, {"path": "/state"}),
    ],
)
def test_any_other_request_changes_nothing(server, submitted, status, changes):
    answered, text = ask(server, **changes)
    assert (answered, list(json.loads(text)), submitted) == (status, ["error"], [])
    assert TOKEN not in text


def test_only_the_metrics_are_served_under_any_host_name(server, submitted):
    assert ask(server, "/metrics", None, Host="lab.example:9464")[0] == 200
    assert ask(server, "/state", None, Host="lab.example:9464")[0] == 403
    assert ask(server, "/state?from=A", None, Authorization=None) == (200, '{"from": "A"}')


def test_a_lab_that_does_not_play_has_no_controls_and_any_name(server):
    assert ask(server)[0] == 404
    assert ask(server, "/state", None, Host="lab.example:9464")[0] == 200
