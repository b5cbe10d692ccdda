"""Sweeps, which run one lab with every combination of some settings and seeds."""

from orchestrator.sweeps.grid import Grid, SweepAxis, parse_seeds
from orchestrator.sweeps.runner import run_sweep
from orchestrator.sweeps.summary import Estimate, Sweep, SweepRow

__all__ = ["Estimate", "Grid", "Sweep", "SweepAxis", "SweepRow", "parse_seeds", "run_sweep"]
