"""Starts Prometheus and Grafana together, and sees that they end.

MERGED: This machine's own Prometheus, with the shipped configuration pointed at one lab.

MERGED: Grafana in a container, with the data source and the dashboards provisioned.

MERGED: Ports and requests on this machine's loopback.
"""

import json
import os
import secrets
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import yaml

from orchestrator import resources
from orchestrator.deploy import host_commands
from orchestrator.deploy.docker_engine import engine, examine_engine
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process

LOOPBACK = "127.0.0.1"
_STRAY_PREFIX = "wattlab-monitor-"
_PROMETHEUS_PORT = 9090
_PROMETHEUS_START_TIMEOUT_S = 60
_LAST_SCRAPE_TIMEOUT_S = 8
"""A new Prometheus takes five seconds to find its target."""
_MOST_DATA = "512MB"
USUAL_IMAGE = "grafana/grafana:11.6.0"
IMAGE_VARIABLE = "WATTLAB_GRAFANA_IMAGE"
_GRAFANA_PORT = 3000
_GRAFANA_START_TIMEOUT_S = 90
_MOUNTS = {"provisioning": "/etc/grafana/provisioning", "dashboards": "/etc/grafana/wattlab"}
_SETTINGS = {
    "GF_SERVER_HTTP_ADDR": LOOPBACK,
    # Everyone on this machine may look, and there is no account whose password could be guessed.
    "GF_AUTH_ANONYMOUS_ENABLED": "true",
    "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
    "GF_AUTH_BASIC_ENABLED": "false",
    "GF_AUTH_DISABLE_LOGIN_FORM": "true",
    "GF_DASHBOARDS_MIN_REFRESH_INTERVAL": "1s",
    "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": f"{_MOUNTS['dashboards']}/overview.json",
    "GF_ANALYTICS_REPORTING_ENABLED": "false",
    "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
    "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES": "false",
    "GF_PLUGINS_PREINSTALL_DISABLED": "true",
    "GF_NEWS_NEWS_FEED_ENABLED": "false",
}


class MonitoringStack:
    def __init__(self, attendants: HostProcesses, tell: Callable[[str], None]) -> None:
        self._attendants, self._tell = attendants, tell
        self.addresses: dict[str, str] = {}

    def start(self, target: str, data: Path, check: Callable[[], None]) -> None:
        """`check` raises if the user has given up waiting. A lab goes on without Grafana."""
        prometheus = start_prometheus(self._attendants, target, data, check)
        self.addresses["prometheus"] = prometheus
        self._tell(f"Prometheus is at {prometheus}")
        try:
            origin = start_grafana(self._attendants, prometheus, self._tell, check)
        except HostError as error:
            self._attendants.remove_container()
            self._tell(f"Going on without Grafana: {error}")
        else:
            self.addresses["grafana"] = f"{origin}/d/wattlab-overview"
            self._tell(f"Grafana is at {self.addresses['grafana']}")

    def finish(self) -> None:
        if "prometheus" in self.addresses:
            await_scrape(self.addresses["prometheus"])
        self._attendants.end()


@contextmanager
def homeless_monitor(tell: Callable[[str], None]) -> Iterator[MonitoringStack]:
    """For a lab on another host, which has no home here to keep the record in."""
    with tempfile.TemporaryDirectory(prefix=_STRAY_PREFIX) as scratch:
        with suppress(FileNotFoundError):
            Path(scratch, "owner").write_text(Path("/proc/self/stat").read_text())
        attendants = HostProcesses(Path(scratch))
        try:
            yield MonitoringStack(attendants, tell)
        finally:
            attendants.end()


def clean_strays() -> list[str]:
    """End this user's homeless monitors whose command has died, and return their names."""
    names = []
    for folder in Path(tempfile.gettempdir()).glob(f"{_STRAY_PREFIX}*"):
        # Anyone can write here, and must not get to choose which processes end.
        if folder.is_symlink() or folder.stat().st_uid != os.geteuid():
            continue
        if (owner := Process.recorded_in(folder / "owner")) and not owner.is_alive():
            HostProcesses(folder).end()
            shutil.rmtree(folder)
            names.append(folder.name)
    return names


def require_prometheus() -> str:
    if program := host_commands.which("prometheus"):
        return program
    raise HostError(
        "--monitor needs Prometheus. Install it with `sudo apt-get install prometheus`, or leave "
        "--monitor out: the live page needs nothing."
    )


