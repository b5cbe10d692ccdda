"""Reads a result folder back, even one whose run was killed in the middle of writing a line."""

import csv
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.control.decision_log import LinkState
from orchestrator.errors import InputError
from orchestrator.model.lab import Lab
from orchestrator.model.network import LinkSpec, Network, Node, Role
from orchestrator.model.power_profile import PortProfile, PowerProfile
from orchestrator.power import baseline_name
from orchestrator.report.clock import WallClock, lab_clock
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.folder import csv_cell
from orchestrator.results.headlines import headlines
from orchestrator.results.history import PacketRow, PowerRow
from orchestrator.results.schema import Result

_Floats = NDArray[np.float64]
EVENT_LOG_KINDS = ("event_start", "event_end")
"""The kinds of log entry that mark the start and the end of a lab's event."""
_DETAILS_BY_KIND = dict.fromkeys(EVENT_LOG_KINDS, ("event", "due_s")) | {
    "link": ("link", "state"),
    "plan": ("plan",),
    "flow": ("flow", "path"),
}
"""The keys of a log entry that the report reads, apart from its time, kind and text."""


class EventSpan(NamedTuple):
    """The time that an event lasted."""

    start_s: float
    end_s: float
    name: str

    def covers(self, start_s: float, end_s: float) -> bool:
        """Return whether the event covers part of a period, apart from the jitter of a live run."""
        jitter_s = INTERVAL_S / 5
        return self.start_s < end_s - jitter_s and start_s + jitter_s < self.end_s


@dataclass(frozen=True)
class LabDescription:
    """What a report needs to know about a lab. It is stored as `setting.json`.

    Loading `lab.yml` instead would run a user's own strategy, and would need files that the result
    folder does not contain.
    """

    lab_name: str
    strategy: str
    runtime: str
    family: str
    """A label that the first release stored. Results of that release have no other flags."""
    baseline: str
    follows_ospf: bool
    routes_each_flow: bool
    duration_s: float
    power: PowerProfile
    network: Network
    costs: list[int] | None = None
    """The OSPF cost of each logical arc. Earlier releases did not store them."""
    clock: WallClock | None = None
    """The real time that the run stands for, if its traffic has one."""

    @classmethod
    def from_lab(cls, lab: Lab, runtime: str) -> "LabDescription":
        return cls(
            lab_name=lab.name,
            strategy=lab.strategy,
            runtime=runtime,
            family=lab.family,
            baseline=baseline_name(lab),
            follows_ospf=lab.follows_ospf,
            routes_each_flow=lab.routes_each_flow,
            duration_s=lab.duration_s,
            power=lab.power,
            network=lab.network,
            costs=[arc.cost for arc in lab.network.logical.arcs],
            clock=lab_clock(lab),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "lab": self.lab_name,
            "strategy": self.strategy,
            "runtime": self.runtime,
            "family": self.family,
            "baseline": self.baseline,
            "follows_ospf": self.follows_ospf,
            "routes_each_flow": self.routes_each_flow,
            "duration_s": self.duration_s,
            "power": self.power.model_dump(),
            "nodes": [_node_to_json(node) for node in self.network.nodes],
            "links": [[link.a, link.b, link.capacity_bps] for link in self.network.links],
            "lags": [link.lag for link in self.network.links],
            "costs": self.costs,
            "max_paths": self.network.max_paths,
            "clock": self.clock and self.clock.to_json(),
        } | _link_hardware_to_json(self.network)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "LabDescription":
        document = _released_flags(document) | document
        nodes = [
            Node(
                name=node["name"],
                role=Role(node["role"]),
                position=node["position"] and tuple(node["position"]),
                hosts=node["hosts"],
                managed=node.get("managed", False),
                busy_cards=tuple(node.get("busy_cards", ())),
                power=PowerProfile.model_validate(node["power"]) if "power" in node else None,
            )
            for node in document["nodes"]
        ]
        links = [
            replace(LinkSpec(*link), lag=lag)
            for link, lag in zip(document["links"], document["lags"], strict=True)
        ]
        for entry in document.get("link_hardware", ()):
            power = PortProfile.model_validate(entry["power"]) if entry["power"] else None
            index = entry["link"]
            links[index] = replace(links[index], power=power, cards=tuple(entry["cards"]))
        return cls(
            lab_name=document["lab"],
            strategy=document["strategy"],
            runtime=document["runtime"],
            family=document["family"],
            baseline=document["baseline"],
            follows_ospf=document["follows_ospf"],
            routes_each_flow=document["routes_each_flow"],
            duration_s=float(document["duration_s"]),
            power=PowerProfile.model_validate(document["power"]),
            network=Network(nodes, links, int(document.get("max_paths", 1))),
            costs=list(map(int, document["costs"])) if document.get("costs") else None,
            clock=WallClock.from_json(document["clock"]) if document.get("clock") else None,
        )


