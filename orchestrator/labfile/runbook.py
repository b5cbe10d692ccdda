"""Turns the options of the strategy `runbook` into its changes."""

from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.lab import Lab
from orchestrator.model.runbook import RunbookChange
from orchestrator.strategies.runbook import RunbookOptions, read_step
from orchestrator.units import format_duration


def build_runbook(locations: ValueLocations, lab: Lab) -> tuple[RunbookChange, ...] | None:
    """Return the lab's changes, or None if it has another strategy."""
    options = lab.strategy_options
    if not isinstance(options, RunbookOptions):
        return None
    if lab.bundles.assigns_flows or (lab.network.lags and not lab.bundles.sleeps_members):
        problem = "under `runbook`, only its steps sleep members. Remove this key."
        raise locations.error(("strategy", "bundles"), problem)
    changes: list[RunbookChange] = []
    for index, entry in enumerate(options.changes):
        key = ("strategy", "changes", index)
        if entry.at >= lab.duration_s:
            end = format_duration(lab.duration_s)
            raise locations.error((*key, "at"), f"the run ends at {end}. Lengthen `duration`.")
        if changes and entry.at < changes[-1].at_s:
            raise locations.error((*key, "at"), "it is before the change above. Swap them.")
        steps = []
        for number, step in enumerate(entry.steps):
            with locations.errors_at((*key, "steps", number)):
                steps.append(read_step(lab.network, step))
        changes.append(RunbookChange(entry.at, entry.name, tuple(steps)))
    return tuple(changes)
