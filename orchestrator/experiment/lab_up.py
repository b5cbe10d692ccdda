"""Labs that stay up."""

from dataclasses import replace

from orchestrator.control.planner import Planner
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.experiment.deployment import Deployment
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.demand import Schedule, Step
from orchestrator.model.lab import Family, Lab
from orchestrator.monitor.prometheus_grafana import MonitoringStack, require_prometheus


def at_peak(lab: Lab) -> Lab:
    """The lab as it stands when it is left up: planned for its peak traffic, with no events."""
    if lab.family is not Family.FLOWS:
        # A node would work the whole schedule out again from them, and not match the host's plans.
        lab = replace(lab, shape=replace(lab.shape, arriving=None, arrivals=()))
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

    It is sampled only if it is to be monitored, or is given an address or a port for its metrics.
    """
    observer = observer or Observer()
    if monitor:
        require_prometheus()
    deployment = Deployment(Planner(at_peak(lab)), runtime, observer, standing=True)
    with deferred_signals() as interruption:
        deployment.claim()
        home, attendants = deployment.home, HostProcesses(deployment.home.attendants)
        try:
            deployment.start(interruption)
            if monitor or metrics_address or metrics_port is not None:
                from orchestrator.experiment.metrics_exporter import start_exporter

                listener = metrics_address or "127.0.0.1", metrics_port
                origin = start_exporter(
                    home, attendants, deployment.planner, listener, interruption
                )
                observer.serving(origin)
                home.addresses = {"page": f"{origin}/", "metrics": f"{origin}/metrics"}
                if monitor:
                    watchers = MonitoringStack(attendants, observer.stage)
                    watchers.start(origin, home.attendants / "data", interruption.check)
                    home.addresses |= watchers.addresses
            interruption.check()
            home.disown()
        except BaseException:
            attendants.end()
            deployment.remove()
            raise
    return home