def start_prometheus(
    attendants: HostProcesses, target: str, data: Path, check: Callable[[], None]
) -> str:
    """Returns its origin once it is ready. `target` is the origin of the lab's listener."""
    shipped, folder = resources.data_root() / "configs/prometheus", attendants.folder
    config = yaml.safe_load((shipped / "prometheus.yml").read_text(encoding="utf-8"))
    config["scrape_configs"][0]["static_configs"] = [{"targets": [urlsplit(target).netloc]}]
    folder.mkdir(exist_ok=True)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copyfile(shipped / "alerts.yml", folder / "alerts.yml")

    address = f"{LOOPBACK}:{free_port(_PROMETHEUS_PORT)}"
    options = {
        "config.file": folder / "prometheus.yml",
        "web.listen-address": address,
        "storage.tsdb.path": data.absolute(),
        "storage.tsdb.retention.size": _MOST_DATA,
    }
    flags = [f"--{key}={value}" for key, value in options.items()]
    attendants.start("prometheus", [require_prometheus(), *flags])
    deadline_s = time.monotonic() + _PROMETHEUS_START_TIMEOUT_S
    while answer_of(f"http://{address}/-/ready") is None:
        check()
        attendants.check("prometheus")
        if time.monotonic() > deadline_s:
            raise HostError(f"Prometheus was not ready in {_PROMETHEUS_START_TIMEOUT_S} s.")
        time.sleep(0.05)
    return f"http://{address}"


def await_scrape(origin: str) -> None:
    """Until a scrape has begun after this call, so that the stored totals are the final ones."""
    query = urlencode({"query": f"timestamp(up) > {time.time()}"})
    deadline_s = time.monotonic() + _LAST_SCRAPE_TIMEOUT_S
    while time.monotonic() < deadline_s:
        answer = answer_of(f"{origin}/api/v1/query?{query}")
        if answer is None or json.loads(answer)["data"]["result"]:
            return
        time.sleep(0.1)


def start_grafana(
    attendants: HostProcesses,
    prometheus: str,
    tell: Callable[[str], None],
    check: Callable[[], None],
) -> str:
    """Returns its origin once it is ready. Raises `HostError` with the reason if it cannot run."""
    if not (found := examine_engine()).ok:
        raise HostError(f"it needs Docker, and {found.detail}")
    image, port = os.environ.get(IMAGE_VARIABLE) or USUAL_IMAGE, free_port(_GRAFANA_PORT)
    _provide(image, tell, check)
    files, name = _copy_files(attendants.folder), f"wattlab-grafana-{secrets.token_hex(4)}"
    own = {"GF_SERVER_HTTP_PORT": str(port), "GF_SECURITY_ADMIN_PASSWORD": secrets.token_hex(16)}
    origin, deadline_s = f"http://{LOOPBACK}:{port}", time.monotonic() + _GRAFANA_START_TIMEOUT_S
    attendants.expect_container(name)
    with engine() as docker:
        container = docker.containers.run(
            image,
            name=name,
            detach=True,
            # Prometheus listens on the host's loopback, and no firewall rule is to be added.
            network_mode="host",
            environment=_SETTINGS | own | {"WATTLAB_PROMETHEUS_URL": prometheus},
            volumes=[f"{files / part}:{place}:ro" for part, place in _MOUNTS.items()],
            labels={"wattlab": "grafana"},
            cap_drop=["ALL"],
        )
        while answer_of(f"{origin}/api/health") is None:
            check()
            container.reload()
            if container.status == "exited" or time.monotonic() > deadline_s:
                said = container.logs(tail=4).decode(errors="replace").strip()
                raise HostError(f"{image} did not come up. {said}".strip())
            time.sleep(0.2)
    return origin


def _provide(image: str, tell: Callable[[str], None], check: Callable[[], None]) -> None:
    with engine() as docker:
        if docker.images.list(image):
            return
        tell(f"Pulling {image}")
        for entry in docker.api.pull(image, stream=True, decode=True):
            check()
            if "error" in entry:
                raise HostError(f"{image} could not be pulled: {entry['error']}")


def _copy_files(folder: Path) -> Path:
    """Grafana runs as a user of its own, who may not read the installed ones."""
    copy = Path(shutil.copytree(resources.data_root() / "grafana", folder / "grafana"))
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return copy


def free_port(usual: int) -> int:
    with suppress(OSError), socket.create_server((LOOPBACK, usual)):
        return usual
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def answer_of(url: str) -> bytes | None:
    """None unless the server is there and content. The user's proxy is passed by."""
    with (
        suppress(OSError, HTTPException),
        build_opener(ProxyHandler({})).open(url, None, 2) as reply,
    ):
        return bytes(reply.read())
    return None
