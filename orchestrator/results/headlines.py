"""Formats a result's headline figures as labelled lines, for the terminal and the report."""

from orchestrator.results.schema import (
    BundleFigures,
    ClassFigures,
    ControlFigures,
    DelayFigures,
    EventFigures,
    FlowFigures,
    PacketFigures,
    PowerFigures,
    Result,
    TrafficClassName,
)
from orchestrator.results.totals import LONG_FLOW_S
from orchestrator.units import format_count, format_duration, format_share, format_watts

NOTHING_CHECKED = "Nothing was checked: the lab has no `expect:` section."

_BASELINE_DESCRIPTIONS = {
    "ospf": "under plain OSPF",
    "equitable": "with every member in use",
    "always-on": "with everything on",
}

_MAX_BUNDLE_LINES = 4

_Line = tuple[str, str]
"""A label and its text."""


def headlines(result: Result) -> list[_Line]:
    """Return the lines that summarise a result, each as a label and its text."""
    lines = [power_line(result["power"]), *_sleep_lines(result), _loss_line(result["packets"])]
    if result["delay"]["p50_s"] is not None:
        lines.append(_delay_line(result["delay"]))
    if (load_error := result["load"]["error_max"]) is not None:
        lines.append(_load_line(load_error))
    if "low_latency" in result["classes"]:
        lines.append(_class_delay_line(result["classes"]))
    lines += _bundle_lines(result.get("bundles", []))
    if "flows" in result:
        lines += _flow_lines(result["flows"], result["control"])
    if runbook := result.get("runbook"):
        done = f"{runbook['steps'] - runbook['steps_left']} of {runbook['steps']} steps taken"
        lost = format_count(runbook["lost_outside_events"])
        lines.append(("Runbook", f"{done}, {lost} packets lost outside events"))
    lines += map(_event_line, result["events"])
    return lines


def power_line(power: PowerFigures) -> _Line:
    """Return the line that compares the power with the baseline's."""
    baseline = f"{_BASELINE_DESCRIPTIONS[power['baseline']]} ({power['profile']})"
    # Digits beyond these are noise from the counters.
    saved = format_share(round(power["saved"], 5))
    text = (
        f"{saved}: {format_watts(power['watts'])} against "
        f"{format_watts(power['baseline_watts'])} {baseline}"
    )
    return "Power saved", text


def _sleep_lines(result: Result) -> list[_Line]:
    """Count sleeping arcs if some slept without their reverse arc, and otherwise links."""
    links, arcs = result["links_asleep_max"], result["arcs_asleep_max"]
    if arcs > 2 * links:
        return [("Arcs asleep", f"up to {arcs} of {2 * len(result['links'])}")]
    if not links and result["power"]["baseline"] == "equitable":
        # A bundle saves by low-power idle, which does not count as asleep.
        return []
    text = f"up to {links} of {len(result['links'])}, {result['links_woken']} woken"
    return [("Links asleep", text)]


def _loss_line(packets: PacketFigures) -> _Line:
    causes = ", ".join(
        f"{cause.replace('_', ' ')} {format_count(count)}"
        for cause, count in packets["lost_by_cause"].items()
        if count
    )
    text = f"{format_count(packets['lost'])} of {format_count(packets['sent'])}"
    if causes:
        text += f" ({causes})"
    return "Packets lost", text


def _delay_line(delay: DelayFigures) -> _Line:
    text = (
        f"median {_format_measured_time(delay['p50_s'])}, "
        f"99th percentile {_format_measured_time(delay['p99_s'])}"
    )
    propagation_s = delay["propagation_mean_s"]
    # Only results that the first release stored say `modelled`.
    if delay["propagation"] == "modelled" and propagation_s:
        text += f", plus {format_duration(propagation_s)} of modelled propagation"
    elif propagation_s and (queueing_s := delay.get("queueing_mean_s")) is not None:
        text += (
            f"; on average {format_duration(propagation_s)} of propagation "
            f"and {format_duration(queueing_s)} of queueing"
        )
    return "Delay", text


def _load_line(error_max: float) -> _Line:
    error = format_share(round(error_max, 4))
    return "Load", f"measured and planned load differ by at most {error} of an arc's capacity"


def _class_delay_line(classes: dict[TrafficClassName, ClassFigures]) -> _Line:
    medians = (
        f"{name.replace('_', ' ')} {_format_measured_time(figures['delay_p50_s'])}"
        for name, figures in classes.items()
    )
    return "Median delay", ", ".join(medians)


def _bundle_lines(bundles: list[BundleFigures]) -> list[_Line]:
    """Return a line for each direction of a bundle, or one line for all if there are many."""
    if len(bundles) <= _MAX_BUNDLE_LINES:
        return [_bundle_line(bundle) for bundle in bundles]
    members = [member for bundle in bundles for member in bundle["members"]]
    busiest = max(members, key=lambda member: member["utilisation"])
    count = len({frozenset((bundle["from"], bundle["to"])) for bundle in bundles})
    share = format_share(busiest["utilisation"])
    return [("Bundles", f"{count}; the busiest member, {busiest['id']}, averaged {share}")]


def _bundle_line(bundle: BundleFigures) -> _Line:
    utilisations = " ".join(f"{member['utilisation']:.0%}" for member in bundle["members"])
    text = (
        f"{bundle['id']}: member utilisation {utilisations}; "
        f"energy {format_share(bundle['energy'])} of full power"
    )
    # Without low-power idle, the bound is always the full power.
    if bundle["water_filling"] is not None and bundle["water_filling"] < 1:
        text += f", water-filling bound {format_share(bundle['water_filling'])}"
    return "Bundle", text


def _flow_lines(flows: FlowFigures, control: ControlFigures) -> list[_Line]:
    text = str(flows["count"])
    if flows["refused"] is not None:
        text += f", {flows['refused']} refused, {flows['moved']} moved"
    text += f"; median set-up time {_format_measured_time(flows['setup_p50_s'])}"
    if flows["throughput_min"] is not None:
        text += (
            f"; flows longer than {LONG_FLOW_S:g} s reached at least "
            f"{format_share(flows['throughput_min'])} of their rate"
        )
    lines = [("Flows", text)]
    if flows["watts_per_flow"] is not None:
        lines.append(("Power per flow", format_watts(flows["watts_per_flow"])))
    if control["round_trip_p50_s"] is not None:
        round_trip = format_duration(control["round_trip_p50_s"])
        lines.append(("Control", f"median round trip {round_trip}"))
    return lines


def _event_line(event: EventFigures) -> _Line:
    lost = event["lost"]
    text = f"{event['event']}: {format_count(lost)} lost"
    # Results that older releases stored have no `lost_in_transit`.
    in_transit = event.get("lost_in_transit", lost)
    if in_transit != lost:
        text += f" ({format_count(in_transit)} in transit)"
    if event["detected_s"] is not None:
        text += f", detected in {format_duration(event['detected_s'])}"
    if in_transit:
        if event["recovered_s"] is None:
            text += ", not recovered by the end of the run"
        else:
            text += f", recovered in {format_duration(event['recovered_s'])}"
    return f"At {format_duration(event['at_s'])}", text


def _format_measured_time(seconds: float | None) -> str:
    return "not measured" if seconds is None else format_duration(seconds)
