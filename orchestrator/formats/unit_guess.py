"""Chooses the unit of rates when neither the file nor the lab states one."""

from collections.abc import Collection

from orchestrator.formats.source import DEFAULT_UNIT_BPS
from orchestrator.units import format_rate

# Capacities are in bit/s if, read as Mbit/s, the slowest link would have 10 Tbit/s or the
# fastest 100 Tbit/s.
_SLOWEST_IN_BPS = 1e7
_FASTEST_IN_BPS = 1e8
# From here on, a number is as likely to be in kbit/s or bit/s as in Mbit/s.
_DOUBTFUL_IN_MBPS = 1e6


def guess_unit_bps(
    *,
    capacities: Collection[float],
    demands: Collection[float],
    is_usual: bool,
    notes: list[str],
    doubts: list[str],
) -> float:
    """Return the unit of these bare numbers, and append the choice to `notes` or `doubts`.

    `is_usual` says that Mbit/s is the convention of the file's format.
    """
    if not (capacities or demands):
        return DEFAULT_UNIT_BPS
    key = "`topology.unit`" if capacities else "`traffic.unit`"
    largest = max(capacities or demands)
    if capacities and (min(capacities) >= _SLOWEST_IN_BPS or largest >= _FASTEST_IN_BPS):
        doubts.append(
            "No unit is given. The capacities are so large that bit/s is taken, which makes the "
            f"largest {format_rate(largest)}. Set {key} to confirm or change that."
        )
        return 1.0
    note = "No unit is given, so rates are read as Mbit/s"
    if is_usual:
        notes.append(f"{note}.")
    elif largest >= _DOUBTFUL_IN_MBPS:
        doubts.append(
            f"{note}, which makes the largest {format_rate(largest * DEFAULT_UNIT_BPS)}. "
            f"Set {key} to confirm or change that."
        )
    else:
        notes.append(f"{note}. Set {key} if they are not.")
    return DEFAULT_UNIT_BPS
