"""Parses the settings and seeds that a sweep varies, and loads a lab for each combination.

An axis is one varied key with its values. A point is one value of each axis, and is run once with
each seed.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.labfile.load import ECMP_OFF_WARNING, load_without_ecmp, sets_emulation_scale
from orchestrator.model.demand import total_bps
from orchestrator.model.lab import Lab

_MAX_RUNS = 10_000
_ECMP_KEYS = frozenset({"routing", "routing.max_paths", "version"})
"""Varying one of these means that ECMP itself is being measured."""
_MAX_POINTS_NAMED = 3
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.S)
"""A quoted string, or else one character. An apostrophe inside a word does not start a string."""
_SEED_RANGE = re.compile(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*")

Point = tuple[str, ...]
"""A value of each axis, as the user wrote it."""


@dataclass(frozen=True)
class SweepAxis:
    """A key of the lab file, and the values that a sweep gives it."""

    key: str
    values: dict[str, str]
    """Each value as YAML, by its label in tables."""

    @classmethod
    def parse(cls, text: str) -> "SweepAxis":
        """Parse `key.path=a,b`. A comma inside brackets or quotes belongs to its value."""
        key, equals, value_list = text.partition("=")
        values = [""]
        depth = 0
        for token in _TOKEN.findall(value_list):
            if token in ("[", "{"):
                depth += 1
            elif token in ("]", "}"):
                depth -= 1
            if token == "," and depth == 0:
                values.append("")
            else:
                values[-1] += token
        values = [value.strip() for value in values]
        if depth != 0 or not (equals and key.strip() and all(values)):
            raise InputError(f"--vary {text}: list the values, as in traffic.load=20%,40%.")
        return cls(key.strip(), {value: value for value in values})


@dataclass(frozen=True)
class Grid:
    """The runs of a sweep: one lab with every combination of the axes' values and the seeds."""

    lab: str | Path
    axes: Sequence[SweepAxis] = ()
    seeds: Sequence[int] = ()
    """If there are none, the lab's own seed is used."""
    overrides: Sequence[str] = ()
    """The `key=value` settings that apply to every run."""

    def __post_init__(self) -> None:
        for axis in self.axes:
            if axis.key == "seed":
                raise InputError("--vary seed: a sweep averages over its seeds. Use --seeds.")
            if self.keys.count(axis.key) > 1 or not axis.values:
                raise InputError(f"--vary {axis.key}: give it once, with at least one value.")
        run_count = math.prod(len(axis.values) for axis in self.axes) * max(1, len(self.seeds))
        if run_count > _MAX_RUNS:
            raise InputError(
                f"The sweep has {run_count:,} runs, and the limit is {_MAX_RUNS:,}. "
                "Split it into smaller sweeps."
            )

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(axis.key for axis in self.axes)

    def runs(self) -> Iterator[tuple[Point, int | None, list[str]]]:
        """Yield each run's point, its seed, and all the overrides with which to load its lab."""
        seeds: Sequence[int | None] = list(dict.fromkeys(self.seeds)) or [None]
        for point in itertools.product(*(axis.values for axis in self.axes)):
            varied = [
                f"{axis.key}={axis.values[label]}"
                for axis, label in zip(self.axes, point, strict=True)
            ]
            # A whole section is set before the keys inside it, which it would otherwise overwrite.
            overrides = sorted([*self.overrides, *varied], key=_key_depth)
            for seed in seeds:
                seed_override = [] if seed is None else [f"seed={seed}"]
                yield point, seed, overrides + seed_override


@dataclass(frozen=True)
class SweepCase:
    """One run of a grid, with its lab loaded."""

    point: Point
    seed: int | None
    lab: Lab | NoPlanError
    """The lab, or the error if its strategy could not place the switches or controllers."""
    has_explicit_scale: bool
    """Whether the lab file or an override sets `emulation.scale`."""


