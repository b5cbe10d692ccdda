"""What a lab file allows, and its author probably does not mean."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from orchestrator.formats.yaml_file import Key
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.events import ControllerFailure
from orchestrator.model.lab import Lab

_MAX_BARE_RATES = 3


def file_warnings(origin: ValueLocations, file: schema.LabFile, lab: Lab) -> tuple[str, ...]:
    warnings = [
        f"{origin.place(('expect', name))}: has no limit, so it cannot fail. Give it one."
        for name, text in file.expect.items()
        # On the command line, this is the way to drop an expectation.
        if text is None and not origin.override_of(("expect", name))
    ]
    for section in ("topology", "traffic"):
        found = _bare_rates(origin.document.data.get(section), (section,))
        warnings += [
            f"{origin.place(key)}: {rate} has no unit, so it is {rate} bit/s. "
            f"Write {rate}Mbit if you mean that, or {rate}bit to keep it."
            for key, rate in islice(found, _MAX_BARE_RATES)
        ]
    if lab.shape.ramp_s > lab.duration_s:
        warnings.append(
            f"{origin.place(('traffic', 'ramp'))}: is longer than `duration`, so some demands "
            "never begin. Shorten it."
        )
    if lab.power.eee is None and lab.power.port_full_w < lab.power.port_idle_w:
        warnings.append(
            f"{origin.place(('power',))}: `port_full_w` is below `port_idle_w`, so traffic lowers "
            "the power. Swap them, or leave `port_full_w` out."
        )
    warnings += [
        f"{origin.place(('events', position))}: the lab has no controller, so this does nothing. "
        "Name switches in `topology.sdn`, or remove it."
        for position, event in enumerate(lab.events)
        if isinstance(event, ControllerFailure) and not lab.network.sdn
    ]
    return tuple(warnings)


def _bare_rates(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _bare_rates(item, (*key, step))
    elif key[-1] in ("rate", "capacity", "probes") and _is_small_bare_number(str(value)):
        yield key, value


def _is_small_bare_number(text: str) -> bool:
    """A stored lab has every rate as a bare decimal, and the small ones there are meant."""
    if not text.replace(".", "", 1).isdecimal():
        return False
    return 0 < float(text) < (1e3 if "." in text else 1e6)
