"""The runs of a grid as loaded labs."""

from collections.abc import Iterable
from dataclasses import dataclass

from orchestrator.labfile import load_lab
from orchestrator.labfile.stated import states_scale
from orchestrator.model.errors import NoPlanError
from orchestrator.model.lab import Lab
from orchestrator.sweeps.grid import Grid, Point


@dataclass(frozen=True)
class Case:
    point: Point
    seed: int | None
    lab: Lab | NoPlanError
    """The error, if the strategy could not even place its switches or controllers."""
    states_scale: bool


def load_cases(grid: Grid) -> list[Case]:
    """Raises `InputError` for a wrong value, so that no run starts."""
    cases: list[Case] = []
    stated: dict[Point, bool] = {}
    for point, seed, overrides in grid.runs():
        if point not in stated:
            stated[point] = states_scale(grid.lab, overrides)
        try:
            lab = load_lab(grid.lab, overrides)
        except NoPlanError as error:
            cases.append(Case(point, seed, error, stated[point]))
        else:
            cases.append(Case(point, lab.seed, lab, stated[point]))
    return cases


def profile_warnings(grid: Grid, cases: Iterable[Case]) -> list[str]:
    """Each strategy brings its usual profile to a lab that names none."""
    names = dict.fromkeys(case.lab.power.name for case in cases if isinstance(case.lab, Lab))
    if len(names) < 2 or any(key.partition(".")[0] == "power" for key in grid.keys):
        return []
    return [
        f"The runs have different power profiles ({', '.join(names)}), so their watts and savings "
        "do not compare. Choose one with --set power=NAME."
    ]
