"""Writes a folder in which `docker compose up` starts Prometheus and Grafana, provisioned."""

from pathlib import Path
from typing import Any

import yaml

from orchestrator import resources
from orchestrator.errors import InputError
from orchestrator.monitor.prometheus_grafana import (
    GRAFANA_IMAGE,
    GRAFANA_MOUNTS,
    GRAFANA_PORT,
    GRAFANA_SETTINGS,
    LOOPBACK,
    PROMETHEUS_PORT,
    PROMETHEUS_RETENTION_SIZE,
    make_world_readable,
    prometheus_files,
)
from orchestrator.results.folder import ResultFolder

DEFAULT_METRICS_PORT = 9464
"""The port on which a lab serves its metrics, unless it is taken or another is given."""
_COMPOSE_FILE = "compose.yaml"
_PROMETHEUS_IMAGE = "prom/prometheus:v3.5.0"
_HEADER = """\
# Prometheus and Grafana for Wattlab, on Linux. In this folder:
#   docker compose up --detach
#   sudo wattlab up LAB --play --metrics-port {port}
# Then open http://{loopback}:{grafana_port}. To remove both servers and their data:
#   docker compose down --volumes
#
# A lab serves its metrics on the host's loopback, which a container reaches only from the host's
# network. Both servers listen on loopback too, and have no login. Variables such as
# WATTLAB_GRAFANA_PORT may be set in the environment, or in a file .env here.
"""


def export_monitoring(out: Path, metrics_port: int) -> Path:
    """Write the Compose file and the servers' files into `out`, and return the Compose file's path.

    Prometheus scrapes the lab that serves its metrics on this port of the same machine.
    """
    if server := {PROMETHEUS_PORT: "Prometheus", GRAFANA_PORT: "Grafana"}.get(metrics_port):
        raise InputError(
            f"--metrics-port {metrics_port}: {server} itself listens there. "
            f"Give the port for the lab's metrics, such as {DEFAULT_METRICS_PORT}."
        )
    folder = ResultFolder.choose("monitoring", out)
    folder.claim()
    for name, text in prometheus_files(f"{LOOPBACK}:{metrics_port}").items():
        folder.write(f"prometheus/{name}", text)
    shipped = resources.data_root() / "grafana"
    for path in (path for name in GRAFANA_MOUNTS for path in (shipped / name).rglob("*.*")):
        folder.write(f"grafana/{path.relative_to(shipped).as_posix()}", path.read_bytes())
    for name in ("prometheus", "grafana"):
        with folder.subfolder(name) as mounted:
            make_world_readable(mounted)
    header = _HEADER.format(port=metrics_port, loopback=LOOPBACK, grafana_port=GRAFANA_PORT)
    folder.write(_COMPOSE_FILE, header + yaml.safe_dump(_compose_document(), sort_keys=False))
    folder.finalise()
    return out / _COMPOSE_FILE


def _compose_document() -> dict[str, Any]:
    prometheus_address = f"{LOOPBACK}:${{WATTLAB_PROMETHEUS_PORT:-{PROMETHEUS_PORT}}}"
    prometheus = _service(f"${{WATTLAB_PROMETHEUS_IMAGE:-{_PROMETHEUS_IMAGE}}}") | {
        "command": [
            "--config.file=/etc/prometheus/prometheus.yml",
            f"--web.listen-address={prometheus_address}",
            "--storage.tsdb.path=/prometheus",
            f"--storage.tsdb.retention.size={PROMETHEUS_RETENTION_SIZE}",
        ],
        # `z` lets a container read the files on a host with SELinux.
        "volumes": ["./prometheus:/etc/prometheus:ro,z", "prometheus-data:/prometheus"],
    }
    grafana = _service(f"${{WATTLAB_GRAFANA_IMAGE:-{GRAFANA_IMAGE}}}") | {
        "depends_on": ["prometheus"],
        "environment": {
            **GRAFANA_SETTINGS,
            "GF_SERVER_HTTP_PORT": f"${{WATTLAB_GRAFANA_PORT:-{GRAFANA_PORT}}}",
            # A password in this file would be no secret.
            "GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION": "true",
            "WATTLAB_PROMETHEUS_URL": f"http://{prometheus_address}",
        },
        "volumes": [f"./grafana/{name}:{mount}:ro,z" for name, mount in GRAFANA_MOUNTS.items()],
    }
    return {
        "services": {"prometheus": prometheus, "grafana": grafana},
        "volumes": {"prometheus-data": {}},
    }


def _service(image: str) -> dict[str, Any]:
    return {
        "image": image,
        "network_mode": "host",
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
    }
