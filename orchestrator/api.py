"""What the commands do, as functions. `orchestrator` itself re-exports them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator import experiment, labfile
from orchestrator.control.plan_json import plan_for_peak
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.deploy.runtimes.base import AS_USER
from orchestrator.errors import InputError
from orchestrator.labfile.overrides import Settings, as_overrides, as_yaml
from orchestrator.model.lab import Lab
from orchestrator.results.verdict import Result
from orchestrator.sweeps import Grid, Sweep, SweepAxis, run_sweep

LabLike = Lab | str | Path
Folder = str | Path | None


def load_lab(lab: str | Path, settings: Settings = ()) -> Lab:
    """A lab file, a ready lab or a bare topology, with keys changed as by `--set`."""
    return labfile.load_lab(lab, as_overrides(settings))


def plan(lab: LabLike) -> dict[str, Any]:
    """The verified plan for the peak traffic, as `wattlab plan --json` prints it."""
    return plan_for_peak(_loaded(lab))[1]


def simulate(lab: LabLike, out: Folder = None) -> Result:
    """What `result.json` holds, from the model alone."""
    return _unless_interrupted(experiment.simulate(_loaded(lab), _path(out)))


def run(lab: LabLike, out: Folder = None, *, runtime: str = "auto") -> Result:
    """What `result.json` holds, from real routers and switches. Needs root."""
    return _unless_interrupted(experiment.run(_loaded(lab), _path(out), runtime=runtime))


def sweep(
    lab: str | Path,
    vary: Mapping[str, Iterable[object]],
    out: Folder = None,
    *,
    seeds: int | Iterable[int] = (),
    settings: Settings = (),
    figures: Sequence[str] = (),
    runtime: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Every combination in `vary`, with each seed. Simulated, unless a runtime is named."""
    axes = [_axis(key, values) for key, values in vary.items()]
    chosen = range(1, seeds + 1) if isinstance(seeds, int) else list(seeds)
    grid = Grid(lab, axes, chosen, as_overrides(settings))
    done = run_sweep(
        grid, _path(out), figures=figures, runtime=runtime, jobs=jobs, scheduler=scheduler
    )
    if done.interrupted:
        raise KeyboardInterrupt
    return done


class LiveLab:
    """A lab that is up. As a context manager, it is removed on leaving."""

    def __init__(self, lab: Lab, home: LabDir) -> None:
        self.lab, self.name, self._home = lab, home.name, home

    def __enter__(self) -> "LiveLab":
        return self

    def __exit__(self, *_: object) -> None:
        self.down()

    def exec(self, node: str, *command: str) -> str:
        """What the command prints in the node. Raises `HostError` with that if it fails."""
        if not command:
            raise InputError(f'Give a command, as in exec("{node}", "ip", "route").')
        runtime = RUNTIMES[self._home.runtime](self._home)
        return runtime.run(self._home.node_id(node), [*AS_USER, str(Path.cwd()), *command])

    def inject(self, event: Mapping[str, object]) -> str:
        """An event as in a lab file, without `at`. One that lasts a time is waited for."""
        return experiment.inject(self.name, dict(event))

    def restore(self, event: Mapping[str, object]) -> str:
        """End a failure that was injected."""
        return experiment.inject(self.name, dict(event), restore=True)

    def down(self) -> None:
        """Does nothing if the lab is gone, even if another has taken its name."""
        if any(home.token == self._home.token for home in LabDir.all()):
            experiment.down(self.name)


def up(lab: LabLike, *, runtime: str = "auto") -> LiveLab:
    """Returns once the lab forwards between all nodes. Needs root."""
    lab = _loaded(lab)
    return LiveLab(lab, experiment.up(lab, runtime=runtime))


def _loaded(lab: LabLike) -> Lab:
    return lab if isinstance(lab, Lab) else load_lab(lab)


def _path(out: Folder) -> Path | None:
    return None if out is None else Path(out)


def _unless_interrupted(result: Result) -> Result:
    """The folder is written. A loop over labs must not go on to the next."""
    if result["verdict"] == "interrupted":
        raise KeyboardInterrupt
    return result


def _axis(key: str, values: Iterable[object]) -> SweepAxis:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: give a list of values, as in [{values!r}].")
    written = ((value, as_yaml(key, value)) for value in values)
    return SweepAxis(
        key, {str(v) if isinstance(v, str | Path) else text: text for v, text in written}
    )
