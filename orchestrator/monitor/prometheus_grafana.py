"""Starts and stops the Prometheus and Grafana servers of `--monitor`.

Prometheus is this machine's own program, with the shipped configuration pointed at one lab. Grafana
runs in a container, with the data source and the dashboards provisioned. Both listen on loopback.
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
from orchestrator.deploy.docker_engine import check_engine, docker_client
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.errors import HostError
from orchestrator.linux.procfs import Process

LOOPBACK = "127.0.0.1"
_HTTP_TIMEOUT_S = 2
_TEMPORARY_DIR_PREFIX = "wattlab-monitor-"

PROMETHEUS_PORT = 9090
PROMETHEUS_RETENTION_SIZE = "512MB"
_PROMETHEUS_START_TIMEOUT_S = 60
_FINAL_SCRAPE_TIMEOUT_S = 8
"""A newly started Prometheus takes five seconds to discover its target."""

GRAFANA_IMAGE = "grafana/grafana:11.6.0"
_GRAFANA_IMAGE_VARIABLE = "WATTLAB_GRAFANA_IMAGE"
GRAFANA_PORT = 3000
_GRAFANA_START_TIMEOUT_S = 90
GRAFANA_MOUNTS = {
    "provisioning": "/etc/grafana/provisioning",
    "dashboards": "/etc/grafana/wattlab",
}
GRAFANA_SETTINGS = {
    "GF_SERVER_HTTP_ADDR": LOOPBACK,
    # Everyone on this machine may view, and there is no account whose password could be guessed.
    "GF_AUTH_ANONYMOUS_ENABLED": "true",
    "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
    "GF_AUTH_BASIC_ENABLED": "false",
    "GF_AUTH_DISABLE_LOGIN_FORM": "true",
    "GF_DASHBOARDS_MIN_REFRESH_INTERVAL": "1s",
    "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": f"{GRAFANA_MOUNTS['dashboards']}/overview.json",
    "GF_ANALYTICS_REPORTING_ENABLED": "false",
    "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
    "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES": "false",
    "GF_PLUGINS_PREINSTALL_DISABLED": "true",
    "GF_NEWS_NEWS_FEED_ENABLED": "false",
}


class MonitoringStack:
    """The Prometheus and Grafana servers that monitor one lab."""

    def __init__(self, host_processes: HostProcesses, log: Callable[[str], None]) -> None:
        self._host_processes = host_processes
        self._log = log
        self.addresses: dict[str, str] = {}
        """The URL of each server that has started."""

    def start(self, target: str, data_dir: Path, check_interrupt: Callable[[], None]) -> None:
        """Start Prometheus, and Grafana if it can run, and wait until they are ready.

        `target` is the origin of the lab's metrics server. `check_interrupt` is called while
        waiting, and raises if the user has interrupted.
        """
        prometheus = _start_prometheus(self._host_processes, target, data_dir, check_interrupt)
        self.addresses["prometheus"] = prometheus
        self._log(f"Prometheus is at {prometheus}")
        try:
            grafana = _start_grafana(self._host_processes, prometheus, self._log, check_interrupt)
        except HostError as error:
            self._host_processes.remove_container()
            self._log(f"Going on without Grafana: {error}")
        else:
            self.addresses["grafana"] = f"{grafana}/d/wattlab-overview"
            self._log(f"Grafana is at {self.addresses['grafana']}")

    def finish(self) -> None:
        """Let Prometheus scrape the final totals, then stop both servers."""
        if "prometheus" in self.addresses:
            _wait_for_scrape(self.addresses["prometheus"])
        self._host_processes.stop_all()


@contextmanager
def temporary_monitoring_stack(log: Callable[[str], None]) -> Iterator[MonitoringStack]:
    """Yield a monitoring stack that records its processes in a temporary directory.

    This is for a lab on another host, which has no lab directory on this machine.
    """
    with tempfile.TemporaryDirectory(prefix=_TEMPORARY_DIR_PREFIX) as temporary_dir:
        with suppress(FileNotFoundError):
            Path(temporary_dir, "owner").write_text(Path("/proc/self/stat").read_text())
        host_processes = HostProcesses(Path(temporary_dir))
        try:
            yield MonitoringStack(host_processes, log)
        finally:
            host_processes.stop_all()


def remove_orphaned_monitors() -> list[str]:
    """Remove this user's temporary monitoring stacks whose owner has died. Return their names."""
    names = []
    for folder in Path(tempfile.gettempdir()).glob(f"{_TEMPORARY_DIR_PREFIX}*"):
        # Any user can write here, and must not be able to choose which processes are killed.
        if folder.is_symlink() or folder.stat().st_uid != os.geteuid():
            continue
        owner = Process.from_stat_file(folder / "owner")
        if owner and not owner.is_alive():
            HostProcesses(folder).stop_all()
            shutil.rmtree(folder)
            names.append(folder.name)
    return names


def require_prometheus() -> str:
    """Return the path of the `prometheus` program, or raise `HostError` if it is not installed."""
    if program := host_commands.which("prometheus"):
        return program
    raise HostError(
        "--monitor needs Prometheus. Install it with `sudo apt-get install prometheus`, or leave "
        "--monitor out: the live page works without it."
    )


