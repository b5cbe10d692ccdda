"""Implements `wattlab up`, which deploys a lab and leaves it running."""

from dataclasses import replace

from orchestrator.control.planner import Planner
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.experiment.deployment import Deployment
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.demand import Schedule, Step
from orchestrator.model.lab import Lab
from orchestrator.monitor.prometheus_grafana import MonitoringStack, require_prometheus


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
) -> LabDir:
    """Deploy the lab under the plan for its peak traffic, with no traffic and no events.

    The metrics exporter is started only with `monitor`, `metrics_address` or `metrics_port`.
    """
    observer = observer or Observer()
    if monitor:
        require_prometheus()
    deployment = Deployment(Planner(lab_at_peak(lab)), runtime, observer, stays_up=True)
    with deferred_signals() as interruption:
        deployment.claim()
        lab_dir = deployment.lab_dir
        host_processes = HostProcesses(lab_dir.host_processes_dir)
        try:
            deployment.start(interruption)
            if monitor or metrics_address or metrics_port is not None:
                from orchestrator.experiment.metrics_exporter import start_exporter

                address_and_port = metrics_address or "127.0.0.1", metrics_port
                origin = start_exporter(
                    lab_dir, host_processes, deployment.planner, address_and_port, interruption
                )
                observer.on_serving(origin)
                lab_dir.addresses = {"page": f"{origin}/", "metrics": f"{origin}/metrics"}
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
