"""Implements `wattlab up`, which deploys a lab and leaves it running."""

import secrets
from dataclasses import replace

from orchestrator.control.planner import Planner
from orchestrator.deploy.blueprint import RunMode
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.experiment.deployment import Deployment
from orchestrator.experiment.lab_server import start_server
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.playing_lab import PLAYER, console_address
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.demand import Schedule, Step
from orchestrator.model.lab import Lab
from orchestrator.model.playback import looped
from orchestrator.monitor.prometheus_grafana import MonitoringStack, require_prometheus
from orchestrator.units import pluralise

_TOKEN_BYTES = 16
_EXPORTER = "sampler", "orchestrator.experiment.metrics_exporter"
_PLAYER = PLAYER, "orchestrator.experiment.player"
"""The name of a host process, and the module that it runs."""


def lab_at_peak(lab: Lab) -> Lab:
    """Return the lab as `up` and `export` deploy it: at its peak traffic, and with no events."""
    if not lab.routes_each_flow:
        # A node would rebuild the whole schedule from the arrivals, and plan unlike the host.
        lab = replace(lab, shape=replace(lab.shape, arrival_process=None, arrivals=()))
    return replace(lab, schedule=Schedule((Step(0.0, lab.schedule.peak),)), events=())


def up(
    lab: Lab,
    observer: Observer | None = None,
    *,
    runtime: str = "auto",
    metrics_address: str | None = None,
    metrics_port: int | None = None,
    monitor: bool = False,
    play: bool = False,
) -> LabDir:
    """Deploy the lab under the plan for its peak traffic, with no traffic and no events.

    The metrics exporter is started only with `monitor`, `metrics_address` or `metrics_port`.
    With `play`, a player takes its place, and sends the lab's traffic round and round.
    """
    observer = observer or Observer()
    if monitor:
        require_prometheus()
    if play and lab.events:
        events = pluralise(len(lab.events), "event")
        observer.on_stage(f"Leaving out the lab file's {events}: in a playing lab, you inject them")
    planner = Planner(looped(lab) if play else lab_at_peak(lab))
    deployment = Deployment(planner, runtime, observer, mode=RunMode.PLAY if play else RunMode.UP)
    with deferred_signals() as interruption:
        deployment.claim()
        lab_dir = deployment.lab_dir
        host_processes = HostProcesses(lab_dir.host_processes_dir)
        try:
            deployment.start(interruption)
            if play or monitor or metrics_address or metrics_port is not None:
                token = secrets.token_urlsafe(_TOKEN_BYTES)
                orders = {
                    "listener": (metrics_address or "127.0.0.1", metrics_port),
                    "prepared": planner.export_precomputed(),
                    "token": token if play else None,
                }
                name, module = _PLAYER if play else _EXPORTER
                origin = start_server(lab_dir, host_processes, name, module, orders, interruption)
                observer.on_serving(origin)
                lab_dir.addresses = {"page": f"{origin}/", "metrics": f"{origin}/metrics"}
                if play:
                    lab_dir.addresses["console"] = console_address(origin, token)
                if monitor:
                    monitoring = MonitoringStack(host_processes, observer.on_stage)
                    monitoring.start(
                        origin, lab_dir.host_processes_dir / "data", interruption.check
                    )
                    lab_dir.addresses |= monitoring.addresses
            interruption.check()
            lab_dir.disown()
        except BaseException:
            host_processes.stop_all()
            deployment.remove()
            raise
    return lab_dir
