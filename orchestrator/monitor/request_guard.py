"""Decides which HTTP requests may see a playing lab's page, and which may control the lab."""

import hmac
import ipaddress
import socket
from email.message import Message
from http import HTTPStatus
from urllib.parse import urlsplit

MAX_BODY_BYTES = 4096


class RefusedRequestError(Exception):
    """A request that is not served, with the status and the text of the reply."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class RequestGuard:
    """Checks a request's `Host`, `Origin` and token. A failed check raises an error."""

    def __init__(self, token: str, listen_address: str) -> None:
        self._authorization = f"Bearer {token}".encode()
        own_name = socket.gethostname().lower()
        self._names = {"localhost", own_name, own_name.partition(".")[0], listen_address.lower()}

    def check_host(self, headers: Message) -> None:
        """Refuse a host name that is not this machine's.

        Any web site can point a name of its own at this address, and a browser would then let that
        site's scripts read the replies (DNS rebinding). An IP address cannot be used in that way.
        """
        hosts = headers.get_all("Host", [])
        if len(hosts) != 1 or not self._is_own(hosts[0]):
            raise RefusedRequestError(
                HTTPStatus.FORBIDDEN,
                "This lab is not served under that host name. Use its IP address, or start it "
                "with the name as --metrics-address.",
            )

    def check_control(self, headers: Message) -> None:
        """Refuse a request unless it has the token, and no other site's page has sent it."""
        self.check_host(headers)
        # A browser always sends `Origin` with a POST. Other clients send none.
        own = f"http://{headers['Host']}".lower()
        if any(origin.lower() != own for origin in headers.get_all("Origin", [])):
            reason = "Only the lab's own page may control it."
            raise RefusedRequestError(HTTPStatus.FORBIDDEN, reason)
        given = str(headers.get("Authorization", "")).encode(errors="replace")
        if not hmac.compare_digest(given, self._authorization):
            reason = "The token is missing or wrong. `wattlab ls` shows the console's address."
            raise RefusedRequestError(HTTPStatus.UNAUTHORIZED, reason)

    def _is_own(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name not in self._names:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return "@" not in host
