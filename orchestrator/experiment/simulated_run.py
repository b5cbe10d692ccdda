"""A lab played on the model alone."""

from contextlib import ExitStack
from pathlib import Path

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.experiment.observer import Observer
from orchestrator.experiment.result_writer import begin, own_versions, publish
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder
from orchestrator.results.sample import Sample
from orchestrator.results.verdict import Result, RunContext
from orchestrator.simulation import as_simulated, play


def simulate(lab: Lab, out: Path | None = None, observer: Observer | None = None) -> Result:
    """Returns what `result.json` holds. Needs no root, and no program besides Python."""
    observer = observer or Observer()
    folder = ResultFolder.choose(lab.name, out)
    planner = Planner(as_simulated(lab))
    circumstances = RunContext("simulation", own_versions())
    with deferred_signals() as interruption, ExitStack() as stack:
        recorder = begin(planner, folder, lab)
        # For when a user's strategy raises.
        stack.callback(folder.hand_over)
        for item in play(planner, recorder.offer):
            if isinstance(item, LogEntry):
                recorder.add_note(item)
                observer.noted(item)
            elif isinstance(item, Sample):
                recorder.add_sample(item)
            else:
                recorder.add_tally(item)
                observer.sampled(recorder)
                if interruption.requested:
                    circumstances.interrupted = True
                    break
        stack.pop_all()
        return publish(recorder, circumstances)
