"""A result's headline figures in words, for the terminal and the report."""

from orchestrator.results.verdict import Result
from orchestrator.units import format_count, format_duration, format_share, format_watts

NOTHING_CHECKED = "Nothing was checked: the lab has no `expect:` section."

_BASELINES = {
    "ospf": "under plain OSPF",
    "equitable": "with every member in use",
    "always-on": "with everything on",
}


def power_line(power: Result) -> tuple[str, str]:
    baseline = f"{_BASELINES[power['baseline']]} ({power['profile']})"
    return "Power saved", (
        f"{format_share(power['saved'])}: {format_watts(power['watts'])} against "
        f"{format_watts(power['baseline_watts'])} {baseline}"
    )


def headlines(result: Result) -> list[tuple[str, str]]:
    power, packets, load, delay = (result[key] for key in ("power", "packets", "load", "delay"))
    causes = ", ".join(
        f"{cause.replace('_', ' ')} {format_count(count)}"
        for cause, count in packets["lost_by_cause"].items()
        if count
    )
    lines = [
        power_line(power),
        *_sleep_lines(result),
        (
            "Packets lost",
            f"{format_count(packets['lost'])} of {format_count(packets['sent'])}"
            + (f" ({causes})" if causes else ""),
        ),
    ]
    if delay["p50_s"] is not None:
        text = f"median {format_duration(delay['p50_s'])}, 99% in {format_duration(delay['p99_s'])}"
        # Only stored results of the first release say `modelled`.
        if delay["propagation"] == "modelled" and delay["propagation_mean_s"]:
            text += f", plus {format_duration(delay['propagation_mean_s'])} of modelled propagation"
        elif delay["propagation_mean_s"] and "queueing_mean_s" in delay:
            parts = map(format_duration, (delay["propagation_mean_s"], delay["queueing_mean_s"]))
            text += "; on average {} of propagation and {} of queueing".format(*parts)
        lines.append(("Delay", text))
    if load["error_max"] is not None:
        error = format_share(round(load["error_max"], 4))
        lines.append(("Load", f"within {error} of capacity of the plan, on every arc"))
    if "low_latency" in result["classes"]:
        medians = (
            f"{kind.replace('_', ' ')} {_time(c['delay_p50_s'])}"
            for kind, c in result["classes"].items()
        )
        lines.append(("Median delay", ", ".join(medians)))
    lines += map(_bundle_line, result.get("bundles", ()))
    lines += _flow_lines(result["flows"], result["control"]) if "flows" in result else []
    return lines + [_event_line(event) for event in result["events"]]


def _sleep_lines(result: Result) -> list[tuple[str, str]]:
    links, arcs = result["links_asleep_max"], result["arcs_asleep_max"]
    if arcs > 2 * links:
        return [("Arcs asleep", f"up to {arcs} of {2 * len(result['links'])}")]
    if not links and result["power"]["baseline"] == "equitable":
        return []
    return [
        ("Links asleep", f"up to {links} of {len(result['links'])}, {result['links_woken']} woken")
    ]


def _bundle_line(bundle: Result) -> tuple[str, str]:
    members = " ".join(f"{member['utilisation']:.0%}" for member in bundle["members"])
    text = f"{bundle['id']} at {members}; energy {format_share(bundle['energy'])}"
    if bundle["water_filling"] is not None:
        text += f", water-filling {format_share(bundle['water_filling'])}"
    return "Bundle", text


def _flow_lines(flows: Result, control: Result) -> list[tuple[str, str]]:
    parts = [str(flows["count"])]
    if flows["refused"] is not None:
        parts[0] += f", {flows['refused']} refused, {flows['moved']} moved"
    parts.append(f"median set-up {_time(flows['setup_p50_s'])}")
    if flows["throughput_min"] is not None:
        parts.append(
            f"each long one got {format_share(flows['throughput_min'])} of its rate or more"
        )
    lines = [("Flows", "; ".join(parts))]
    if flows["watts_per_flow"] is not None:
        lines.append(("Power per flow", format_watts(flows["watts_per_flow"])))
    if control["round_trip_p50_s"] is not None:
        lines.append(("Control", f"median round trip {_time(control['round_trip_p50_s'])}"))
    return lines


def _event_line(event: Result) -> tuple[str, str]:
    parts = [f"{format_count(event['lost'])} lost"]
    in_transit = event["lost_in_transit" if "lost_in_transit" in event else "lost"]
    if in_transit != event["lost"]:
        parts[0] += f" ({format_count(in_transit)} in transit)"
    if event["detected_s"] is not None:
        parts.append(f"detected in {_time(event['detected_s'])}")
    if in_transit:
        recovered_s = event["recovered_s"]
        parts.append("lost to the end" if recovered_s is None else f"over in {_time(recovered_s)}")
    return f"At {format_duration(event['at_s'])}", f"{event['event']}: {', '.join(parts)}"


def _time(seconds: float | None) -> str:
    return "not measured" if seconds is None else format_duration(seconds)
