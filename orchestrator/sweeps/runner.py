"""Checks every run of a grid, carries out those that are missing, and sums all up."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from orchestrator.deploy.runtimes import check_runtime_name
from orchestrator.errors import InputError, NoPlanError, suggest
from orchestrator.experiment.signals import deferred_signals
from orchestrator.model.expectation import FIGURES
from orchestrator.sweeps.grid import Grid, Point, load_cases, profile_warnings
from orchestrator.sweeps.job import SweepJob, no_plan
from orchestrator.sweeps.scale import at_scale, scale_warnings, shared_scale
from orchestrator.sweeps.store import SweepFolder
from orchestrator.sweeps.summary import Sweep, SweepRun, summarise
from orchestrator.sweeps.tables_and_plots import write_files
from orchestrator.sweeps.workers import Workers, dask_workers, local_workers

USUAL_FIGURES = ("power_saved", "loss", "delay_p50")
_HEED_S = 0.2

Tell = Callable[[str], None]


@dataclass(frozen=True)
class _Entry:
    point: Point
    seed: int | None
    key: str = ""
    refusal: NoPlanError | None = None
    """A lab that cannot even be given its controllers has no key."""


def run_sweep(
    grid: Grid,
    out: Path | None = None,
    *,
    figures: Sequence[str] = (),
    runtime: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    tell: Tell = lambda _: None,
) -> Sweep:
    """Simulates, unless a runtime is named. After Ctrl-C the summary is of the runs that ended."""
    _check_options(figures, runtime, jobs, scheduler)
    store = SweepFolder(out or Path("results", f"{Path(grid.lab).stem}-sweep"))
    cases = load_cases(grid)
    # Each file is read once, so that an edit during the sweep cannot part a run from its key.
    job_of = partial(SweepJob.of, runtime=runtime, read=cache(Path.read_bytes))
    scale = shared_scale(cases, store.scale(), lambda lab: store.has(job_of(lab).key))
    warnings = profile_warnings(grid, cases)
    warnings += scale_warnings(grid, cases, scale, live=bool(runtime)) if scale else []

    entries: list[_Entry] = []
    missing: dict[str, tuple[_Entry, SweepJob]] = {}
    for case in cases:
        if isinstance(case.lab, NoPlanError):
            entries.append(_Entry(case.point, case.seed, refusal=case.lab))
            continue
        job = job_of(at_scale(case.lab, scale) if scale and not case.states_scale else case.lab)
        entries.append(entry := _Entry(case.point, case.seed, job.key))
        if not store.is_done(entry.key):
            missing.setdefault(entry.key, (entry, job))

    distinct = len({entry.key for entry in entries if entry.key})
    tell(f"Runs to make: {len(missing)}. Already in {store.path}: {distinct - len(missing)}")
    if runtime and missing:
        # Live runs take long, so the user should not learn of these only at the end.
        for warning in warnings:
            tell(warning)
    count = max(1, min(len(missing), jobs or (1 if runtime else _processors())))
    where = dask_workers(scheduler, live=bool(runtime)) if scheduler else local_workers(count)
    try:
        with where as workers:
            store.create()
            if scale:
                store.keep_scale(scale)
            interrupted = _work_off(list(missing.values()), workers, store, tell)
        runs = [_run_of(entry, store) for entry in entries]
        sweep = summarise(grid, runs, figures or USUAL_FIGURES, store.path, interrupted)
        sweep = replace(sweep, scale=scale, warnings=tuple(warnings))
        write_files(sweep, runs, store.folder)
    finally:
        store.folder.hand_over()
    return sweep


def _check_options(
    figures: Sequence[str], runtime: str | None, jobs: int | None, scheduler: str | None
) -> None:
    for name in figures:
        if name not in FIGURES:
            raise InputError(f"--figure {name}: unknown. {suggest(name, FIGURES)}")
    check_runtime_name(runtime or "auto")
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("--jobs counts local processes. Give 1 or more, and no --scheduler.")


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work_off(
    waiting: list[tuple[_Entry, SweepJob]], workers: Workers, store: SweepFolder, tell: Tell
) -> bool:
    """Returns whether it was interrupted."""
    under_way: dict[Future[bytes], _Entry] = {}
    total, done, was_empty = len(waiting), 0, False
    with deferred_signals() as interruption:
        while under_way or waiting:
            if interruption.requested and not (under_way and workers.hear_interrupts):
                break
            room = 0 if interruption.requested else workers.room()
            if not (room or was_empty or interruption.requested):
                tell("The cluster has no worker. Waiting for one")
            was_empty = not room
            while waiting and len(under_way) < room:
                entry, job = waiting.pop(0)
                under_way[workers.submit(job)] = entry
            if not under_way:
                time.sleep(_HEED_S)
            ended = wait(under_way, _HEED_S, FIRST_COMPLETED).done
            # Failures come last, so that what has ended beside one is kept.
            for future in sorted(ended, key=lambda f: f.cancelled() or f.exception() is not None):
                entry, done = under_way.pop(future), done + 1
                verdict = store.keep(entry.key, future.result())["verdict"]
                interruption.requested |= verdict == "interrupted" and workers.hear_interrupts
                tell(
                    f"{done}/{total}  {', '.join([*entry.point, f'seed {entry.seed}'])}: {verdict}"
                )
        return interruption.requested


def _run_of(entry: _Entry, store: SweepFolder) -> SweepRun:
    if entry.refusal:
        return SweepRun.of(entry.point, entry.seed, no_plan(entry.refusal), None)
    return SweepRun.of(entry.point, entry.seed, store.result(entry.key), store.folder_of(entry.key))
