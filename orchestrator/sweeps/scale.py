"""One emulation scale for all runs of a sweep.

Queueing delay and packet counts depend on the scale, and a lab's automatic scale depends on its
traffic. Runs at their own scales would plot that dependence instead of the network.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from orchestrator.model.demand import total_bps
from orchestrator.model.lab import Lab
from orchestrator.simulation import as_simulated
from orchestrator.sweeps.grid import Grid, Point, SweepCase, name_runs
from orchestrator.units import format_count

MIN_PACKETS = 1000
"""Fewer cannot show a loss of 0.1%, and leave under ten packets above the 99th percentile."""
MAX_OVERLOAD = 1.5
"""How far a live run's scale may exceed its automatic one, which leaves some CPU to spare."""


def shared_scale(
    cases: Sequence[SweepCase], earlier: float | None, is_stored: Callable[[Lab], bool]
) -> float | None:
    """The `earlier` scale if any of these runs was made at it, and else the lowest automatic one,
    at which a machine carries every run. None if each run states its own.
    """
    labs = [lab for _, lab in _automatic(cases)]
    if earlier and any(is_stored(at_scale(lab, earlier)) for lab in labs):
        return earlier
    return min((lab.emulation.scale for lab in labs), default=None)


def at_scale(lab: Lab, scale: float) -> Lab:
    return replace(lab, emulation=replace(lab.emulation, scale=scale))


def scale_warnings(
    grid: Grid, cases: Sequence[SweepCase], scale: float, *, live: bool
) -> list[str]:
    """About the runs that the shared scale suits badly."""
    sparse: list[tuple[float, Point]] = []
    overloaded: list[tuple[float, Point]] = []
    for point, lab in _automatic(cases):
        played = at_scale(lab, scale) if live else as_simulated(at_scale(lab, scale))
        if scale < lab.emulation.scale and (packets := _packets(played)) < MIN_PACKETS:
            sparse.append((packets, point))
        if live and scale > MAX_OVERLOAD * lab.emulation.scale:
            overloaded.append((scale / lab.emulation.scale, point))

    warnings = []
    if sparse:
        warnings.append(
            f"{name_runs(grid.keys, (point for _, point in sparse))} send as few as "
            f"{format_count(min(sparse)[0])} packets at the sweep's scale of {scale:g}, too few to "
            "measure loss and delay. Raise `duration`, or sweep them in a folder of their own."
        )
    if overloaded:
        warnings.append(
            f"{name_runs(grid.keys, (point for _, point in overloaded))} send up to "
            f"{max(overloaded)[0]:.1f} times their usual packet rate at the scale of {scale:g} "
            "that this sweep began with. If they come out invalid, give --out a new folder."
        )
    return warnings


def _automatic(cases: Sequence[SweepCase]) -> list[tuple[Point, Lab]]:
    return [(c.point, c.lab) for c in cases if isinstance(c.lab, Lab) and not c.states_scale]


def _packets(lab: Lab) -> float:
    """Of the declared traffic, over the whole run."""
    if replay := lab.shape.replay:
        return replay.packets_per_s * lab.emulation.scale * lab.duration_s
    steps = [step for step in lab.schedule.steps if step.start_s < lab.duration_s]
    ends_s = [*(step.start_s for step in steps[1:]), lab.duration_s]
    return sum(
        lab.emulation.packets_per_s(total_bps(step.demands)) * (end_s - step.start_s)
        for step, end_s in zip(steps, ends_s, strict=False)
    )
