"""Warns of settings that are valid in a lab file, but are probably mistakes."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from orchestrator.formats.lookalike_names import lookalike_warnings
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.events import ControllerFailure
from orchestrator.model.lab import Lab
from orchestrator.power.wake import longest_wake_time_s

NO_NODE_TO_ACT_ON = "has no node to act on"
_RATE_KEYS = ("rate", "capacity", "probes")
_MAX_UNIT_WARNINGS_PER_SECTION = 3
# A rate without a unit is suspect below these. The threshold is lower for a number with a decimal
# point, because `dump_lab` writes every rate like that, and its small rates are intended.
_INTEGER_RATE_THRESHOLD_BPS = 1e6
_DECIMAL_RATE_THRESHOLD_BPS = 1e3


def collect_warnings(
    locations: ValueLocations, lab_file: schema.LabFile, lab: Lab
) -> tuple[str, ...]:
    """Return the warnings for a loaded lab, each with its place in the file and a remedy."""
    warnings = list(locations.warnings)

    def warn(key: KeyPath, problem: str) -> None:
        warnings.append(f"{locations.place(key)}: {problem}")

    for name, limit in lab_file.expect.items():
        # On the command line, an empty value is how to drop an expectation.
        if limit is None and not locations.find_override(("expect", name)):
            warn(("expect", name), "has no limit, so it cannot fail. Give it one.")
    # The readers warn of the same in a `source`.
    if links := lab_file.topology.links:
        for problem in lookalike_warnings(lab.network.names):
            warn(("topology",), problem)
        if reversed_links := _find_reversed_links(links):
            a, b = links[reversed_links[0]].between
            others = len(reversed_links) - 1
            warn(
                ("topology", "links", reversed_links[0]),
                f"{b} to {a} is listed too, and a link works both ways, so this doubles it"
                f"{f', as do {others} more' if others else ''}. Remove one, or write both in "
                "the same direction to keep two links.",
            )
    spellings = {name for link in lab.network.links for name in link.shared_risks}
    for name in sorted(spellings - lab.network.shared_risks.keys()):
        warn(
            ("topology",),
            f"the shared risk `{name}` differs from another only in case, so they are one group. "
            "Spell them alike, or rename one.",
        )
    for section in ("topology", "traffic"):
        rates = _find_rates_missing_unit(locations.document.data.get(section), (section,))
        for key, rate in islice(rates, _MAX_UNIT_WARNINGS_PER_SECTION):
            warn(
                key,
                f"{rate} has no unit, so it is {rate} bit/s. "
                f"Write {rate}Mbit if you mean that, or {rate}bit to keep it.",
            )
    if lab.shape.ramp_s > lab.duration_s:
        warn(
            ("traffic", "ramp"),
            "is longer than `duration`, so some demands never begin. Shorten it.",
        )
    if lab.power.eee is None and lab.power.port_full_w < lab.power.port_idle_w:
        warn(
            ("power",),
            "`port_full_w` is below `port_idle_w`, so traffic lowers the power. "
            "Swap them, or leave `port_full_w` out.",
        )
    if not (lab.observed_nodes or lab.strategy == "ospf" or lab.strategy_file):
        warn(
            ("strategy",),
            f"`{lab.strategy}` {NO_NODE_TO_ACT_ON}, so no whole link will sleep. Name switches "
            "in `topology.sdn`, or use managed routers with `guarded`, `hypnos` or `least-flow`.",
        )
    if lab.network.controllers and longest_wake_time_s(lab.power, lab.network):
        warn(("power",), "wake times are not applied in band, so links wake at once.")
    needs_orders = lab.bundles.assigns_flows or lab.bundles.sleeps_members
    unmanaged = [k for k in lab.network.lags if not any(map(lab.network.takes_orders, (k.a, k.b)))]
    if needs_orders and unmanaged:
        first, others = min(lag.id for lag in unmanaged), len(unmanaged) - 1
        warn(
            ("topology",),
            f"neither end of the LAG {first} takes orders, so `{lab.bundles.name}` does not apply "
            f"to it{f', nor to {others} more' if others else ''}. Add one to `topology.managed`.",
        )
    for index, event in enumerate(lab.events):
        if isinstance(event, ControllerFailure) and not lab.has_controller:
            warn(
                ("events", index),
                "the lab has no controller, so this does nothing. "
                "Name switches in `topology.sdn`, or remove it.",
            )
    return tuple(warnings)


def _find_reversed_links(links: list[schema.LinkEntry]) -> list[int]:
    """Return the positions of the links that repeat an earlier one from its other end."""
    seen = set()
    positions = []
    for index, link in enumerate(links):
        # The members of a named LAG are parallel on purpose.
        if link.lag is None:
            if link.between[::-1] in seen:
                positions.append(index)
            seen.add(link.between)
    return positions


def _find_rates_missing_unit(value: Any, key: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the key and the text of each rate under `key` that is too small to be in bit/s."""
    if isinstance(value, dict | list):
        children = value.items() if isinstance(value, dict) else enumerate(value)
        for subscript, child in children:
            yield from _find_rates_missing_unit(child, (*key, subscript))
    elif key[-1] in _RATE_KEYS and _is_small_unitless_number(str(value)):
        yield key, value


def _is_small_unitless_number(text: str) -> bool:
    if not text.replace(".", "", 1).isdecimal():
        return False
    threshold = _DECIMAL_RATE_THRESHOLD_BPS if "." in text else _INTEGER_RATE_THRESHOLD_BPS
    return 0 < float(text) < threshold