def prometheus_files(target: str) -> dict[str, str]:
    """Return the configuration that scrapes `HOST:PORT`, and the alert rules, by file name."""
    shipped_dir = resources.data_root() / "configs/prometheus"
    config = yaml.safe_load((shipped_dir / "prometheus.yml").read_text(encoding="utf-8"))
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    alerts = (shipped_dir / "alerts.yml").read_text(encoding="utf-8")
    return {"prometheus.yml": yaml.safe_dump(config), "alerts.yml": alerts}


def make_world_readable(folder: Path) -> None:
    """Let a server in a container, which runs as a user of its own, read the folder's files."""
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)


def _start_prometheus(
    host_processes: HostProcesses, target: str, data_dir: Path, check_interrupt: Callable[[], None]
) -> str:
    """Start Prometheus to scrape `target`, and return its origin once it is ready."""
    folder = host_processes.folder
    folder.mkdir(exist_ok=True)
    for name, text in prometheus_files(urlsplit(target).netloc).items():
        (folder / name).write_text(text, encoding="utf-8")

    address = f"{LOOPBACK}:{_free_port(PROMETHEUS_PORT)}"
    options = {
        "config.file": folder / "prometheus.yml",
        "web.listen-address": address,
        "storage.tsdb.path": data_dir.absolute(),
        "storage.tsdb.retention.size": PROMETHEUS_RETENTION_SIZE,
    }
    flags = [f"--{key}={value}" for key, value in options.items()]
    host_processes.start("prometheus", [require_prometheus(), *flags])
    deadline_s = time.monotonic() + _PROMETHEUS_START_TIMEOUT_S
    while _http_get(f"http://{address}/-/ready") is None:
        check_interrupt()
        host_processes.check_running("prometheus")
        if time.monotonic() > deadline_s:
            raise HostError(f"Prometheus was not ready in {_PROMETHEUS_START_TIMEOUT_S} s.")
        time.sleep(0.05)
    return f"http://{address}"


def _wait_for_scrape(origin: str) -> None:
    """Wait for a scrape that began after this call, so that Prometheus has the final totals."""
    query = urlencode({"query": f"timestamp(up) > {time.time()}"})
    deadline_s = time.monotonic() + _FINAL_SCRAPE_TIMEOUT_S
    while time.monotonic() < deadline_s:
        response = _http_get(f"{origin}/api/v1/query?{query}")
        if response is None or json.loads(response)["data"]["result"]:
            return
        time.sleep(0.1)


def _start_grafana(
    host_processes: HostProcesses,
    prometheus_url: str,
    log: Callable[[str], None],
    check_interrupt: Callable[[], None],
) -> str:
    """Start Grafana, and return its origin once it is ready. Raise `HostError` if it cannot run."""
    docker_check = check_engine()
    if not docker_check.ok:
        raise HostError(f"it needs Docker, and {docker_check.detail}")
    image = os.environ.get(_GRAFANA_IMAGE_VARIABLE) or GRAFANA_IMAGE
    port = _free_port(GRAFANA_PORT)
    _pull_if_missing(image, log, check_interrupt)
    files = _copy_grafana_files(host_processes.folder)
    container_name = f"wattlab-grafana-{secrets.token_hex(4)}"
    environment = GRAFANA_SETTINGS | {
        "GF_SERVER_HTTP_PORT": str(port),
        "GF_SECURITY_ADMIN_PASSWORD": secrets.token_hex(16),
        "WATTLAB_PROMETHEUS_URL": prometheus_url,
    }
    origin = f"http://{LOOPBACK}:{port}"
    deadline_s = time.monotonic() + _GRAFANA_START_TIMEOUT_S
    host_processes.record_container(container_name)
    with docker_client() as docker:
        container = docker.containers.run(
            image,
            name=container_name,
            detach=True,
            # Prometheus listens on the host's loopback, and no firewall rule is to be added.
            network_mode="host",
            environment=environment,
            volumes=[f"{files / name}:{mount}:ro" for name, mount in GRAFANA_MOUNTS.items()],
            labels={"wattlab": "grafana"},
            cap_drop=["ALL"],
        )
        while _http_get(f"{origin}/api/health") is None:
            check_interrupt()
            container.reload()
            if container.status == "exited" or time.monotonic() > deadline_s:
                log_tail = container.logs(tail=4).decode(errors="replace").strip()
                raise HostError(f"{image} did not come up. {log_tail}".strip())
            time.sleep(0.2)
    return origin


def _pull_if_missing(
    image: str, log: Callable[[str], None], check_interrupt: Callable[[], None]
) -> None:
    with docker_client() as docker:
        if docker.images.list(image):
            return
        log(f"Pulling {image}")
        for entry in docker.api.pull(image, stream=True, decode=True):
            check_interrupt()
            if "error" in entry:
                raise HostError(f"{image} could not be pulled: {entry['error']}")


def _copy_grafana_files(folder: Path) -> Path:
    """Make a world-readable copy of the shipped Grafana files, and return its path."""
    copy = Path(shutil.copytree(resources.data_root() / "grafana", folder / "grafana"))
    make_world_readable(copy)
    return copy


def _free_port(preferred: int) -> int:
    """Return the preferred port if it is free on loopback, and otherwise any free port."""
    with suppress(OSError), socket.create_server((LOOPBACK, preferred)):
        return preferred
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def _http_get(url: str) -> bytes | None:
    """Return the response's body, or None if the request fails. No HTTP proxy is used."""
    with (
        suppress(OSError, HTTPException),
        build_opener(ProxyHandler({})).open(url, timeout=_HTTP_TIMEOUT_S) as response,
    ):
        return bytes(response.read())
    return None
