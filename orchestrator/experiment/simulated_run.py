"""Implements `wattlab simulate`, which runs a lab on a model of the network."""

from contextlib import ExitStack
from pathlib import Path

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.result_writer import (
    finish_recording,
    start_recording,
    wattlab_versions,
)
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder
from orchestrator.results.sample import Sample
from orchestrator.results.schema import Result
from orchestrator.results.verdict import RunContext
from orchestrator.simulation import lab_for_simulation, run_simulation


def simulate(lab: Lab, out: Path | None = None, observer: Observer | None = None) -> Result:
    """Simulate a lab, and return the contents of `result.json`. This needs only Python, no root."""
    observer = observer or Observer()
    folder = ResultFolder.choose(lab.name, out)
    planner = Planner(lab_for_simulation(lab))
    context = RunContext("simulation", wattlab_versions())
    with deferred_signals() as interruption, ExitStack() as stack:
        recorder = start_recording(planner, folder, lab)
        # Finish with the folder even if a user's strategy raises.
        stack.callback(folder.finalise)
        for item in run_simulation(planner, recorder.offered_load, lambda: interruption.requested):
            if isinstance(item, LogEntry):
                recorder.add_log_entry(item)
                observer.on_log_entry(item)
            elif isinstance(item, Sample):
                recorder.add_sample(item)
            else:
                recorder.add_flow_stats(item)
                observer.on_sample(recorder)
                if interruption.requested:
                    context.interrupted = True
                    break
        stack.pop_all()
        return finish_recording(recorder, context)