def parse_seeds(text: str) -> list[int]:
    """Parse `--seeds`: a count (`5` is the seeds 1 to 5), or ranges and seeds (`11-20,25`)."""
    parts = [f"1-{text}"] if text.isdecimal() else text.rstrip(",").split(",")
    seeds: list[int] = []
    for part in parts:
        span = range(0)
        if match := _SEED_RANGE.fullmatch(part):
            first, last = match.groups()
            span = range(int(first), int(last or first) + 1)
        if not 0 < len(span) <= _MAX_RUNS:
            raise InputError(
                f"--seeds {text}: give a count from 1 to {_MAX_RUNS:,}, a range such as 11-20, "
                "or a list such as 3,7."
            )
        seeds += span
    return seeds


def load_cases(grid: Grid) -> list[SweepCase]:
    """Load every run's lab, so that a wrong value raises `InputError` before any run starts."""
    cases = _load_cases(grid, allows_ecmp=True)
    if _differ_in_max_paths(cases) and _ECMP_KEYS.isdisjoint(grid.keys):
        return _load_cases(grid, allows_ecmp=False)
    return cases


def ecmp_warnings(cases: Sequence[SweepCase]) -> list[str]:
    """Warn if ECMP was turned off, or if runs that differ in it have different traffic too."""
    peaks: dict[int, set[float]] = {}
    for lab in (case.lab for case in cases if isinstance(case.lab, Lab)):
        if ECMP_OFF_WARNING in lab.warnings:
            return [ECMP_OFF_WARNING]
        peaks.setdefault(lab.network.max_paths, set()).add(total_bps(lab.schedule.peak))
    if len({frozenset(totals) for totals in peaks.values()}) < 2:
        return []
    return [
        "The runs with different `routing.max_paths` carry different traffic, because "
        "`traffic.load` fills the busiest arc under each routing. Give the rates themselves, in "
        "`traffic.demands` or `traffic.matrix`."
    ]


def _differ_in_max_paths(cases: Iterable[SweepCase]) -> bool:
    return len({case.lab.network.max_paths for case in cases if isinstance(case.lab, Lab)}) > 1


def _load_cases(grid: Grid, *, allows_ecmp: bool) -> list[SweepCase]:
    cases: list[SweepCase] = []
    has_explicit_scale: dict[Point, bool] = {}
    for point, seed, overrides in grid.runs():
        if point not in has_explicit_scale:
            has_explicit_scale[point] = sets_emulation_scale(grid.lab, overrides)
        try:
            lab = load_lab(grid.lab, overrides)
            if lab.network.max_paths > 1 and not allows_ecmp:
                lab = load_without_ecmp(grid.lab, overrides)
        except NoPlanError as error:
            cases.append(SweepCase(point, seed, error, has_explicit_scale[point]))
        else:
            cases.append(SweepCase(point, lab.seed, lab, has_explicit_scale[point]))
    return cases


def profile_warnings(grid: Grid, cases: Iterable[SweepCase]) -> list[str]:
    """Warn if the runs have different power profiles, although `power` is not varied.

    This happens when the lab names no profile, since each strategy has its own default.
    """
    names = dict.fromkeys(case.lab.power.name for case in cases if isinstance(case.lab, Lab))
    varies_power = any(key.partition(".")[0] == "power" for key in grid.keys)
    if len(names) < 2 or varies_power:
        return []
    return [
        f"The runs have different power profiles ({', '.join(names)}), so their watts and savings "
        "are not comparable. Choose one with --set power=NAME."
    ]


def describe_runs(keys: Sequence[str], points: Iterable[Point]) -> str:
    """Name the runs at these points as the subject of a sentence: "Runs with traffic.load=1%"."""
    if not keys:
        return "Some runs"
    names = [
        " ".join(f"{key}={value}" for key, value in zip(keys, point, strict=True))
        for point in dict.fromkeys(points)
    ]
    unnamed = len(names) - _MAX_POINTS_NAMED
    more = f" and {unnamed} more" if unnamed > 0 else ""
    return f"Runs with {'; '.join(names[:_MAX_POINTS_NAMED])}{more}"


def _key_depth(override: str) -> int:
    return override.partition("=")[0].count(".")
