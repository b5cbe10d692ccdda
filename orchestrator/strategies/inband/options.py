"""The keys that in-band strategies take in a lab file."""

from typing import Literal

from pydantic import Field

from orchestrator.model.fields import Duration, Number, Rate, Share
from orchestrator.strategies.base import ControlOptions


class InBandOptions(ControlOptions):
    """The options of every in-band strategy."""

    control_rate: Rate = Field(1.7e6, gt=0)
    """The traffic rate that is planned for each control route."""
    max_utilisation: Share = Field(0.9, gt=0, le=1)
    switches_per_controller: int | None = Field(None, ge=1)
    """The most switches that one controller serves. By default, an equal share, rounded up."""
    placement: Literal["neighbours", "exhaustive", "k-median", "k-center"] = "neighbours"
    """The method by which `controllers: auto` chooses the controllers' nodes."""
    controller_count: int = Field(1, ge=1)
    """The number of controllers that `controllers: auto` places."""


class DelayOptions(InBandOptions):
    """The options of the strategies that can bound the delay of a route."""

    delay_bound: Number | None = Field(None, ge=1)
    """The maximum ratio of a route's delay to that of the shortest path (the paper's r)."""


class EarOptions(InBandOptions):
    """The options of `ear`."""

    first_paths: int | None = Field(None, ge=1)
    """How many paths to try for the first control pair. By default, fewer on larger networks."""
    time_limit: Duration = Field(30.0, gt=0)
    """How long to search for one plan, and how long for the controllers' placement."""


class DesraOptions(DelayOptions):
    """The options of `desra`."""

    controller_connectivity: int = Field(1, ge=1)
    """How many neighbouring switches each controller stays linked to."""
    max_eigenvalue_loss: Share = Field(1.0, ge=0, le=1)
    """The share by which pruning may lower the largest Laplacian eigenvalue (the paper's delta)."""


class InBandExactOptions(DelayOptions):
    """The options of `inband-exact`."""

    time_limit: Duration = Field(20.0, gt=0)


class SghOptions(InBandOptions):
    """The options of `sgh`."""

    order: Literal["spf", "lpf", "sdf", "hdf"] = "spf"
    """The order in which flows are routed.

    It is shortest or longest path first (`spf`, `lpf`), or smallest or highest demand first
    (`sdf`, `hdf`).
    """
    paths: int = Field(5, ge=1)
    """How many shortest paths each flow chooses from."""
