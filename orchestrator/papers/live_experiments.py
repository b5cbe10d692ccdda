"""Runs the papers' experiments on real routers and switches, using the ready labs.

Each experiment takes the name of a runtime, and yields its tables.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from orchestrator import experiment
from orchestrator.errors import HostError
from orchestrator.labfile import load_lab
from orchestrator.papers.tables import Table
from orchestrator.results.schema import EventFigures, Result
from orchestrator.units import format_count, format_duration, format_share

_EVENT_COLUMNS = ("Packets lost", "Time to detect", "Time to wake", "Time to recover")
_EVENT_TIMES_CAPTION = (
    "All times count from the start of the event. *Time to detect* ends at the controller's first "
    "alarm or, under `ospf`, when a router loses an adjacency. *Time to wake* ends when all links "
    "that were woken are ready, and is empty if none was woken. *Time to recover* ends when the "
    "last lost packet was sent."
)
_LOAD_DROP_OVERRIDES = (
    "traffic.profile=[{at: 0s, level: 100%}, {at: 3s, level: 30%}]",
    "strategy.margin=10s",
    "duration=18s",
)
_PUBLISHED_SHUTDOWN_LOSS = {"smooth": "10⁻⁴ %", "abrupt": "about 10,000", "fast": ""}
_PUBLISHED_BUNDLE_RESULTS = {
    "greedy": ("93 98 97 30 0", "80.5%"),
    "bounded-greedy": ("83 81 95 61 0", "81.9%"),
    "conservative": ("84 84 81 80 0", "81.9%"),
    "equitable": ("84 81 54 54 57", "99.4%"),
}
"""For each strategy, the members' utilisations in percent, and the bundle's energy."""
_QOS_LOAD_OVERRIDES = {
    "three of four": (),
    "all four": ("traffic.demands.0.rate=30G", "traffic.flows=[25%, 25%, 25%, 25%]"),
}
"""The overrides of `bundle-qos`, by how many members its best-effort traffic then uses."""
_QOS_POLICIES = ("none", "spare-port", "two-queues")


def _senator_tables(runtime: str) -> Iterator[Table]:
    """Run the experiments in section V of Huin et al. 2018."""
    yield _shutdown_table(runtime)
    yield _events_table(
        runtime,
        lab_name="atlanta-failure",
        title="Link failures (Figure 12)",
        event_labels=("SDN-OSPF, carrier lost", "OSPF-OSPF, silent"),
        variants={
            "`senator`": (),
            "`senator`, `detection: ospf`": ("strategy.detection=ospf",),
            "`ospf`": ("strategy.name=ospf",),
        },
        discussion="A silent failure drops all packets, but keeps the carrier. With `detection: "
        "ospf`, the controller learns of failures only from OSPF updates. The paper finds that "
        "SENAtOR loses no more packets than OSPF, but its OSPF converges slowly. Here both "
        "strategies have the same fast OSPF timers, and sleeping links put more traffic on the "
        "link that fails.",
    )
    yield _events_table(
        runtime,
        lab_name="atlanta-spike",
        title="Traffic spikes (Figure 11)",
        event_labels=("SDN-OSPF", "OSPF-OSPF"),
        variants={"`senator`": (), "`ospf`": ("strategy.name=ospf",)},
        discussion="The paper finds that SENAtOR loses fewer packets than OSPF, because switches "
        "can spread a spike over several paths.",
    )


def _shutdown_table(runtime: str) -> Table:
    rows = []
    for shutdown, published in _PUBLISHED_SHUTDOWN_LOSS.items():
        overrides = [*_LOAD_DROP_OVERRIDES, f"strategy.shutdown={shutdown}"]
        result = _run_lab(runtime, "atlanta-senator", *overrides)
        time_to_sleep = _duration_cell(result["time_to_sleep_s"], missing="after the dead interval")
        rows.append([f"`{shutdown}`", _loss_cell(result), published, time_to_sleep])
    return Table(
        title="Methods of putting a link to sleep (Figure 10)",
        method="The lab is `atlanta-senator`, with one drop in load from 100% to 30%, and the "
        "paper's `margin` of 10 s. The loss under `abrupt` is the packet rate multiplied by OSPF's "
        "dead interval, so it scales with both.",
        columns=("`shutdown`", "Packets lost", "Paper's loss", "Time from decision to sleep"),
        rows=rows,
    )


def _events_table(
    runtime: str,
    *,
    lab_name: str,
    title: str,
    event_labels: tuple[str, ...],
    variants: dict[str, tuple[str, ...]],
    discussion: str,
) -> Table:
    """Run a lab with each variant's overrides, and tabulate the impact of each of its events."""
    events = {
        variant: _run_lab(runtime, lab_name, *overrides)["events"]
        for variant, overrides in variants.items()
    }
    rows = [
        [label, variant, *_event_cells(events[variant][index])]
        for index, label in enumerate(event_labels)
        for variant in variants
    ]
    return Table(
        title=title,
        method=f"The lab is `{lab_name}`, with port counters polled every 500 ms. An SDN-OSPF link "
        "joins a switch and a legacy router, and an OSPF-OSPF link joins two legacy routers. "
        f"{_EVENT_TIMES_CAPTION}\n\n{discussion}",
        columns=("Link", "Strategy", *_EVENT_COLUMNS),
        rows=rows,
    )