def _node_to_json(node: Node) -> dict[str, Any]:
    keys = {key: value for key, value in vars(node).items() if key != "power" and value != ()}
    return keys | ({"power": node.power.model_dump()} if node.power else {})


def _link_hardware_to_json(network: Network) -> dict[str, Any]:
    entries = [
        {"link": link.index, "power": link.power and link.power.given_keys(), "cards": link.cards}
        for link in network.links
        if link.power or any(link.cards)
    ]
    return {"link_hardware": entries} if entries else {}


def _released_flags(document: dict[str, Any]) -> dict[str, Any]:
    """Derive the keys that a `setting.json` of the first release lacks."""
    family = document["family"]
    has_switches = any(node["role"] == Role.SDN for node in document["nodes"])
    return {
        "baseline": {"hybrid": "ospf", "bundles": "equitable"}.get(family, "always-on"),
        "follows_ospf": family == "bundles" or not has_switches,
        "routes_each_flow": family == "flows",
        "lags": ["all"] * len(document["links"]),
    }


@dataclass(frozen=True)
class LinkSample:
    """One sample of `links.csv`. The arrays are indexed by arc."""

    asleep: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    overflowed: NDArray[np.bool_]
    """Whether the arc's queue dropped packets."""
    link_states: list[LinkState]
    """By link. In a result of an earlier release, no link is draining or waking."""
    loads_bps: _Floats
    packets_per_s: _Floats | None
    predicted_bps: _Floats | None
    """The planned loads, or None if the network was not in steady state."""


@dataclass(frozen=True)
class FlowSample:
    """One interval of `flows.csv`. The arrays count packets for each pair of nodes."""

    start_s: float
    sent: _Floats
    received: _Floats


@dataclass(frozen=True)
class StoredResult:
    """The contents of a result folder. The two largest files are read only on demand."""

    folder: Path
    description: LabDescription
    result: Result | None
    """The content of `result.json`, or None if the run never finished."""
    power: list[PowerRow]
    packets: list[PacketRow]
    delays: dict[str, list[tuple[float, int]]]
    """For each traffic class, a histogram: each bin's delay in seconds, and its packet count."""
    log_entries: list[dict[str, Any]]
    """The entries of `events.jsonl`, in order of time."""

    @property
    def end_s(self) -> float:
        """The time at which the measurements end."""
        if self.result:
            return float(self.result["duration_s"])
        return self.power[-1].time_s + INTERVAL_S if self.power else 0.0

    @property
    def sample_lengths_s(self) -> _Floats:
        """The length of each sample."""
        return np.diff([*(row.time_s for row in self.power), self.end_s])

    @property
    def event_spans(self) -> list[EventSpan]:
        """When each event took place, from the event log, which even a killed run has.

        A flap is one span, from its first failure to its last recovery.
        """
        spans: dict[tuple[str, float], EventSpan] = {}
        for entry in self.log_entries:
            if entry["kind"] in EVENT_LOG_KINDS:
                key = entry["event"], entry["due_s"]
                start_s = spans[key].start_s if key in spans else entry["time_s"]
                end_s = entry["time_s"] if entry["kind"] == "event_end" else self.end_s
                spans[key] = EventSpan(start_s, end_s, entry["event"])
        return list(spans.values())

    def plan_routes(self, file_name: str) -> list[dict[str, Any]]:
        """Return the routes of a stored plan. Only paths need them, so a deleted plan has none."""
        with _report_damage(self.folder / "plans" / Path(str(file_name)).name) as path:
            if path.is_symlink() or not path.is_file():
                return []
            routes: list[dict[str, Any]] = json.loads(path.read_bytes())["routes"]
            arc_ids = {arc.id for arc in self.description.network.arcs}
            for route in routes:
                if unknown := {*route["arcs"], *route.get("shares", ())} - arc_ids:
                    raise ValueError(f"the network has no arc {min(unknown)}")
                if missing := {"from", "to", "kind", "rate_bps"} - route.keys():
                    raise KeyError(min(missing))
            return routes

    def link_samples(self) -> Iterator[LinkSample]:
        """Yield the samples of `links.csv` one at a time, since it may not fit in memory."""
        arc_count = len(self.description.network.arcs)
        with _report_damage(self.folder / "links.csv") as path:
            rows = csv.reader(_complete_lines(path))
            header = next(rows, [])
            for _ in self.power:
                block = list(islice(rows, arc_count))
                if len(block) < arc_count:
                    return
                columns = dict(zip(header, zip(*block, strict=True), strict=True))
                states = np.array(columns["state"])
                is_steady = columns["steady"][0] == "1"
                yield LinkSample(
                    asleep=states == "asleep",
                    failed=states == "failed",
                    overflowed=np.array(columns["queue_drops"], float) > 0,
                    link_states=[*map(LinkState, columns.get("link_state", columns["state"])[::2])],
                    loads_bps=np.array(columns["load_bps"], float),
                    packets_per_s=_parse_column(columns["packets_per_s"]),
                    predicted_bps=_parse_column(columns["predicted_bps"]) if is_steady else None,
                )

    def flow_samples(self, pairs: Mapping[tuple[str, str], int]) -> Iterator[FlowSample]:
        """Yield the intervals of `flows.csv`. `pairs` gives each pair's index in the arrays."""
        indices = {(csv_cell(a), csv_cell(b)): index for (a, b), index in pairs.items()}
        # Older results did not guard a name with a space before its formula.
        for (a, b), index in pairs.items():
            source, target = (name if name[:1].isspace() else csv_cell(name) for name in (a, b))
            indices.setdefault((source, target), index)
        with _report_damage(self.folder / "flows.csv") as path:
            for time_s, rows in groupby(_csv_rows(path), lambda row: row["time_s"]):
                sample = FlowSample(
                    _parse_finite(time_s), np.zeros(len(pairs)), np.zeros(len(pairs))
                )
                for row in rows:
                    index = indices[row["from"], row["to"]]
                    sample.sent[index] += int(row["sent"])
                    sample.received[index] += int(row["received"])
                yield sample


