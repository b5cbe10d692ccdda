"""`plan`.

MERGED: A plan's figures in words, for `plan`.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import Json, Overrides
from orchestrator.cli.terminal import save, say_json, say_table
from orchestrator.units import format_duration, format_share


def plan(
    lab: Annotated[str, typer.Argument(metavar="LAB|SOURCE", help="A lab, or a bare topology.")],
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the lab's.")
    ] = None,
    overrides: Overrides = None,
    svg: Annotated[
        Path | None, typer.Option("--svg", metavar="FILE", help="Also draw the plan.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make one plan, for the peak traffic."""
    from orchestrator.control.plan_json import plan_for_peak
    from orchestrator.labfile import load_lab
    from orchestrator.results.headlines import power_line

    loaded = load_lab(
        lab, [*([f"strategy.name={strategy}"] if strategy else []), *(overrides or ())]
    )
    demands, network = loaded.schedule.peak, loaded.network
    made, document = plan_for_peak(loaded)
    if svg:
        from orchestrator.report import plan_svg

        saved = power_line(document["power"])[1]
        save(
            svg, plan_svg(network, made, f"{loaded.name}: {loaded.strategy} saves {saved}"), "--svg"
        )
    if as_json:
        say_json(document)
        return

    asleep, busiest = document["links_asleep"], format_share(document["max_utilisation"])
    in_band = document.get("in_band")
    nodes = f"{len(network.nodes)} nodes ({len(network.sdn)} SDN)"
    say_table(
        [
            (
                "Strategy",
                f"{loaded.strategy}, planned in {format_duration(document['planning_s'])}",
            ),
            ("Network", f"{nodes}, {len(network.links)} links"),
            ("Traffic", f"{len(demands)} demands, busiest arc at {busiest}"),
            ("Asleep", f"{len(asleep)}: {', '.join(asleep)}" if asleep else "none"),
            *(inband_lines(in_band, made.facts) if in_band else path_lines(document)),
            *proof_lines(made.facts),
            power_line(document["power"]),
            *(("Assumed", assumption) for assumption in loaded.assumptions),
            *warning_lines(made.facts),
        ]
    )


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
