"""Chooses one emulation scale for all runs of a sweep.

Queueing delay and packet counts depend on the scale, and a lab's default scale depends on its
traffic. If each run used its own, the plots would show that dependence instead of the network.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from orchestrator.model.demand import total_bps
from orchestrator.model.lab import Lab
from orchestrator.simulation import lab_for_simulation
from orchestrator.sweeps.grid import Grid, Point, SweepCase, describe_runs
from orchestrator.units import format_count

_MIN_PACKETS = 1000
"""Fewer cannot show a loss of 0.1%, and leave under ten packets above the 99th percentile."""
_MAX_OVERLOAD = 1.5
"""The factor by which a live run's scale may exceed its default, which leaves some CPU to spare."""


def shared_scale(
    cases: Sequence[SweepCase], saved_scale: float | None, is_stored: Callable[[Lab], bool]
) -> float | None:
    """Choose the scale for the runs that set none, or return None if there are no such runs.

    A resumed sweep keeps `saved_scale` if any of these runs is stored at that scale. Otherwise the
    choice is the lowest of the runs' default scales, at which one machine can carry every run.
    """
    labs = [lab for _, lab in _labs_with_default_scale(cases)]
    if saved_scale and any(is_stored(with_scale(lab, saved_scale)) for lab in labs):
        return saved_scale
    return min((lab.emulation.scale for lab in labs), default=None)


def with_scale(lab: Lab, scale: float) -> Lab:
    return replace(lab, emulation=replace(lab.emulation, scale=scale))


def scale_warnings(
    grid: Grid, cases: Sequence[SweepCase], scale: float, *, live: bool
) -> list[str]:
    """Warn of runs that the shared scale leaves too few packets, or too many for a live lab."""
    low_packet_counts: list[float] = []
    sparse_points: list[Point] = []
    overload_factors: list[float] = []
    overloaded_points: list[Point] = []
    for point, lab in _labs_with_default_scale(cases):
        default_scale = lab.emulation.scale
        scaled_lab = with_scale(lab, scale)
        if not live:
            scaled_lab = lab_for_simulation(scaled_lab)
        if scale < default_scale:
            packet_count = _expected_packets(scaled_lab)
            if packet_count < _MIN_PACKETS:
                low_packet_counts.append(packet_count)
                sparse_points.append(point)
        if live and scale > _MAX_OVERLOAD * default_scale:
            overload_factors.append(scale / default_scale)
            overloaded_points.append(point)

    warnings = []
    if sparse_points:
        warnings.append(
            f"{describe_runs(grid.keys, sparse_points)} send as few as "
            f"{format_count(min(low_packet_counts))} packets at the sweep's scale of {scale:g}, "
            "too few to measure loss and delay. Raise `duration`, or sweep them in a folder of "
            "their own."
        )
    if overloaded_points:
        warnings.append(
            f"{describe_runs(grid.keys, overloaded_points)} send up to "
            f"{max(overload_factors):.1f} times their default packet rate at the scale of "
            f"{scale:g} that this sweep began with. If they come out invalid, give --out a new "
            "folder."
        )
    return warnings


def _labs_with_default_scale(cases: Sequence[SweepCase]) -> list[tuple[Point, Lab]]:
    return [
        (case.point, case.lab)
        for case in cases
        if isinstance(case.lab, Lab) and not case.has_explicit_scale
    ]


def _expected_packets(lab: Lab) -> float:
    """Estimate how many packets the lab's declared traffic sends over the whole run."""
    if replay := lab.shape.replay:
        return replay.packets_per_s * lab.emulation.scale * lab.duration_s
    steps = [step for step in lab.schedule.steps if step.start_s < lab.duration_s]
    ends_s = [step.start_s for step in steps[1:]] + [lab.duration_s]
    return sum(
        lab.emulation.packets_per_s(total_bps(step.demands)) * (end_s - step.start_s)
        for step, end_s in zip(steps, ends_s, strict=False)
    )
