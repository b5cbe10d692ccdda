"""A plan's figures in words, for `plan`."""

from collections.abc import Callable, Mapping
from typing import Any

from orchestrator.model.units import format_duration, format_share


def path_lines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    stretch, delay, tunnels = figures["stretch"], figures["delay_s"], figures["tunnels_per_node"]
    delays = f"median {format_duration(delay['p50'])}, at most {format_duration(delay['max'])}"
    if assumed_s := delay["assumed_per_link"]:
        delays += f", at an assumed {format_duration(assumed_s)} a link"
    lines = [
        ("Stretch", f"median {stretch['p50']:.3g}, at most {stretch['max']:.3g}"),
        ("Delay", delays),
    ]
    if tunnels["max"]:
        lines.append(("Tunnels", f"{tunnels['mean']:.2g} a node, at most {tunnels['max']}"))
    return lines


def inband_lines(
    figures: dict[str, Any], facts: Mapping[str, Any] | None = None
) -> list[tuple[str, str]]:
    def told(key: str, write: Callable[[float], str]) -> str:
        spread = figures[key]
        return f"mean {write(spread['mean'])}, most {write(spread['max'])}" if spread else "none"

    asleep = f"{figures['arcs_asleep']} of {figures['arcs']}"
    asleep += f" ({format_share(figures['share_asleep'])})"
    # The gap of `guarded` is in watts, and says nothing of the number of arcs.
    if "bound_watts" not in (facts or {}) and (gap := figures["gap"]) is not None:
        asleep += f", gap {format_share(gap)}" if gap else ", proved optimal"
    latency = told("data_latency_s", format_duration)
    if figures["data_stretch"] and not figures["data_latency_s"]:
        latency = "unknown: the links have no delay or geographic coordinates"
    served = figures["switches_served"].items()
    return [
        ("Controllers", ", ".join(f"{name} ({count} switches)" for name, count in served)),
        ("Arcs asleep", asleep),
        ("Control detours", told("control_over_length_hops", "{:.3g} hops".format)),
        ("Data latency", latency),
        ("Data stretch", told("data_stretch", "{:.2f}".format)),
        ("Awake arcs' load", told("utilisation", format_share)),
        ("Rules per switch", told("rules", "{:.0f}".format)),
        (
            "Resilience",
            f"controller connectivity {min(figures['controller_connectivity'].values())}, "
            f"largest Laplacian eigenvalue {figures['largest_eigenvalue']:.2f} "
            f"({figures['largest_eigenvalue_all_awake']:.2f} all awake)",
        ),
    ]


def proof_lines(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    if facts.get("optimal"):
        return [("Proof", "optimal")]
    gap = facts.get("gap")
    return [] if gap is None else [("Proof", f"within {format_share(gap)} of the optimum")]


def warning_lines(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [("Warning", str(facts["warning"]))] if facts.get("warning") else []