def read_stored_result(folder: Path) -> StoredResult:
    """Read a result folder, or raise `InputError` with the name of a damaged file."""
    if not (folder / "setting.json").is_file():
        problem = "has no setting.json" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {problem}. Name a folder that `run` or `simulate` wrote.")
    with _report_damage(folder / "setting.json") as path:
        description = LabDescription.from_json(json.loads(path.read_bytes()))
    with _report_damage(folder / "result.json") as path:
        result: Result | None = json.loads(path.read_bytes()) if path.exists() else None
        if result is not None:
            # Use the result once here, so that the error for a missing key names this file.
            headlines(result)
    with _report_damage(folder / "power.csv") as path:
        power = list(map(_power_row, _csv_rows(path)))
    with _report_damage(folder / "packets.csv") as path:
        packets = list(map(_packet_row, _csv_rows(path)))
    delays: dict[str, list[tuple[float, int]]] = {}
    with _report_damage(folder / "delays.csv") as path:
        for row in _csv_rows(path):
            entry = _parse_finite(row["delay_s"]), int(row["packets"])
            delays.setdefault(row["class"], []).append(entry)
    with _report_damage(folder / "events.jsonl") as path:
        log_entries = sorted(
            map(_log_entry, _complete_lines(path)), key=lambda entry: entry["time_s"]
        )
    return StoredResult(
        folder=folder,
        description=description,
        result=result,
        power=power,
        packets=packets,
        delays=delays,
        log_entries=log_entries,
    )


@contextmanager
def _report_damage(path: Path) -> Iterator[Path]:
    """Turn a parse error in the block into an `InputError` that names the file."""
    hint = "Restore the file, or run the lab again."
    try:
        yield path
    except json.JSONDecodeError as error:
        location = f"{path}:{error.lineno}" if path.suffix == ".json" else path
        raise InputError(f"{location}: damaged: {error.msg}. {hint}") from None
    except KeyError as error:
        raise InputError(f"{path}: damaged: {error} is missing. {hint}") from None
    except (ValueError, TypeError, IndexError, csv.Error) as error:
        raise InputError(f"{path}: damaged: {str(error).splitlines()[0]}. {hint}") from None


def _complete_lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, except a last one that was cut short. A missing file has none."""
    if path.exists():
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            yield from (line for line in file if line.endswith("\n"))


def _csv_rows(path: Path) -> Iterator[dict[str, str]]:
    return csv.DictReader(_complete_lines(path))


def _parse_finite(cell: str) -> float:
    number = float(cell)
    if not math.isfinite(number):
        raise ValueError(f"{cell!r} is not a finite number")
    return number


def _parse_column(cells: tuple[str, ...]) -> _Floats | None:
    """Parse a column of numbers, or return None if the column was left empty."""
    return np.array(cells, float) if cells[0] else None


def _log_entry(line: str) -> dict[str, Any]:
    entry = json.loads(line)
    keys = ["kind", "text", *_DETAILS_BY_KIND.get(entry["kind"], ())]
    # The first release did not log the two ends of a flow, and only some alarms name links.
    keys += [key for key in ("from", "to", "links") if key in entry]
    return {"time_s": _parse_finite(entry["time_s"])} | {key: entry[key] for key in keys}


def _power_row(row: dict[str, str]) -> PowerRow:
    return PowerRow(*(_parse_finite(row[key]) for key in PowerRow._fields))


def _packet_row(row: dict[str, str]) -> PacketRow:
    return PacketRow(
        time_s=_parse_finite(row["time_s"]),
        traffic_class=row["class"],
        sent=int(row["sent"]),
        lost=int(row["lost"]),
        delay_p50_s=_parse_finite(row["delay_p50_s"]) if row["delay_p50_s"] else None,
        delay_p99_s=_parse_finite(row["delay_p99_s"]) if row["delay_p99_s"] else None,
    )
