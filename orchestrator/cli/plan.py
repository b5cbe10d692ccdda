"""The `plan` command, and the table in which it prints a plan's statistics."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli.options import JsonOption, SetOption
from orchestrator.cli.terminal import print_json, print_table, write_output_file
from orchestrator.units import format_duration, format_share, pluralise


def plan(
    lab: Annotated[
        str,
        typer.Argument(
            metavar="LAB|SOURCE",
            help="A lab file, the name of a ready lab, or a topology alone such as sndlib/atlanta.",
        ),
    ],
    strategy: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The strategy to plan with. Default: the lab's own."),
    ] = None,
    overrides: SetOption = None,
    svg: Annotated[
        Path | None,
        typer.Option("--svg", metavar="FILE", help="Also draw the plan as a map in this SVG file."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute routes and sleeping links for a lab's peak traffic."""
    from orchestrator.control.plan_json import plan_for_peak
    from orchestrator.labfile import load_lab
    from orchestrator.results.headlines import power_line

    strategy_override = [f"strategy.name={strategy}"] if strategy else []
    loaded_lab = load_lab(lab, [*strategy_override, *(overrides or ())])
    network = loaded_lab.network
    peak_plan, document = plan_for_peak(loaded_lab)
    if svg:
        from orchestrator.report import plan_svg

        _, saved = power_line(document["power"])
        caption = f"{loaded_lab.name}: {loaded_lab.strategy} saves {saved}"
        write_output_file(svg, plan_svg(network, peak_plan, caption), "--svg")
    if as_json:
        print_json(document)
        return

    planning_time = format_duration(document["planning_s"])
    nodes = f"{pluralise(len(network.nodes), 'node')} ({len(network.sdn)} SDN)"
    demands = pluralise(len(loaded_lab.schedule.peak), "demand")
    asleep = document["links_asleep"]
    in_band = document.get("in_band")
    print_table(
        [
            ("Strategy", f"{loaded_lab.strategy}, planned in {planning_time}"),
            ("Network", f"{nodes}, {pluralise(len(network.links), 'link')}"),
            ("Traffic", f"{demands}, busiest arc at {format_share(document['max_utilisation'])}"),
            ("Asleep", f"{len(asleep)}: {', '.join(asleep)}" if asleep else "none"),
            *(inband_lines(in_band, peak_plan.facts) if in_band else _path_lines(document)),
            *_optimality_lines(peak_plan.facts),
            power_line(document["power"]),
            *(("Assumed", assumption) for assumption in loaded_lab.assumptions),
            *(("Warning", warning) for warning in loaded_lab.warnings),
            *_warning_lines(peak_plan.facts),
        ]
    )


def inband_lines(
    figures: dict[str, Any], facts: Mapping[str, Any] | None = None
) -> list[tuple[str, str]]:
    """Return the table rows for the statistics of an in-band plan."""

    def mean_and_max(key: str, format_value: Callable[[float], str]) -> str:
        statistics = figures[key]
        if not statistics:
            return "none"
        return f"mean {format_value(statistics['mean'])}, at most {format_value(statistics['max'])}"

    controllers = ", ".join(
        f"{name} ({pluralise(count, 'switch', 'switches')})"
        for name, count in figures["switches_served"].items()
    )
    asleep = f"{figures['arcs_asleep']} of {figures['arcs']}"
    asleep += f" ({format_share(figures['share_asleep'])})"
    # The optimality gap of `guarded` is in watts, and says nothing about the number of arcs.
    if "bound_watts" not in (facts or {}) and figures["gap"] is not None:
        asleep += f", gap {format_share(figures['gap'])}" if figures["gap"] else ", proved optimal"
    latency = mean_and_max("data_latency_s", format_duration)
    if figures["data_stretch"] and not figures["data_latency_s"]:
        latency = "unknown: the links have no delay or geographic coordinates"
    resilience = (
        f"controller connectivity {min(figures['controller_connectivity'].values())}, "
        f"largest Laplacian eigenvalue {figures['largest_eigenvalue']:.2f} "
        f"({figures['largest_eigenvalue_all_awake']:.2f} all awake)"
    )
    return [
        ("Controllers", controllers),
        ("Arcs asleep", asleep),
        ("Control detours", mean_and_max("control_over_length_hops", "{:.3g} hops".format)),
        ("Data latency", latency),
        ("Data stretch", mean_and_max("data_stretch", "{:.2f}".format)),
        ("Awake arcs' load", mean_and_max("utilisation", format_share)),
        ("Rules per switch", mean_and_max("rules", "{:.0f}".format)),
        ("Resilience", resilience),
    ]


def _path_lines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the table rows for the stretch, delay and tunnels of a plan's routes."""
    stretch = figures["stretch"]
    delay = figures["delay_s"]
    tunnels = figures["tunnels_per_node"]
    delay_text = f"median {format_duration(delay['p50'])}, at most {format_duration(delay['max'])}"
    if assumed_s := delay["assumed_per_link"]:
        delay_text += f", assuming {format_duration(assumed_s)} per link"
    lines = [
        ("Stretch", f"median {stretch['p50']:.3g}, at most {stretch['max']:.3g}"),
        ("Delay", delay_text),
    ]
    if tunnels["max"]:
        lines.append(("Tunnels", f"mean {tunnels['mean']:.2g} per node, at most {tunnels['max']}"))
    return lines


def _optimality_lines(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a row that says how close to the optimum the plan is, if the strategy proved it."""
    if facts.get("optimal"):
        return [("Proof", "optimal")]
    gap = facts.get("gap")
    return [] if gap is None else [("Proof", f"within {format_share(gap)} of the optimum")]


def _warning_lines(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [("Warning", str(facts["warning"]))] if facts.get("warning") else []
