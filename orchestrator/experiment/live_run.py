"""Implements `wattlab run`: deploys a lab, measures it, removes it, and gives the verdict."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from orchestrator.control.planner import Planner
from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.errors import HostError
from orchestrator.experiment.deployment import Deployment
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.result_writer import (
    finish_recording,
    start_recording,
    wattlab_versions,
)
from orchestrator.experiment.run_loop import RunLoop
from orchestrator.experiment.signals import deferred_signals
from orchestrator.labfile import stored_lab_files
from orchestrator.model.lab import Lab
from orchestrator.monitor.http_server import MetricsServer, listen
from orchestrator.monitor.prometheus_grafana import MonitoringStack, require_prometheus
from orchestrator.report.live_page import LivePage
from orchestrator.results.folder import ResultFolder
from orchestrator.results.schema import Result
from orchestrator.results.validity import LiveEvidence
from orchestrator.results.verdict import RunContext
from orchestrator.units import format_duration, pluralise


def run(
    lab: Lab,
    out: Path | None = None,
    observer: Observer | None = None,
    *,
    runtime: str = "auto",
    metrics_address: str = "127.0.0.1",
    metrics_port: int | None = None,
    monitor: bool = False,
) -> Result:
    """Run a lab on real routers and switches, and return the contents of `result.json`.

    `WattlabError` is raised only before anything is deployed. After that, an error or Ctrl-C gives
    an `invalid` or `interrupted` result, with all that was measured.
    """
    observer = observer or Observer()
    folder = ResultFolder.choose(lab.name, out)
    if monitor:
        require_prometheus()
    planner = Planner(lab)
    deployment = Deployment(planner, runtime, observer)
    problems: list[str] = []
    evidence = LiveEvidence()
    with deferred_signals() as interruption:
        with ExitStack() as stack:

            def add_cleanup(step: Callable[[], None], description: str, hint: str = "") -> None:
                """Register a clean-up step. The steps run in reverse order."""
                stack.callback(_record_errors(problems, description, hint)(step))

            deployment.claim()
            add_cleanup(deployment.remove, "The lab could not be removed", "Run `wattlab clean`.")
            server = listen(MetricsServer, metrics_address, metrics_port)
            add_cleanup(partial(_close_server, server), "The metrics endpoint failed")
            context = RunContext(
                runtime=deployment.runtime.name,
                versions=wattlab_versions(),
                problems=problems,
                propagation_emulated=deployment.has_netem,
                live=evidence,
            )
            recorder = start_recording(planner, folder, runtime=context.runtime)
            if warning := deployment.ecmp_hash.polarisation_warning(lab.network):
                recorder.warnings["ecmp_hash"] = warning
            add_cleanup(partial(deployment.save_logs, folder), "The logs could not be saved")
            page = LivePage(recorder, context.runtime)
            server.attach_run(recorder, context.runtime, page.pages)
            add_cleanup(page.finish, "The live page failed")
            try:
                with _record_errors(problems, "The run could not go on"):
                    if monitor:
                        data_dir = stack.enter_context(folder.subfolder("prometheus"))
                        monitoring = MonitoringStack(
                            HostProcesses(deployment.lab_dir.host_processes_dir), observer.on_stage
                        )
                        add_cleanup(
                            monitoring.finish, "Prometheus and Grafana could not be stopped"
                        )
                        monitoring.start(server.origin, data_dir, interruption.check)
                    deployment.start(interruption)
                    duration = format_duration(lab.duration_s)
                    flows = pluralise(len(recorder.offered_load.flows), "flow")
                    observer.on_stage(f"Playing {flows} for {duration}")
                    observer.on_serving(server.origin)
                    RunLoop(deployment, recorder, observer, evidence).run(interruption)
            except KeyboardInterrupt:
                context.interrupted = True
            context.versions |= deployment.versions
            observer.on_stage("Removing the lab")
        if recorder.lab is not lab:
            # Events were injected. Store them, so that the file repeats this run.
            folder.write("lab.yml", stored_lab_files(recorder.lab)["lab.yml"])
        return finish_recording(recorder, context)


@contextmanager
def _record_errors(problems: list[str], description: str, hint: str = "") -> Iterator[None]:
    """Catch an error and add it to `problems`: the run is then invalid, but keeps its totals."""
    try:
        yield
    except HostError as error:
        problems.append(f"{description}: {error} {hint}" if hint else str(error))
    except OSError as error:
        problems.append(f"{description}: {error}. {hint}".strip())
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"
        problems.append(f"{description}: {cause}. {hint}".strip())


def _close_server(server: MetricsServer) -> None:
    """Stop the metrics server, and raise the error that it met while serving, if any."""
    server.close()
    if server.first_error:
        raise server.first_error
