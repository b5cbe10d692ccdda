"""The points of a sweep: every combination of some keys' values, with every seed.

MERGED: The runs of a grid as loaded labs.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.labfile.load import states_scale
from orchestrator.model.lab import Lab

MOST_RUNS = 10_000
_MAX_NAMED = 3
Point = tuple[str, ...]
"""A value of each axis, as the user wrote it."""
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.S)


@dataclass(frozen=True)
class SweepAxis:
    key: str
    values: dict[str, str]
    """Each as YAML, by the text that stands for it in tables."""

    @classmethod
    def parse(cls, text: str) -> "SweepAxis":
        """`key.path=a,b`. A comma inside brackets or quotes belongs to its value."""
        key, equals, listed = text.partition("=")
        values, depth = [""], 0
        for token in _TOKEN.findall(listed):
            depth += (token in ("[", "{")) - (token in ("]", "}"))
            if token == "," and not depth:
                values.append("")
            else:
                values[-1] += token
        values = [value.strip() for value in values]
        if depth or not (equals and key.strip() and all(values)):
            raise InputError(f"--vary {text}: list the values, as in traffic.load=20%,40%.")
        return cls(key.strip(), {value: value for value in values})


def parse_seeds(text: str) -> list[int]:
    """`5` is the seeds 1 to 5. `11-20` and `3,7` name them."""
    seeds: list[int] = []
    for part in f"1-{text}".split(",") if text.isdecimal() else text.rstrip(",").split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= MOST_RUNS:
            raise InputError(
                f"--seeds {text}: give a count from 1 to {MOST_RUNS:,}, a range such as 11-20, "
                "or a list such as 3,7."
            )
        seeds += span
    return seeds


@dataclass(frozen=True)
class Grid:
    lab: str | Path
    axes: Sequence[SweepAxis] = ()
    seeds: Sequence[int] = ()
    """Without any, the lab's own."""
    overrides: Sequence[str] = ()

    def __post_init__(self) -> None:
        for axis in self.axes:
            if axis.key == "seed":
                raise InputError("--vary seed: means are taken over seeds. Use --seeds.")
            if self.keys.count(axis.key) > 1 or not axis.values:
                raise InputError(f"--vary {axis.key}: give it once, with at least one value.")
        runs = math.prod(len(axis.values) for axis in self.axes) * max(1, len(self.seeds))
        if runs > MOST_RUNS:
            raise InputError(f"The sweep has {runs:,} runs, over {MOST_RUNS:,}. Split it.")

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(axis.key for axis in self.axes)

    def runs(self) -> Iterator[tuple[Point, int | None, list[str]]]:
        """Each with its seed, and all that is to be set for it."""
        seeds: Sequence[int | None] = list(dict.fromkeys(self.seeds)) or [None]
        for point in itertools.product(*(axis.values for axis in self.axes)):
            varied = [f"{a.key}={a.values[v]}" for a, v in zip(self.axes, point, strict=True)]
            # A whole section is set before the keys inside it, which it would undo.
            overrides = sorted([*self.overrides, *varied], key=_depth)
            for seed in seeds:
                yield point, seed, [*overrides, *([] if seed is None else [f"seed={seed}"])]


def name_runs(keys: Sequence[str], points: Iterable[Point]) -> str:
    """The start of a sentence about the runs at these points."""
    names = [
        " ".join(f"{key}={value}" for key, value in zip(keys, point, strict=True))
        for point in dict.fromkeys(points)
    ]
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return f"Runs with {'; '.join(names[:_MAX_NAMED])}{more}" if keys else "Some runs"


def _depth(override: str) -> int:
    return override.partition("=")[0].count(".")


@dataclass(frozen=True)
class SweepCase:
    point: Point
    seed: int | None
    lab: Lab | NoPlanError
    """The error, if the strategy could not even place its switches or controllers."""
    states_scale: bool


def load_cases(grid: Grid) -> list[SweepCase]:
    """Raises `InputError` for a wrong value, so that no run starts."""
    cases: list[SweepCase] = []
    stated: dict[Point, bool] = {}
    for point, seed, overrides in grid.runs():
        if point not in stated:
            stated[point] = states_scale(grid.lab, overrides)
        try:
            lab = load_lab(grid.lab, overrides)
        except NoPlanError as error:
            cases.append(SweepCase(point, seed, error, stated[point]))
        else:
            cases.append(SweepCase(point, lab.seed, lab, stated[point]))
    return cases


def profile_warnings(grid: Grid, cases: Iterable[SweepCase]) -> list[str]:
    """Each strategy brings its usual profile to a lab that names none."""
    names = dict.fromkeys(case.lab.power.name for case in cases if isinstance(case.lab, Lab))
    if len(names) < 2 or any(key.partition(".")[0] == "power" for key in grid.keys):
        return []
    return [
        f"The runs have different power profiles ({', '.join(names)}), so their watts and savings "
        "do not compare. Choose one with --set power=NAME."
    ]
