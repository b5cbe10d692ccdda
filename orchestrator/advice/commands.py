"""Writes a runbook's steps as commands: FRR's, or those of a user's template."""

import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from re import fullmatch
from typing import Any, NamedTuple

import jinja2
from jinja2.sandbox import ImmutableSandboxedEnvironment

from orchestrator.advice.cards import SleepingCard, sleeping_cards
from orchestrator.advice.changes import Steps, WindowChanges, step_wait_s
from orchestrator.advice.time_of_day import format_time
from orchestrator.deploy.addressing import node_ids
from orchestrator.drivers.frr.ospf_text import (
    InterfaceConfig,
    config_commands,
    port_commands,
    reset_command,
)
from orchestrator.errors import InputError
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.runbook import PORT_ACTIONS, Action, RunbookStep
from orchestrator.units import escape_control_characters, format_duration

_SAFE_NAME = r"[A-Za-z0-9][A-Za-z0-9_./:@-]*"
"""Anything else could end an interface's name, and begin another word or command."""
_SAFE_TEMPLATE_NAME = r"[A-Za-z0-9][A-Za-z0-9_./:@ -]*"
_MAX_TEMPLATE_BYTES = 1 << 20
_WINDOWS_DEVICES = (
    *("con", "prn", "aux", "nul"),
    *(f"{kind}{number}" for kind in ("com", "lpt") for number in range(1, 10)),
)
_CHECKS: dict[Action, str] = {
    "cost": "every router has the new cost",
    "passive": "the adjacency is gone and the link carries nothing",
    "no_passive": "the adjacency is Full",
    "shutdown": "the ports are down",
    "no_shutdown": "the ports are up",
}
_POWER_UP = "First power up {} yourself, and wait until it is ready."
_POWER_DOWN = "Then power down {} yourself, if it has no other port in use. The saving counts it."


class _Part(NamedTuple):
    """Steps that are taken in one go, and when."""

    when: str
    steps: Steps


def window_folder(changes: WindowChanges) -> str:
    return f"commands/{changes.window.name.replace(':', '')}"


