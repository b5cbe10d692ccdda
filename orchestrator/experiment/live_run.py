"""A lab run on real routers and switches: deploy, measure, judge, remove."""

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
from orchestrator.experiment.result_writer import begin, own_versions, publish
from orchestrator.experiment.run_loop import RunLoop
from orchestrator.experiment.signals import deferred_signals
from orchestrator.labfile import dump_lab
from orchestrator.model.lab import Lab
from orchestrator.monitor.http_server import MetricsServer, listen
from orchestrator.monitor.prometheus_grafana import MonitoringStack, require_prometheus
from orchestrator.report.live_page import LivePage
from orchestrator.results.folder import ResultFolder
from orchestrator.results.validity import LiveEvidence
from orchestrator.results.verdict import Result, RunContext
from orchestrator.units import format_duration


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
    """Returns what `result.json` holds.

    Raises `WattlabError` only before anything is deployed. From then on, a failure or Ctrl-C
    gives a result with that verdict and with all that was measured.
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

            def at_end(step: Callable[[], None], what: str, hint: str = "") -> None:
                stack.callback(_as_problem(problems, what, hint)(step))

            deployment.claim()
            at_end(deployment.remove, "The lab could not be removed", "Run `wattlab clean`.")
            endpoint = listen(MetricsServer, metrics_address, metrics_port)
            at_end(partial(_close, endpoint), "The metrics endpoint failed")
            circumstances = RunContext(
                deployment.runtime.name,
                own_versions(),
                problems,
                propagation_emulated=deployment.has_netem,
                live=evidence,
            )
            recorder = begin(planner, folder, runtime=circumstances.runtime)
            at_end(partial(deployment.save_logs, folder), "The logs could not be saved")
            page = LivePage(recorder, circumstances.runtime)
            endpoint.show(recorder, circumstances.runtime, page.pages)
            at_end(page.finish, "The live page failed")
            try:
                with _as_problem(problems, "The run could not go on"):
                    if monitor:
                        data = stack.enter_context(folder.subfolder("prometheus"))
                        watchers = MonitoringStack(
                            HostProcesses(deployment.home.attendants), observer.stage
                        )
                        at_end(watchers.finish, "The monitor could not be ended")
                        watchers.start(endpoint.origin, data, interruption.check)
                    deployment.start(interruption)
                    length, flows = format_duration(lab.duration_s), len(recorder.offer.flows)
                    observer.stage(f"Playing {flows} flows for {length}")
                    observer.serving(endpoint.origin)
                    RunLoop(deployment, recorder, observer, evidence).play(interruption)
            except KeyboardInterrupt:
                circumstances.interrupted = True
            circumstances.versions |= deployment.versions
            observer.stage("Removing the lab")
        if recorder.lab is not lab:
            folder.write("lab.yml", dump_lab(recorder.lab))
        return publish(recorder, circumstances)


@contextmanager
def _as_problem(problems: list[str], what: str, hint: str = "") -> Iterator[None]:
    """An error makes the run invalid, and does not cost its totals."""
    try:
        yield
    except HostError as error:
        problems.append(f"{what}: {error} {hint}" if hint else str(error))
    except OSError as error:
        problems.append(f"{what}: {error}. {hint}".strip())
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({Path(place.filename).name}:{place.lineno})"
        problems.append(f"{what}: {cause}. {hint}".strip())


def _close(endpoint: MetricsServer) -> None:
    endpoint.close()
    if endpoint.failure:
        raise endpoint.failure
