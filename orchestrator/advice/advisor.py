"""Goes from a lab to the folder that `wattlab advise` writes, within a time limit."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from orchestrator.advice.changes import ChangePlanner
from orchestrator.advice.commands import CommandWriter
from orchestrator.advice.document import Advice, Json, advice_document, link_rows, overload_rows
from orchestrator.advice.evidence import planned_worst_cases, replay_held_out
from orchestrator.advice.history import SLOTS, DayProfile, TrafficHistory, split_history
from orchestrator.advice.options import AdviceOptions, lab_to_advise
from orchestrator.advice.page import advice_html
from orchestrator.advice.rehearsal import build_rehearsal
from orchestrator.advice.savings import (
    SMALL_SAVING,
    daily_power,
    reasons_for_small_saving,
    year_figures,
)
from orchestrator.advice.utilisation import FailureModel
from orchestrator.advice.warnings import collect_warnings
from orchestrator.advice.windows import WindowPlanner
from orchestrator.errors import InputError
from orchestrator.labfile.dump import dump_lab
from orchestrator.model.demand import Schedule
from orchestrator.model.lab import Lab
from orchestrator.results.folder import ResultFolder
from orchestrator.strategies.base import Deadline
from orchestrator.strategies.guarded.options import GuardedOptions
from orchestrator.strategies.guarded.routers.planner import RouterPlanner
from orchestrator.units import format_duration, pluralise

_TESTING_SHARE = 0.2
_MIN_TESTING_S = 2.0
_PLANNING_SHARE = 0.5
"""The share of the spare time that planning gets. The steps and the files need the rest."""


def advise(
    lab: Lab | str | Path,
    out: Path | None,
    options: AdviceOptions,
    overrides: Sequence[str] = (),
    progress: Callable[[str], None] = lambda text: None,
) -> Json:
    """Make the schedule, test it, write its folder, and return the contents of `advice.json`."""
    started_s = time.monotonic()
    progress("Reading the lab")
    lab = lab_to_advise(lab, overrides, options)
    assert isinstance(lab.strategy_options, GuardedOptions)
    limit_s = lab.strategy_options.time_limit
    deadline = Deadline(started_s + limit_s - time.monotonic())
    # Whatever can be refused is refused before the search.
    folder = ResultFolder.choose(f"{lab.name}-advice", out)
    writer = CommandWriter(lab, options.template)
    history = split_history(lab, options.held_out)
    change_planner = ChangePlanner(lab)
    folder.claim()
    try:
        advice = _work_out(lab, options, history, change_planner, deadline, progress)
        progress("Writing the commands, the rehearsal and the report")
        for changes in advice.day:
            for name, text in writer.files(changes):
                folder.write(name, text)
        warnings = collect_warnings(advice, change_planner.may_loop, writer.unnamed)
        document = advice_document(advice, warnings)
        folder.write("rehearsal.yml", dump_lab(advice.rehearsal.lab))
        folder.append_rows("links.csv", link_rows(document))
        folder.append_rows("overloads.csv", overload_rows(advice.test))
        folder.write("report.html", advice_html(advice, document))
        elapsed_s = time.monotonic() - started_s
        if elapsed_s > limit_s and not lab.strategy_options.work_budget:
            warnings.append(
                f"This took {format_duration(round(elapsed_s, 1))}, since reading and testing are "
                f"never cut short. The search had little of its {format_duration(limit_s)}: raise "
                "--time-limit."
            )
        document |= {"time_limit_s": limit_s, "elapsed_s": elapsed_s, "folder": str(folder.path)}
        folder.write_json("advice.json", document)
    finally:
        folder.finalise()
    return document


def _work_out(
    lab: Lab,
    options: AdviceOptions,
    history: TrafficHistory,
    change_planner: ChangePlanner,
    deadline: Deadline,
    progress: Callable[[str], None],
) -> Advice:
    progress(f"Finding the peaks in {pluralise(len(history.earlier), 'interval')}")
    profile = DayProfile(lab.network, history.earlier, options.margin)
    if not profile.has_traffic:
        raise InputError(
            f"{lab.name}: the earlier part of the history has no traffic to plan from. "
            "Give a longer series in `traffic.profile`, or lower --held-out."
        )
    progress("Loading the routing code, which is compiled at its first use")
    RouterPlanner.load_kernels()
    # The planner's lab has no traffic, so it cannot see the later part.
    planner = WindowPlanner(replace(lab, schedule=Schedule(())), profile)
    model = FailureModel(lab.network, planner.limits)

    testing_s = _testing_time_s(model, profile, history)
    batch = math.ceil(testing_s / max(_MIN_TESTING_S, _TESTING_SHARE * deadline.remaining_s)) or 1
    spare_s = deadline.remaining_s - testing_s / batch
    planning = Deadline(_PLANNING_SHARE * spare_s)
    progress(f"Planning the day, for up to {max(1, planning.remaining_s):.0f} s")
    windows = planner.plan(options.windows, planning)
    progress(f"Verifying {pluralise(len(windows), 'window')}, and ordering their steps")
    for window in windows:
        planner.verify(window)
    day = change_planner.plan_day(windows)

    if history.later:
        progress(f"Trying every failure in {pluralise(len(history.later), 'held-out interval')}")
    test = replay_held_out(model, day, history.later, batch)
    power = daily_power(lab, model, profile, day)
    year = year_figures(power, options)
    is_small = (year["saved"] or 0) < SMALL_SAVING
    before, after = planned_worst_cases(model, profile, windows)
    return Advice(
        lab=lab,
        options=options,
        limits=planner.limits,
        history=history,
        profile=profile,
        model=model,
        day=day,
        power=power,
        year=year,
        reasons=reasons_for_small_saving(lab, planner, windows) if is_small else [],
        before=before,
        after=after,
        test=test,
        rehearsal=build_rehearsal(lab, model, day, [*history.earlier, *history.later]),
    )


def _testing_time_s(model: FailureModel, profile: DayProfile, history: TrafficHistory) -> float:
    """Estimate how long the held-out test will take, from one routing of every failure."""
    state, rates = model.state(frozenset()), profile.planned_rates(range(SLOTS))
    started_s = time.monotonic()
    state.utilisations(rates)
    matrices = len({id(interval.step.matrix) for interval in history.later})
    return 2 * matrices * (time.monotonic() - started_s)
