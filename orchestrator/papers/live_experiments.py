"""Runs a ready lab for its figures, and puts them into words.

MERGED: Huin et al. 2018, section V.

MERGED: Fondo-Ferreiro et al. 2018, section 5.3.

MERGED: The in-band strategies with their control traffic really in band. The papers only simulate.

MERGED: Tadesse et al. 2017, section V.

MERGED: What `survive: link` is worth when a link fails.

MERGED: The papers' experiments on real routers and switches. Each takes the name of a runtime.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from orchestrator import experiment
from orchestrator.errors import HostError
from orchestrator.labfile import load_lab
from orchestrator.papers.tables import Table
from orchestrator.results.verdict import Result
from orchestrator.units import format_count, format_duration, format_share

_NIGHTFALL = (
    "traffic.profile=[{at: 0s, level: 100%}, {at: 3s, level: 30%}]",
    "strategy.margin=10s",
    "duration=18s",
)
_PAPERS_LOSS = {"smooth": "10⁻⁴ %", "abrupt": "about 10,000", "fast": ""}
_CONTENDERS = {
    "`senator`": (),
    "`senator`, by OSPF's updates alone": ("strategy.detection=ospf",),
    "`ospf`": ("strategy.name=ospf",),
}
_PAPER = {
    "greedy": ("93 98 97 30 0", "80.5%"),
    "bounded-greedy": ("83 81 95 61 0", "81.9%"),
    "conservative": ("84 84 81 80 0", "81.9%"),
    "equitable": ("84 81 54 54 57", "99.4%"),
}
_LOADS = {
    "three of four": (),
    "all four": ("traffic.demands.0.rate=30G", "traffic.flows=[25%, 25%, 25%, 25%]"),
}


def measure(runtime: str | None, lab: str, *overrides: str) -> Result:
    """Without a runtime, the lab is simulated. A run that is not valid gives no figures."""
    loaded = load_lab(lab, [*overrides, "expect={}"])
    with tempfile.TemporaryDirectory(prefix="wattlab-") as out:
        if runtime is None:
            return experiment.simulate(loaded, Path(out))
        result = experiment.run(loaded, Path(out), runtime=runtime)
    if result["verdict"] == "interrupted":
        raise KeyboardInterrupt
    if result["problems"]:
        raise HostError("\n".join([f"{lab} could not be measured:", *result["problems"]]))
    return result


def lost(result: Result) -> str:
    return f"{format_count(result['packets']['lost'])} of {format_count(result['packets']['sent'])}"


def time(seconds: float | None, missing: str = "") -> str:
    return missing if seconds is None else format_duration(seconds)


def event_cells(event: Result) -> list[str]:
    """The packets lost, and the times to detect, to wake and to recover."""
    times = time(event["detected_s"], "never"), time(event["woken_s"])
    return [format_count(event["lost"]), *times, time(event["recovered_s"], "at its end")]


EVENT_COLUMNS = ("Packets lost", "Detected", "All awake", "Last loss")


def senator(runtime: str) -> Iterator[Table]:
    rows = []
    for shutdown, papers in _PAPERS_LOSS.items():
        result = measure(runtime, "atlanta-senator", *_NIGHTFALL, f"strategy.shutdown={shutdown}")
        until_asleep = time(result["time_to_sleep_s"], "after the dead interval")
        rows.append([f"`{shutdown}`", lost(result), papers, until_asleep])
    yield Table(
        "Ways to put a link to sleep (figure 10)",
        "`atlanta-senator` with one fall of the load, from 100% to 30%, and the paper's margin of "
        "10 s. The loss of `abrupt` is the rate times the dead interval, so it scales with both.",
        ("Shutdown", "Packets lost", "Paper", "From decision to sleep"),
        rows,
    )
    yield _events(
        runtime,
        "atlanta-failure",
        "Link failures (figure 12)",
        ("SDN-OSPF, carrier lost", "OSPF-OSPF, silent"),
        _CONTENDERS,
        "The paper finds that SENAtOR loses no more than OSPF. Its OSPF converges slowly; here "
        "both have the same quick timers, and sleep puts more traffic on the link that fails.",
    )
    yield _events(
        runtime,
        "atlanta-spike",
        "Traffic spikes (figure 11)",
        ("SDN-OSPF", "OSPF-OSPF"),
        {name: keys for name, keys in _CONTENDERS.items() if "alone" not in name},
        "The paper finds that SENAtOR loses less than OSPF, since switches can spread a spike.",
    )


def _events(
    runtime: str,
    lab: str,
    title: str,
    places: tuple[str, ...],
    contenders: dict[str, tuple[str, ...]],
    remark: str,
) -> Table:
    events = {name: measure(runtime, lab, *keys)["events"] for name, keys in contenders.items()}
    return Table(
        title,
        f"`{lab}`, with counters polled every 500 ms. Times are from the event's start. {remark}",
        ("Link", "Strategy", *EVENT_COLUMNS),
        [
            [place, name, *event_cells(events[name][n])]
            for n, place in enumerate(places)
            for name in events
        ],
    )


def eee_bundles(runtime: str) -> Iterator[Table]:
    rows = []
    for strategy, (occupation, energy) in _PAPER.items():
        result = measure(runtime, "bundle-eee", f"strategy.name={strategy}")
        (bundle,) = result["bundles"]
        ours = " ".join(f"{100 * member['utilisation']:.0f}" for member in bundle["members"])
        rows.append(
            [
                f"`{strategy}`",
                ours,
                occupation,
                format_share(bundle["energy"]),
                energy,
                lost(result),
            ]
        )
    yield Table(
        "Five members carrying 3.25 members' worth (tables 1 and 2)",
        "`bundle-eee`, with members of 50 Mbit/s, half the paper's, and seeded heavy-tailed flows "
        "in place of its trace. The first period, with flows on random members, is included.",
        ("Strategy", "Members, % full", "Paper", "Energy", "Paper", "Packets lost"),
        rows,
    )

    def median(qos: str, keys: tuple[str, ...]) -> str:
        result = measure(runtime, "bundle-qos", f"strategy.qos={qos}", "duration=10s", *keys)
        return time(result["classes"]["low_latency"]["delay_p50_s"])

    kinds = ("none", "spare-port", "two-queues")
    yield Table(
        "Median delay of marked packets (figure 17)",
        "`bundle-qos`, one way, for 10 s, with members of 30 Mbit/s. At real scale, *three of "
        "four* is the lab's own 20 Gbit/s in three flows, and *all four* is 30 Gbit/s in four "
        "equal flows. The paper has a round trip of about 50 ms without QoS.",
        ("Members busy", *(f"`{qos}`" for qos in kinds)),
        [[busy, *(median(qos, keys) for qos in kinds)] for busy, keys in _LOADS.items()],
    )


def inband_single(runtime: str) -> Iterator[Table]:
    yield _table(runtime, "abilene-inband", "[Denver, Kansas City]")


def inband_desra(runtime: str) -> Iterator[Table]:
    yield _table(runtime, "geant-desra", "[de1.de, se1.se]")


def _table(runtime: str, lab: str, link: str) -> Table:
    failure = f"events=[{{at: 6s, fail_link: {link}}}]", "traffic.ramp=4s", "duration=16s"
    calm, (event,) = measure(runtime, lab), measure(runtime, lab, *failure)["events"]
    return Table(
        f"`{lab}` live",
        "A round trip is from the deciding controller to a switch and back. A flow's set-up is the "
        "delay of its first packet, with the propagation of its own path. Where the kernel lacks "
        "netem, control traffic has no propagation, so neither figure includes that. The "
        "last column is from a second run, with `traffic.ramp=4s` and `duration=16s`. At 6 s into "
        f"it, the link {link} fails.",
        (
            "Arcs asleep",
            "Packets lost",
            "Median round trip",
            "Median set-up",
            "Last loss after a failure",
        ),
        [
            [
                format_share(calm["power"]["saved"]),
                lost(calm),
                time(calm["control"]["round_trip_p50_s"]),
                time(calm["flows"]["setup_p50_s"]),
                time(event["recovered_s"], "at the end"),
            ]
        ],
    )


def emma(runtime: str) -> Iterator[Table]:
    results = {
        "live": measure(runtime, "emma-backhaul"),
        "simulated": measure(None, "emma-backhaul"),
    }
    yield Table(
        "`emma-backhaul`, live and simulated",
        "12 core and 6 edge switches, one seed, 90 s. Live, the flows are TCP. The throughput is "
        "the least share of its rate that a flow longer than 5 s got. The live count of packets "
        "includes TCP's acknowledgements. Simulation plays each flow one way, at a constant rate.",
        ("", "Watts", "Watts per flow", "Flows", "Throughput", "Median set-up", "Packets lost"),
        [
            [
                name,
                format_count(result["power"]["watts"]),
                format_count(result["flows"]["watts_per_flow"]),
                str(result["flows"]["count"]),
                format_share(result["flows"]["throughput_min"]),
                time(result["flows"]["setup_p50_s"]),
                lost(result),
            ]
            for name, result in results.items()
        ],
    )


def guarded(runtime: str) -> Iterator[Table]:
    rows = []
    for strategy in ("guarded", "senator", "ospf"):
        (event,) = measure(runtime, "geant-guarded", f"strategy.name={strategy}")["events"]
        rows.append([f"`{strategy}`", *event_cells(event)])
    yield Table(
        "A link fails in `geant-guarded`",
        "The same link loses its carrier under each strategy. Times are from that moment.",
        ("Strategy", *EVENT_COLUMNS),
        rows,
    )


EXPERIMENTS: dict[str, Callable[[str], Iterator[Table]]] = {
    "senator": senator,
    "eee-bundles": eee_bundles,
    "inband-single": inband_single,
    "inband-desra": inband_desra,
    "emma": emma,
    "guarded": guarded,
}
