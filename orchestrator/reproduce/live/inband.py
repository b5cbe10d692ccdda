"""The in-band strategies with their control traffic really in band. The papers only simulate."""

from collections.abc import Iterator

from orchestrator.model.units import format_share
from orchestrator.reproduce.live.runs import lost, measure, time
from orchestrator.reproduce.table import Table


def single(runtime: str) -> Iterator[Table]:
    yield _table(runtime, "abilene-inband", "[Denver, Kansas City]")


def desra(runtime: str) -> Iterator[Table]:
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