def _bundle_tables(runtime: str) -> Iterator[Table]:
    """Run the experiments in section 5.3 of Fondo-Ferreiro et al. 2018."""
    yield _bundle_energy_table(runtime)
    yield _bundle_qos_table(runtime)


def _bundle_energy_table(runtime: str) -> Table:
    rows = []
    for strategy, (published_utilisations, published_energy) in _PUBLISHED_BUNDLE_RESULTS.items():
        result = _run_lab(runtime, "bundle-eee", f"strategy.name={strategy}")
        (bundle,) = result["bundles"]
        rows.append(
            [
                f"`{strategy}`",
                " ".join(f"{100 * member['utilisation']:.0f}" for member in bundle["members"]),
                published_utilisations,
                format_share(bundle["energy"]),
                published_energy,
                _loss_cell(result),
            ]
        )
    return Table(
        title="Utilisation and energy of five members (Tables 1 and 2)",
        method="The lab is `bundle-eee`, whose load is 3.25 times the capacity of one member. Its "
        "members have 50 Mbit/s, which is half the paper's rate, and it uses seeded heavy-tailed "
        "flows instead of the paper's trace. The values include the first period, in which flows "
        "are still on random members.",
        columns=(
            "Strategy",
            "Utilisation of each member (%)",
            "Paper's utilisation (%)",
            "Energy",
            "Paper's energy",
            "Packets lost",
        ),
        rows=rows,
    )


def _bundle_qos_table(runtime: str) -> Table:
    rows = []
    for members_in_use, overrides in _QOS_LOAD_OVERRIDES.items():
        row = [members_in_use]
        for qos in _QOS_POLICIES:
            result = _run_lab(
                runtime, "bundle-qos", f"strategy.qos={qos}", "duration=10s", *overrides
            )
            row.append(_duration_cell(result["classes"]["low_latency"]["delay_p50_s"]))
        rows.append(row)
    return Table(
        title="Median delay of marked packets (Figure 17)",
        method="The table gives the median one-way delay under each `qos` policy. The lab is "
        "`bundle-qos`, run for 10 s with members of 30 Mbit/s. In the row *three of four*, the "
        "best-effort traffic is the lab's own 20 Gbit/s in three flows. In the row *all four*, it "
        "is 30 Gbit/s in four equal flows. Both rates are at real scale, before `emulation.scale` "
        "is applied. The paper measures a round trip of about 50 ms without QoS.",
        columns=("Members in use", *(f"`{qos}`" for qos in _QOS_POLICIES)),
        rows=rows,
    )


def _inband_single_tables(runtime: str) -> Iterator[Table]:
    yield _inband_table(runtime, "abilene-inband", "[Denver, Kansas City]")


def _inband_desra_tables(runtime: str) -> Iterator[Table]:
    yield _inband_table(runtime, "geant-desra", "[de1.de, se1.se]")


def _inband_table(runtime: str, lab_name: str, failing_link: str) -> Table:
    """Run an in-band lab as it is, and again with a link failure.

    The papers only simulate. Here the control traffic really shares the links with data traffic.
    """
    result = _run_lab(runtime, lab_name)
    failure_result = _run_lab(
        runtime,
        lab_name,
        f"events=[{{at: 6s, fail_link: {failing_link}}}]",
        "traffic.ramp=4s",
        "duration=16s",
    )
    (failure,) = failure_result["events"]
    row = [
        format_share(result["power"]["saved"]),
        _loss_cell(result),
        _duration_cell(result["control"]["round_trip_p50_s"]),
        _duration_cell(result["flows"]["setup_p50_s"]),
        _duration_cell(failure["recovered_s"], missing="not recovered"),
    ]
    return Table(
        title=f"`{lab_name}`, live",
        method="The round trip is from the controller that makes the decisions to a switch and "
        "back. A flow's set-up time is the delay of its first packet, including the propagation "
        "delay of the flow's own path. On a kernel without netem, control traffic has no "
        "propagation delay, so neither value includes that delay.\n\n"
        "The last column comes from a second run, with `traffic.ramp=4s` and `duration=16s`, in "
        f"which the link {failing_link} fails after 6 s. It is the time from the failure until the "
        "last lost packet was sent.",
        columns=(
            "Arcs asleep",
            "Packets lost",
            "Median round trip",
            "Median set-up time",
            "Time to recover",
        ),
        rows=[row],
    )


