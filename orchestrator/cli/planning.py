"""`plan`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Json, Overrides
from orchestrator.cli.plan_lines import inband_lines, path_lines, proof_lines, warning_lines
from orchestrator.cli.terminal import save, say_json, say_table
from orchestrator.model.units import format_duration, format_share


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
    from orchestrator.control.documents import plan_for_peak
    from orchestrator.labfile import load_lab
    from orchestrator.results.summary import power_line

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
