"""The Python API: the commands as functions. `wattlab` and `orchestrator` re-export them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator import experiment, labfile
from orchestrator.control.plan_json import plan_for_peak
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes import RUNTIMES
from orchestrator.deploy.runtimes.base import USER_COMMAND_PREFIX
from orchestrator.errors import InputError
from orchestrator.labfile.overrides import Settings, as_overrides, format_override_value
from orchestrator.model.lab import Lab
from orchestrator.results.schema import Result
from orchestrator.sweeps import Grid, Sweep, SweepAxis, run_sweep

LabLike = Lab | str | Path
Folder = str | Path | None


def load_lab(lab: str | Path, settings: Settings = ()) -> Lab:
    """Load a lab file, a ready lab or a bare topology. `settings` override keys, like `--set`."""
    return labfile.load_lab(lab, as_overrides(settings))


def plan(lab: LabLike) -> dict[str, Any]:
    """Return the verified plan for the peak traffic, as `wattlab plan --json` prints it."""
    _, document = plan_for_peak(_as_lab(lab))
    return document


def advise(lab: LabLike, out: Folder = None, **options: object) -> dict[str, Any]:
    """Make a daily schedule, and return it as `wattlab advise --json` prints it.

    The options are the command's, such as `price=0.25` and `margin="30%"`.
    """
    # This is imported late, since it brings in Numba.
    from orchestrator import advice

    return advice.advise(lab, _as_path(out), advice.read_options(options))


def simulate(lab: LabLike, out: Folder = None) -> Result:
    """Simulate the lab, and return the contents of `result.json`."""
    return _raise_if_interrupted(experiment.simulate(_as_lab(lab), _as_path(out)))


def run(lab: LabLike, out: Folder = None, *, runtime: str = "auto") -> Result:
    """Run the lab live, and return the contents of `result.json`. This needs root."""
    return _raise_if_interrupted(experiment.run(_as_lab(lab), _as_path(out), runtime=runtime))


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
    """Run each combination in `vary` with each seed: live if a runtime is named, else simulated."""
    axes = [_sweep_axis(key, values) for key, values in vary.items()]
    seed_values = range(1, seeds + 1) if isinstance(seeds, int) else list(seeds)
    grid = Grid(lab, axes, seed_values, as_overrides(settings))
    result = run_sweep(
        grid, _as_path(out), figures=figures, runtime=runtime, jobs=jobs, scheduler=scheduler
    )
    if result.interrupted:
        raise KeyboardInterrupt
    return result


class LiveLab:
    """A lab that is up. As a context manager, it removes the lab on exit."""

    def __init__(self, lab: Lab, home: LabDir) -> None:
        self.lab = lab
        self.name = home.name
        self.addresses = home.addresses
        """The URLs of a playing lab's `page`, `metrics` and `console`."""
        self._lab_dir = home

    def __enter__(self) -> "LiveLab":
        return self

    def __exit__(self, *_: object) -> None:
        self.down()

    def exec(self, node: str, *command: str) -> str:
        """Run a command in a node and return its output. On failure, `HostError` has the output."""
        if not command:
            raise InputError(f'Give a command, as in exec("{node}", "ip", "route").')
        runtime = RUNTIMES[self._lab_dir.runtime](self._lab_dir)
        return runtime.run(
            self._lab_dir.node_id(node), [*USER_COMMAND_PREFIX, str(Path.cwd()), *command]
        )

    def inject(self, event: Mapping[str, object]) -> str:
        """Inject an event, written as in a lab file but without `at`.

        If the event has a duration, this waits until it ends, unless the lab is playing.
        """
        return experiment.inject(self.name, dict(event))

    def restore(self, event: Mapping[str, object]) -> str:
        """End a failure that was injected."""
        return experiment.inject(self.name, dict(event), restore=True)

    def set_load(self, share: float | None) -> str:
        """Hold a playing lab's traffic at a share of its peak. None follows its profile again."""
        return experiment.set_load(self.name, share)

    def set_strategy(self, on: bool) -> str:
        """Turn a playing lab's strategy off, which wakes everything, or on again."""
        return experiment.set_strategy(self.name, is_on=on)

    def down(self) -> None:
        """Remove the lab. If it is already gone, do nothing, even if another lab has its name."""
        if any(lab_dir.token == self._lab_dir.token for lab_dir in LabDir.all()):
            experiment.down(self.name)


def up(lab: LabLike, *, runtime: str = "auto", play: bool = False) -> LiveLab:
    """Deploy the lab, and return once it forwards between all nodes. This needs root.

    With `play`, its traffic goes round and round, with the strategy in the loop.
    """
    lab = _as_lab(lab)
    return LiveLab(lab, experiment.up(lab, runtime=runtime, play=play))


def _as_lab(lab: LabLike) -> Lab:
    return lab if isinstance(lab, Lab) else load_lab(lab)


def _as_path(out: Folder) -> Path | None:
    return None if out is None else Path(out)


def _raise_if_interrupted(result: Result) -> Result:
    """Raise `KeyboardInterrupt` after an interrupted run, so that a loop over labs stops too.

    The result folder has already been written.
    """
    if result["verdict"] == "interrupted":
        raise KeyboardInterrupt
    return result


def _sweep_axis(key: str, values: Iterable[object]) -> SweepAxis:
    """Build the axis for one key. Strings and paths label themselves, and YAML labels the rest."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: give a list of values, as in [{values!r}].")
    yaml_by_label = {}
    for value in values:
        text = format_override_value(key, value)
        label = str(value) if isinstance(value, str | Path) else text
        yaml_by_label[label] = text
    return SweepAxis(key, yaml_by_label)
