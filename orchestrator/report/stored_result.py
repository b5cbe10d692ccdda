"""`setting.json`: what a report must know of the lab.

Loading `lab.yml` instead would run a user's own strategy, and need files that were left behind.

MERGED: Reads a result folder back, also one whose run was killed in the middle of a line.
"""

import csv
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import LinkSpec, Network, Node, Role
from orchestrator.model.power_profile import PowerProfile
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.folder import csv_cell
from orchestrator.results.headlines import headlines
from orchestrator.results.history import PacketRow, PowerRow
from orchestrator.results.verdict import Result

Floats = NDArray[np.float64]
EVENT_NOTES = ("event_start", "event_end")


@dataclass(frozen=True)
class LabDescription:
    lab: str
    strategy: str
    runtime: str
    family: Family
    duration_s: float
    power: PowerProfile
    network: Network

    @classmethod
    def of(cls, lab: Lab, runtime: str) -> "LabDescription":
        return cls(
            lab.name, lab.strategy, runtime, lab.family, lab.duration_s, lab.power, lab.network
        )

    def to_json(self) -> dict[str, Any]:
        plain = ("lab", "strategy", "runtime", "family", "duration_s")
        return {key: getattr(self, key) for key in plain} | {
            "power": self.power.model_dump(),
            "nodes": [asdict(node) for node in self.network.nodes],
            "links": [[link.a, link.b, link.capacity_bps] for link in self.network.links],
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "LabDescription":
        nodes = [
            Node(n["name"], Role(n["role"]), n["position"] and tuple(n["position"]), n["hosts"])
            for n in document["nodes"]
        ]
        return cls(
            document["lab"],
            document["strategy"],
            document["runtime"],
            Family(document["family"]),
            float(document["duration_s"]),
            PowerProfile.model_validate(document["power"]),
            Network(nodes, [LinkSpec(*link) for link in document["links"]]),
        )


@dataclass(frozen=True)
class LinkSample:
    """One sample of `links.csv`. Arrays are by arc."""

    asleep: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    loads_bps: Floats
    packets_per_s: Floats | None
    predicted_bps: Floats | None
    """Only where the network was steady."""


@dataclass(frozen=True)
class FlowSample:
    """One interval of `flows.csv`. Arrays are by pair of nodes."""

    start_s: float
    sent: Floats
    received: Floats


@dataclass(frozen=True)
class StoredResult:
    folder: Path
    setting: LabDescription
    result: Result | None
    """None if the run never finished."""
    power: list[PowerRow]
    packets: list[PacketRow]
    delays: dict[str, list[tuple[float, int]]]
    notes: list[dict[str, Any]]

    @property
    def end_s(self) -> float:
        if self.result:
            return float(self.result["duration_s"])
        return self.power[-1].time_s + INTERVAL_S if self.power else 0.0

    @property
    def lengths_s(self) -> Floats:
        """Of each sample."""
        return np.diff([*(row.time_s for row in self.power), self.end_s])

    def readings(self) -> Iterator[LinkSample]:
        """One at a time, since `links.csv` of a long run may not fit in memory."""
        arcs = len(self.setting.network.arcs)
        with _reading(self.folder / "links.csv") as path:
            rows = csv.reader(_whole_lines(path))
            header = next(rows, [])
            for _ in self.power:
                if len(block := list(islice(rows, arcs))) < arcs:
                    return
                column = dict(zip(header, zip(*block, strict=True), strict=True))
                states = np.array(column["state"])
                yield LinkSample(
                    states == "asleep",
                    states == "failed",
                    np.array(column["load_bps"], float),
                    _numbers(column["packets_per_s"]),
                    _numbers(column["predicted_bps"]) if column["steady"][0] == "1" else None,
                )

    def deliveries(self, pairs: Mapping[tuple[str, str], int]) -> Iterator[FlowSample]:
        """`pairs` has the place of each pair in the arrays."""
        places = {(csv_cell(a), csv_cell(b)): place for (a, b), place in pairs.items()}
        with _reading(self.folder / "flows.csv") as path:
            for time_s, rows in groupby(_rows(path), lambda row: row["time_s"]):
                delivery = FlowSample(_finite(time_s), np.zeros(len(pairs)), np.zeros(len(pairs)))
                for row in rows:
                    place = places[row["from"], row["to"]]
                    delivery.sent[place] += int(row["sent"])
                    delivery.received[place] += int(row["received"])
                yield delivery


def read_stored_result(folder: Path) -> StoredResult:
    if not (folder / "setting.json").is_file():
        fault = "has no setting.json" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {fault}. Name a folder that `run` or `simulate` wrote.")
    with _reading(folder / "setting.json") as path:
        setting = LabDescription.from_json(json.loads(path.read_bytes()))
    with _reading(folder / "result.json") as path:
        result = json.loads(path.read_bytes()) if path.exists() else None
        if result is not None:
            headlines(result)  # So that a key that is missing is blamed on this file.
    with _reading(folder / "power.csv") as path:
        power = [PowerRow(*(_finite(row[key]) for key in PowerRow._fields)) for row in _rows(path)]
    with _reading(folder / "packets.csv") as path:
        packets = list(map(_packet_row, _rows(path)))
    delays: dict[str, list[tuple[float, int]]] = {}
    with _reading(folder / "delays.csv") as path:
        for row in _rows(path):
            entry = _finite(row["delay_s"]), int(row["packets"])
            delays.setdefault(row["class"], []).append(entry)
    with _reading(folder / "events.jsonl") as path:
        notes = sorted(map(_note, _whole_lines(path)), key=lambda note: note["time_s"])
    return StoredResult(folder, setting, result, power, packets, delays, notes)


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    cure = "Restore the file, or run the lab again."
    try:
        yield path
    except json.JSONDecodeError as error:
        place = f"{path}:{error.lineno}" if path.suffix == ".json" else path
        raise InputError(f"{place}: damaged: {error.msg}. {cure}") from None
    except KeyError as error:
        raise InputError(f"{path}: damaged: {error} is missing. {cure}") from None
    except (ValueError, TypeError, IndexError, csv.Error) as error:
        raise InputError(f"{path}: damaged: {str(error).splitlines()[0]}. {cure}") from None


def _whole_lines(path: Path) -> Iterator[str]:
    if path.exists():
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            yield from (line for line in file if line.endswith("\n"))


def _rows(path: Path) -> Iterator[dict[str, str]]:
    return csv.DictReader(_whole_lines(path))


def _finite(cell: str) -> float:
    if not abs(number := float(cell)) < float("inf"):
        raise ValueError(f"{cell!r} is no finite number")
    return number


def _numbers(cells: tuple[str, ...]) -> Floats | None:
    return np.array(cells, float) if cells[0] else None


def _note(line: str) -> dict[str, Any]:
    note = json.loads(line)
    keys = ["kind", "text", *(("event", "due_s") if note["kind"] in EVENT_NOTES else ())]
    return {"time_s": _finite(note["time_s"])} | {key: note[key] for key in keys}


def _packet_row(row: dict[str, str]) -> PacketRow:
    p50_s, p99_s = (_finite(row[k]) if row[k] else None for k in ("delay_p50_s", "delay_p99_s"))
    sent, lost = int(row["sent"]), int(row["lost"])
    return PacketRow(_finite(row["time_s"]), row["class"], sent, lost, p50_s, p99_s)