class CommandWriter:
    """Turns steps into the text that is typed on each router."""

    def __init__(self, lab: Lab, template: Path | None) -> None:
        """Raise `InputError` now if an interface's name or the template cannot be used."""
        self._lab = lab
        self._network = network = lab.network
        self._template_path = template
        self._template = _load_template(template) if template else None
        self._comment = "!"
        self._file_names = node_ids(network.names, _WINDOWS_DEVICES)
        # These are the names of the interfaces in a live lab.
        self._lab_names = {
            arc: f"eth{number}"
            for name in network.names
            for number, arc in enumerate(network.logical.arcs_from(name), start=1)
        }
        self.unnamed: set[str] = set()
        """The routers whose commands use a stand-in for the name of an interface."""
        pattern = _SAFE_TEMPLATE_NAME if template else _SAFE_NAME
        for arc in (*network.arcs, *network.logical.arcs):
            if arc.interface and not fullmatch(pattern, arc.interface):
                raise InputError(
                    f"{lab.name}: the interface {arc.interface!r} of {arc.source} cannot stand in "
                    "a command. Name it with letters, digits and _ . / : @ - only."
                )
        arc = network.logical.arcs[0]
        for action in _CHECKS if template else ():
            step = RunbookStep(action, (), {arc: arc.cost} if action == "cost" else {})
            self._lines(arc.source, step, network.arcs[:1] if action in PORT_ACTIONS else [arc])
        for lacking in [a for a in network.logical.arcs if template and not a.link.area][:1]:
            self._lines(lacking.source, RunbookStep("passive", ()), [lacking])
        self.unnamed.clear()

    def files(self, changes: WindowChanges) -> Iterator[tuple[str, str]]:
        """Yield the name and text of a window's files: for all routers in order, and for each."""
        window = changes.window
        start = format_time(window.start_min)
        procedures = {
            "change": (
                f"the daily change into {window.name}",
                [
                    _Part(f"At {format_time(changes.wake_at_min)}", changes.wake),
                    _Part(f"At {start}", changes.sleep),
                ],
            ),
            "undo": (f"from {window.name} back to the window before", [_Part("", changes.undo)]),
            "setup": (f"from everything awake into {window.name}", [_Part("", changes.setup)]),
            "wake-all": (f"from {window.name} to everything awake", [_Part("", changes.wake_all)]),
        }
        before = changes.shut_between.union(*(s.links for s in changes.wake[:1]))
        for name, (title, parts) in procedures.items():
            shut = {"change": before, "setup": frozenset[Link]()}.get(name, window.shut)
            for router, lines in self._procedure(title, parts, shut).items():
                path = name if router is None else f"{name}/{self._file_names[router]}"
                yield f"{window_folder(changes)}/{path}.txt", "\n".join(lines) + "\n"

    def _procedure(
        self, title: str, parts: Sequence[_Part], shut: frozenset[Link]
    ) -> dict[str | None, list[str]]:
        """Return the lines for each router, and under None those for all. `shut` is the start."""
        steps = [(part.when, step) for part in parts for step in part.steps]
        texts: dict[str | None, list[str]] = {}
        for number, (when, step) in enumerate(steps, start=1):
            heading = f"Step {number} of {len(steps)}{f'. {when}' if when else ''}"
            wait = format_duration(step_wait_s(self._lab, step))
            check = self._remark(f"Go on when {_CHECKS[step.action]}. Allow {wait}.")
            everyone = texts.setdefault(None, [self._remark(f"{self._lab.name}: {title}.")])
            cards: list[SleepingCard] = []
            if step.action in PORT_ACTIONS:
                fewer, more = shut.difference(step.links), shut.union(step.links)
                staying = sleeping_cards(self._lab, fewer)
                cards = [card for card in sleeping_cards(self._lab, more) if card not in staying]
                shut = more if step.action == "shutdown" else fewer
            for router, arcs in self._arcs_by_router(step).items():
                own = [card for card in cards if card.router == router]
                block = ["", self._remark(f"{heading}, on {router}")]
                if step.action == "no_shutdown":
                    block += [self._remark(_POWER_UP.format(card)) for card in own]
                block += self._lines(router, step, arcs)
                if step.action == "shutdown":
                    block += [self._remark(_POWER_DOWN.format(card)) for card in own]
                everyone += block
                if router not in texts:
                    texts[router] = [
                        everyone[0],
                        self._remark(
                            "Do not paste this at once: other routers' steps lie between."
                        ),
                    ]
                texts[router] += [*block, check]
            everyone.append(check)
        if texts and (off := sleeping_cards(self._lab, shut)):
            texts[None].append(self._remark(f"Now off: {', '.join(map(str, off))}."))
        return texts

    def _remark(self, text: str) -> str:
        return f"{self._comment} {escape_control_characters(text)}"

    def _arcs_by_router(self, step: RunbookStep) -> dict[str, list[Arc]]:
        network = self._network if step.action in PORT_ACTIONS else self._network.logical
        arcs = step.costs or [arc for link in step.links for arc in network.arcs_of(link)]
        by_router: dict[str, list[Arc]] = {}
        for arc in sorted(arcs, key=lambda arc: arc.index):
            if arc.source in network.managed:
                by_router.setdefault(arc.source, []).append(arc)
        return by_router

    def _lines(self, router: str, step: RunbookStep, arcs: Sequence[Arc]) -> list[str]:
        is_physical = step.action in PORT_ACTIONS
        names = {arc: self._interface(arc, is_physical) for arc in arcs}
        if self._template:
            interfaces = [
                {
                    "name": name,
                    "neighbour": arc.target,
                    "link": arc.link.id,
                    "is_member": is_physical and bool(arc.link.lag),
                    "cost": step.costs.get(arc),
                }
                # An unknown area stays undefined, so that a template which needs it is refused.
                | ({"area": arc.link.area} if arc.link.area else {})
                for arc, name in names.items()
            ]
            return self._render({"router": router, "action": step.action, "interfaces": interfaces})
        # The driver of the rehearsal's routers makes its commands with these same functions.
        if is_physical:
            return port_commands(dict.fromkeys(names.values(), step.action == "no_shutdown"))
        before = InterfaceConfig(0, is_passive=step.action == "no_passive")
        after = {
            name: InterfaceConfig(step.costs.get(arc, 0), is_passive=step.action == "passive")
            for arc, name in names.items()
        }
        lines = config_commands(dict.fromkeys(after, before), after, "frr")
        return lines + [reset_command(name) for name in after if step.action == "passive"]

    def _interface(self, arc: Arc, is_physical: bool) -> str:
        if arc.interface:
            return arc.interface
        self.unnamed.add(arc.source)
        if not is_physical:
            return self._lab_names[arc]
        logical = self._network.logical_arc(arc)
        member = self._network.member_arcs(logical).index(arc) + 1
        return self._lab_names[logical] + (f"-member{member}" if arc.link.lag else "")

    def _render(self, values: dict[str, Any]) -> list[str]:
        assert self._template
        try:
            module = self._template.make_module(values)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [
                self._template.get_corresponding_lineno(frame.lineno or 0)
                for frame in frames
                if frame.filename == "<template>"
            ]
            place = f"{self._template_path}{f', line {lines[-1]}' if lines else ''}"
            raise InputError(
                f"{place}: {str(error).rstrip('.')}. "
                "A template can use `router`, `action` and `interfaces`. An interface has an "
                "`area` only if its link in the lab does."
            ) from None
        self._comment = escape_control_characters(str(getattr(module, "comment", "!")))
        commands = [line.rstrip() for line in str(module).splitlines() if line.strip()]
        if not commands:
            raise InputError(
                f"{self._template_path}: it gives no command for the action `{values['action']}`. "
                f"Cover each of {', '.join(_CHECKS)}."
            )
        return commands


def _load_template(path: Path) -> jinja2.Template:
    """Compile a template that can read no file, and reach nothing but the values it is given."""
    environment = ImmutableSandboxedEnvironment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_TEMPLATE_BYTES + 1)
        if len(content) > _MAX_TEMPLATE_BYTES:
            raise InputError(f"{path}: too large for a template. Give --template another file.")
        return environment.from_string(content.decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give --template another file.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not text. Save the template as UTF-8.") from None
    except jinja2.TemplateSyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.message}") from None
