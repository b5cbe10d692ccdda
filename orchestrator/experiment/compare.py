"""One lab under several strategies, each with a result folder of its own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from orchestrator.errors import InputError, NoPlanError
from orchestrator.labfile import load_lab
from orchestrator.labfile.overrides import as_overrides
from orchestrator.model.lab import Family, Lab
from orchestrator.report import read_stored_result
from orchestrator.report.comparison import ComparedRun
from orchestrator.results.verdict import Result

USUAL_RIVALS = {
    Family.HYBRID: ("ospf", "senator", "guarded"),
    Family.BUNDLES: ("equitable", "greedy", "bounded-greedy", "conservative"),
    Family.IN_BAND: ("spr", "lb", "desra"),
    Family.FLOWS: ("always-on", "emma"),
}
_PLACING = ("placement=", "controller_count=")
"""With one of these options, it is placements that the user compares."""


def labs_to_compare(source: str, overrides: Sequence[str], wanted: Sequence[str]) -> dict[str, Lab]:
    """The lab under each strategy, all checked before any is played.

    Each of `wanted` is names and options between commas: `ospf,senator,shutdown=fast`.
    """
    own = load_lab(source, overrides)
    entries: list[list[str]] = []
    for word in filter(None, map(str.strip, re.split(r",(?![^\[\]]*\])", ",".join(wanted)))):
        if "=" not in word:
            entries.append([word])
        elif entries:
            entries[-1].append(word)
        else:
            raise InputError(f"--strategy {word}: put the name first, as in senator,{word}.")
    if not entries:
        entries = [[name] for name in dict.fromkeys([*USUAL_RIVALS[own.family], own.strategy])]

    rivals = {}
    for name, *options in entries:
        changes = [] if name == own.strategy else [f"strategy.name={name}"]
        changes += [f"strategy.{option}" for option in options]
        # A controller's demands are dropped, so another placement means other traffic.
        is_pinned = own.network.controllers and not any(o.startswith(_PLACING) for o in options)
        if changes and is_pinned:
            changes += as_overrides({"topology.controllers": own.network.controllers})
        lab = load_lab(source, [*overrides, *changes]) if changes else own
        lab = replace(lab, assumptions=own.assumptions) if is_pinned else lab
        if lab.family is not own.family:
            raise InputError(
                f"--strategy {name}: is for {lab.family} labs, and {own.name} is of the family "
                f"{own.family}. Try {', '.join(USUAL_RIVALS[own.family])}."
            )
        # A strategy may bring a usual profile of its own, and savings under two do not compare.
        # Nor do delays at two scales.
        rivals[",".join([name, *options])] = replace(lab, power=own.power, emulation=own.emulation)
    return rivals


def run_strategies(
    rivals: dict[str, Lab],
    out: Path,
    play: Callable[[Lab, Path], Result],
    tell: Callable[[str], None],
) -> tuple[list[ComparedRun], dict[str, str]]:
    """Those that gave a result, and why the others gave none. Ctrl-C leaves the rest out."""
    entrants, refusals = [], {}
    for number, (name, lab) in enumerate(rivals.items(), start=1):
        tell(f"Strategy {number} of {len(rivals)}: {name}")
        folder = out / f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[-60:]}"
        try:
            result = play(lab, folder)
        except NoPlanError as error:
            refusals[name] = str(error)
            continue
        entrants.append(ComparedRun(name, read_stored_result(folder)))
        if result["verdict"] == "interrupted":
            break
    if not entrants:
        raise NoPlanError("\n".join(f"{name}: {reason}" for name, reason in refusals.items()))
    return entrants, refusals
