"""Runs a sweep: validates every run, executes those without a result, and writes the summary."""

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
from orchestrator.sweeps.grid import Grid, Point, ecmp_warnings, load_cases, profile_warnings
from orchestrator.sweeps.job import SweepJob, no_plan_result
from orchestrator.sweeps.scale import scale_warnings, shared_scale, with_scale
from orchestrator.sweeps.store import SweepFolder
from orchestrator.sweeps.summary import Sweep, SweepRun, summarise
from orchestrator.sweeps.tables_and_plots import write_summary_files
from orchestrator.sweeps.workers import Workers, dask_workers, local_workers

_DEFAULT_FIGURES = ("power_saved", "loss", "delay_p50")
_POLL_INTERVAL_S = 0.2
"""How often a waiting sweep checks for Ctrl-C and for new workers."""

_Log = Callable[[str], None]
"""Shows the user a line of progress."""


@dataclass(frozen=True)
class _PlannedRun:
    """One run of the grid, and where its result comes from."""

    point: Point
    seed: int | None
    key: str = ""
    """The job's key, under which its result is stored. It is empty if there is a `load_error`."""
    load_error: NoPlanError | None = None
    """Why the strategy could not place its switches or controllers. Such a run has no job."""


def run_sweep(
    grid: Grid,
    out: Path | None = None,
    *,
    figures: Sequence[str] = (),
    runtime: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    log: _Log = lambda _: None,
) -> Sweep:
    """Execute the runs of the grid that the folder `out` lacks, and summarise all of them.

    The runs are simulated, unless a runtime is named. After Ctrl-C, the summary covers the runs
    that finished.
    """
    _check_options(figures, runtime, jobs, scheduler)
    live = bool(runtime)
    store = SweepFolder(out or Path("results", f"{Path(grid.lab).stem}-sweep"))
    cases = load_cases(grid)
    # Each file is read once, so that an edit during the sweep cannot change a run under its key.
    make_job = partial(SweepJob.from_lab, runtime=runtime, read=cache(Path.read_bytes))
    scale = shared_scale(cases, store.read_scale(), lambda lab: store.has_run(make_job(lab).key))
    warnings = profile_warnings(grid, cases) + ecmp_warnings(cases)
    if scale:
        warnings += scale_warnings(grid, cases, scale, live=live)

    planned_runs: list[_PlannedRun] = []
    missing: dict[str, tuple[_PlannedRun, SweepJob]] = {}
    for case in cases:
        if isinstance(case.lab, NoPlanError):
            planned_runs.append(_PlannedRun(case.point, case.seed, load_error=case.lab))
            continue
        lab = with_scale(case.lab, scale) if scale and not case.has_explicit_scale else case.lab
        job = make_job(lab)
        planned = _PlannedRun(case.point, case.seed, job.key)
        planned_runs.append(planned)
        if not store.is_done(planned.key):
            missing.setdefault(planned.key, (planned, job))

    job_count = len({planned.key for planned in planned_runs if planned.key})
    log(f"Runs to make: {len(missing)}. Already in {store.path}: {job_count - len(missing)}")
    if live and missing:
        # Live runs take long, so the user should not learn of these only at the end.
        for warning in warnings:
            log(warning)

    if scheduler:
        pool = dask_workers(scheduler, live=live)
    else:
        default_processes = 1 if live else _cpu_count()
        max_processes = jobs or default_processes
        pool = local_workers(max(1, min(len(missing), max_processes)))
    try:
        with pool as workers:
            store.create()
            if scale:
                store.save_scale(scale)
            interrupted = _run_jobs(list(missing.values()), workers, store, log)
        runs = [_read_run(planned, store) for planned in planned_runs]
        sweep = summarise(grid, runs, figures or _DEFAULT_FIGURES, store.path, interrupted)
        sweep = replace(sweep, scale=scale, warnings=tuple(warnings))
        write_summary_files(sweep, runs, store.folder)
    finally:
        store.folder.finalise()
    return sweep


def _check_options(
    figures: Sequence[str], runtime: str | None, jobs: int | None, scheduler: str | None
) -> None:
    for name in figures:
        if name not in FIGURES:
            raise InputError(f"--figure {name}: unknown. {suggest(name, FIGURES)}")
    check_runtime_name(runtime or "auto")
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError(
            "--jobs is the number of local processes. It must be 1 or more, and cannot be "
            "combined with --scheduler."
        )


def _cpu_count() -> int:
    """Count the CPUs that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_jobs(
    queue: list[tuple[_PlannedRun, SweepJob]],
    workers: Workers,
    store: SweepFolder,
    log: _Log,
) -> bool:
    """Execute the queued jobs, store each result, and return whether the sweep was interrupted."""
    running: dict[Future[bytes], _PlannedRun] = {}
    total = len(queue)
    finished_count = 0
    had_slots = True
    with deferred_signals() as interruption:
        while running or queue:
            if interruption.requested and not (running and workers.stop_on_interrupt):
                break
            slots = 0 if interruption.requested else workers.count_slots()
            if slots == 0 and had_slots and not interruption.requested:
                log("The cluster has no worker. Waiting for one")
            had_slots = slots > 0
            while queue and len(running) < slots:
                planned, job = queue.pop(0)
                running[workers.submit(job)] = planned
            if not running:
                time.sleep(_POLL_INTERVAL_S)
            finished = wait(running, _POLL_INTERVAL_S, FIRST_COMPLETED).done
            # A failed job raises, so the results that arrived with it are stored first.
            for future in sorted(finished, key=_has_failed):
                planned = running.pop(future)
                finished_count += 1
                verdict = store.save_run(planned.key, future.result())["verdict"]
                if verdict == "interrupted" and workers.stop_on_interrupt:
                    interruption.requested = True
                label = ", ".join([*planned.point, f"seed {planned.seed}"])
                log(f"{finished_count}/{total}  {label}: {verdict}")
        return interruption.requested


def _has_failed(future: Future[bytes]) -> bool:
    return future.cancelled() or future.exception() is not None


def _read_run(planned: _PlannedRun, store: SweepFolder) -> SweepRun:
    if planned.load_error:
        return SweepRun.from_result(
            planned.point, planned.seed, no_plan_result(planned.load_error), None
        )
    result = store.read_result(planned.key)
    return SweepRun.from_result(planned.point, planned.seed, result, store.run_dir(planned.key))
