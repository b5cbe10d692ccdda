"""Runs one lab under several strategies, each with a result folder of its own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.labfile.load import load_without_ecmp
from orchestrator.labfile.overrides import as_overrides
from orchestrator.model.bundle_policy import ALL_AWAKE
from orchestrator.model.lab import Lab
from orchestrator.report import read_stored_result
from orchestrator.report.comparison import ComparedRun
from orchestrator.results.schema import Result

_ROUTER_RIVALS = ("ospf", "hypnos", "least-flow", "guarded")
_BASELINES = ("ospf", "always-on")
"""Savings are measured against these, with every LAG member awake."""
_PLACEMENT_OPTIONS = ("placement=", "controller_count=")
"""One of these options means that the user is comparing controller placements."""
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[\]]*\])")
_MAX_FOLDER_SUFFIX_LENGTH = 60


def labs_to_compare(
    source: str, overrides: Sequence[str], strategies: Sequence[str]
) -> dict[str, Lab]:
    """Load a lab once for each strategy, so that all are validated before any is run.

    Each of `strategies` is a comma-separated list of names, each followed by its options:
    `ospf,senator,shutdown=fast`. Without any, the lab's own strategy is compared with the
    usual ones for such a lab.
    """
    original = load_lab(source, overrides)
    comparable = _usual_rivals(original)
    has_only_routers = original.configures_routers and not original.network.sdn
    defaults = _ROUTER_RIVALS if has_only_routers else comparable
    entries = _parse_strategies(strategies)
    if not entries:
        entries = [[name] for name in dict.fromkeys([*defaults, original.strategy])]

    labs = {}
    overrides_of = {}
    for name, *options in entries:
        changes = [] if name == original.strategy else [f"strategy.name={name}"]
        changes += [f"strategy.{option}" for option in options]
        label = ",".join([name, *options])
        sets_policy = any(option.startswith("bundles") for option in options)
        if name in _BASELINES and not (sets_policy or original.bundles.is_default):
            if name != original.strategy:
                changes.append(f"strategy.bundles={ALL_AWAKE}")
            elif original.bundles.name != ALL_AWAKE:
                label += f",bundles={original.bundles.name}"
        # A controller's demands are dropped, so another placement would mean other traffic.
        sets_placement = any(option.startswith(_PLACEMENT_OPTIONS) for option in options)
        keeps_placement = original.network.controllers and not sets_placement
        if changes and keeps_placement:
            changes += as_overrides({"topology.controllers": original.network.controllers})
        if name != original.strategy and has_only_routers and name in _ROUTER_RIVALS:
            changes.append("topology.sdn=none")
        lab = load_lab(source, [*overrides, *changes]) if changes else original
        if keeps_placement:
            lab = replace(lab, assumptions=original.assumptions)
        if _usual_rivals(lab) != comparable:
            raise InputError(
                f"--strategy {name}: needs other kinds of nodes or traffic than {original.name} "
                f"has, so their results are not comparable. Try {', '.join(defaults)}."
            )
        # A strategy may have its own default power profile and scale. Savings under two profiles
        # are not comparable, and neither are delays at two scales.
        labs[label] = replace(lab, power=original.power, emulation=original.emulation)
        overrides_of[label] = [*overrides, *changes]
    if any(lab.network.max_paths == 1 for lab in labs.values()):
        for label, lab in labs.items():
            if lab.network.max_paths > 1:
                single_path = load_without_ecmp(source, overrides_of[label])
                labs[label] = replace(single_path, power=lab.power, emulation=lab.emulation)
    return labs


def run_strategies(
    labs: dict[str, Lab],
    out: Path,
    run_lab: Callable[[Lab, Path], Result],
    log: Callable[[str], None],
) -> tuple[list[ComparedRun], dict[str, str]]:
    """Run each lab, and return the runs and the reason why each other strategy found no plan.

    After Ctrl-C, the remaining labs are skipped.
    """
    runs = []
    no_plan_reasons = {}
    for number, (label, lab) in enumerate(labs.items(), start=1):
        log(f"Strategy {number} of {len(labs)}: {label}")
        suffix = re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")[-_MAX_FOLDER_SUFFIX_LENGTH:]
        folder = out / f"{number}-{suffix}"
        try:
            result = run_lab(lab, folder)
        except NoPlanError as error:
            no_plan_reasons[label] = str(error)
            continue
        runs.append(ComparedRun(label, read_stored_result(folder)))
        if result["verdict"] == "interrupted":
            break
    if not runs:
        lines = (f"{label}: {reason}" for label, reason in no_plan_reasons.items())
        raise NoPlanError("\n".join(lines))
    return runs, no_plan_reasons


def _usual_rivals(lab: Lab) -> tuple[str, ...]:
    """Return the built-in strategies that can run this lab with the same nodes and traffic."""
    if lab.network.controllers:
        return "spr", "lb", "desra"
    if lab.routes_each_flow:
        return "always-on", "emma"
    if lab.bundles.is_strategy:
        return "equitable", "greedy", "bounded-greedy", "conservative"
    return "ospf", "senator", "guarded"


def _parse_strategies(strategies: Sequence[str]) -> list[list[str]]:
    """Split the values of `--strategy` into lists of a name and its options."""
    entries: list[list[str]] = []
    words = _COMMA_OUTSIDE_BRACKETS.split(",".join(strategies))
    for word in filter(None, map(str.strip, words)):
        if "=" not in word:
            entries.append([word])
        elif entries:
            entries[-1].append(word)
        else:
            raise InputError(f"--strategy {word}: put the name first, as in senator,{word}.")
    return entries
