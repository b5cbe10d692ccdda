"""Reaches a playing lab from another process, through the endpoint that its console uses."""

import json
from contextlib import closing
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.errors import HostError, InputError

PLAYER = "player"
"""The name of the host process that plays a lab."""
_TOKEN_MARK = "/#token="
_REPLY_TIMEOUT_S = 30


def console_address(origin: str, token: str) -> str:
    """Return the page's address with the token. A browser sends no fragment to any server."""
    return f"{origin}{_TOKEN_MARK}{token}"


def was_started_to_play(lab_dir: LabDir) -> bool:
    return "console" in lab_dir.addresses


def why_stopped(lab_dir: LabDir) -> str | None:
    """Say why a lab from `up --play` no longer plays, or return None if nothing has stopped."""
    processes = HostProcesses(lab_dir.host_processes_dir)
    if not was_started_to_play(lab_dir) or processes.is_running(PLAYER):
        return None
    reason = processes.log_tail(PLAYER) or "Its player was killed."
    return (
        f"{lab_dir.name} has stopped playing. {reason}\nRemove it: `wattlab down {lab_dir.name}`."
    )


def set_load(name: str, share: float | None) -> str:
    """Hold a playing lab's traffic at a share of its peak or, with None, follow its profile."""
    return send_request(LabDir.find(name), {"load": share})


def set_strategy(name: str, *, is_on: bool) -> str:
    """Turn a playing lab's strategy off, which wakes everything, or on again."""
    return send_request(LabDir.find(name), {"strategy": is_on})


def send_request(lab_dir: LabDir, request: dict[str, Any]) -> str:
    """Post a request to the lab's `/control`, and return its sentence on what was done."""
    # Unlike urllib, this never goes through a proxy, which would see the token.
    from http.client import HTTPConnection, HTTPException

    if not was_started_to_play(lab_dir):
        raise InputError(
            f"{lab_dir.name} is not playing, so it has no load or strategy to change. "
            "Start it with `wattlab up LAB --play`."
        )
    if reason := why_stopped(lab_dir):
        raise HostError(reason)
    origin, token = lab_dir.addresses["console"].split(_TOKEN_MARK)
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    try:
        with closing(HTTPConnection(urlsplit(origin).netloc, timeout=_REPLY_TIMEOUT_S)) as server:
            server.request("POST", "/control", json.dumps(request, default=str).encode(), headers)
            response = server.getresponse()
            reply = json.load(response)
    except (OSError, HTTPException, ValueError) as error:
        raise HostError(f"{lab_dir.name} does not answer at {origin}: {error}.") from None
    if response.status == HTTPStatus.OK:
        return str(reply["message"])
    raise (InputError if response.status == HTTPStatus.BAD_REQUEST else HostError)(reply["error"])
