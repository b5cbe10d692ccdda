"""The options of `wattlab advise`, and the lab that it plans for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, ValidationError

from orchestrator.advice.time_of_day import DailyValues, parse_daily_values
from orchestrator.errors import InputError, suggest
from orchestrator.labfile import load_lab
from orchestrator.labfile.warnings import NO_NODE_TO_ACT_ON
from orchestrator.model.bundle_policy import SLEEP, BundlePolicy
from orchestrator.model.fields import Duration, Label, Section, Share
from orchestrator.model.lab import Lab
from orchestrator.routing.limits import has_only_routers
from orchestrator.strategies.guarded.options import GuardedOptions

DEFAULT_TIME_LIMIT_S = 60.0
_Daily = Annotated[DailyValues, PlainValidator(parse_daily_values)]


class AdviceOptions(Section):
    """What the command's flags set. The limits on a plan are the lab's options of `guarded`."""

    price: _Daily | None = None
    currency: Label = Field("", max_length=12)
    grid_intensity: _Daily | None = None
    margin: Share = 0.2
    windows: int = Field(4, ge=1, le=12)
    held_out: Share = Field(0.3, lt=1)
    survive: Literal["link", "node", "link,node", "none"] | None = None
    time_limit: Duration | None = Field(None, gt=0)
    template: Path | None = None


def read_options(values: Mapping[str, object]) -> AdviceOptions:
    """Validate the options, of which None means the default. Raises `InputError`."""
    known = AdviceOptions.model_fields
    for name in (name for name in values if name not in known):
        raise InputError(f"unknown option {name!r}. {suggest(name, known)}")
    try:
        return AdviceOptions.model_validate({k: v for k, v in values.items() if v is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        flag = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {problem['msg'].removeprefix('Value error, ')}.") from None


def lab_to_advise(lab: Lab | str | Path, overrides: Sequence[str], options: AdviceOptions) -> Lab:
    """Return the lab as routers alone under `guarded`, with the failures and the time limit set."""
    if not isinstance(lab, Lab):
        lab = load_lab(lab, ["strategy.name=guarded", "topology.sdn=none", *overrides])
    if not has_only_routers(lab.network):
        raise InputError(
            f"{lab.name}: `advise` plans for routers alone, and this lab has switches. "
            "Set `topology.sdn: none` and `strategy: guarded`, and remove `topology.controllers`."
        )
    if lab.shape.arrivals or lab.shape.replay:
        raise InputError(
            f"{lab.name}: `advise` needs traffic matrices over time, not single flows or a "
            "capture. Give a series in `traffic.profile`."
        )
    guarded = lab.strategy_options
    if not isinstance(guarded, GuardedOptions):
        guarded = GuardedOptions.model_validate({})
    survive = "link" if guarded.survive is None else guarded.survive
    if options.survive:
        kinds: tuple[Literal["link", "node"], ...] = ("link", "node")
        survive = [kind for kind in kinds if kind in options.survive]
    has_limit = "time_limit" in guarded.model_fields_set
    limit_s = options.time_limit or (guarded.time_limit if has_limit else DEFAULT_TIME_LIMIT_S)
    # A lab from the Python API was loaded for its own strategy, which is replaced here.
    warnings = [text for text in lab.warnings if NO_NODE_TO_ACT_ON not in text]
    if lab.strategy != "guarded" and lab.network.max_paths == 1:
        warnings.append(
            f"The lab was loaded for `{lab.strategy}` without ECMP, and is planned so. If your "
            "routers use ECMP, set `strategy: guarded`, or give `advise` the lab's path."
        )
    return replace(
        lab,
        warnings=tuple(warnings),
        strategy="guarded",
        strategy_file=None,
        strategy_options=guarded.model_copy(update={"survive": survive, "time_limit": limit_s}),
        bundles=BundlePolicy(SLEEP) if lab.bundles.is_default else lab.bundles,
        allows_overload=False,
        runbook=None,
    )