def _emma_tables(runtime: str) -> Iterator[Table]:
    """Run the backhaul in section V of Tadesse et al. 2017, both live and in simulation."""
    results = {
        "live": _run_lab(runtime, "emma-backhaul"),
        "simulated": _run_lab(None, "emma-backhaul"),
    }
    rows = [
        [
            label,
            format_count(result["power"]["watts"]),
            _cell(result["flows"]["watts_per_flow"], format_count),
            str(result["flows"]["count"]),
            _cell(result["flows"]["throughput_min"], format_share),
            _duration_cell(result["flows"]["setup_p50_s"]),
            _loss_cell(result),
        ]
        for label, result in results.items()
    ]
    yield Table(
        title="`emma-backhaul`, live and simulated",
        method="The lab has 12 core and 6 edge switches, and runs for 90 s with one seed. *Lowest "
        "throughput* is the smallest share of its own rate that any flow longer than 5 s achieved. "
        "In the live run the flows use TCP, so the packet count includes acknowledgements. The "
        "simulation sends each flow in one direction only, at a constant rate.",
        columns=(
            "Run",
            "Watts",
            "Watts per flow",
            "Flows",
            "Lowest throughput",
            "Median set-up time",
            "Packets lost",
        ),
        rows=rows,
    )


def _guarded_tables(runtime: str) -> Iterator[Table]:
    """Measure how much `survive: link` helps when a link fails."""
    rows = []
    for strategy in ("guarded", "senator", "ospf"):
        (event,) = _run_lab(runtime, "geant-guarded", f"strategy.name={strategy}")["events"]
        rows.append([f"`{strategy}`", *_event_cells(event)])
    yield Table(
        title="A link failure in `geant-guarded`",
        method=f"The same link loses its carrier under each strategy. {_EVENT_TIMES_CAPTION}",
        columns=("Strategy", *_EVENT_COLUMNS),
        rows=rows,
    )


LIVE_EXPERIMENTS: dict[str, Callable[[str], Iterator[Table]]] = {
    "senator": _senator_tables,
    "eee-bundles": _bundle_tables,
    "inband-single": _inband_single_tables,
    "inband-desra": _inband_desra_tables,
    "emma": _emma_tables,
    "guarded": _guarded_tables,
}
"""The live experiments of each paper, by the paper's name."""


def _run_lab(runtime: str | None, lab_name: str, *overrides: str) -> Result:
    """Run a ready lab without its expectations, or simulate it if no runtime is named.

    Raises `HostError` if a live run is not valid, so that its values never reach a table.
    """
    lab = load_lab(lab_name, [*overrides, "expect={}"])
    with tempfile.TemporaryDirectory(prefix="wattlab-") as out_dir:
        if runtime is None:
            return experiment.simulate(lab, Path(out_dir))
        result = experiment.run(lab, Path(out_dir), runtime=runtime)
    if result["verdict"] == "interrupted":
        raise KeyboardInterrupt
    if result["problems"]:
        raise HostError("\n".join([f"{lab_name} could not be measured:", *result["problems"]]))
    return result


def _event_cells(event: EventFigures) -> list[str]:
    """Return an event's cells for `_EVENT_COLUMNS`."""
    return [
        format_count(event["lost"]),
        _duration_cell(event["detected_s"], missing="never"),
        _duration_cell(event["woken_s"]),
        _duration_cell(event["recovered_s"], missing="not recovered"),
    ]


def _loss_cell(result: Result) -> str:
    packets = result["packets"]
    return f"{format_count(packets['lost'])} of {format_count(packets['sent'])}"


def _duration_cell(seconds: float | None, missing: str = "") -> str:
    return _cell(seconds, format_duration, missing)


def _cell(value: float | None, format_value: Callable[[float], str], missing: str = "") -> str:
    return missing if value is None else format_value(value)
