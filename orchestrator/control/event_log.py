"""The event log: what happened during a run, as plain data."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.model.events import Event


@dataclass(frozen=True)
class LogEntry:
    time_s: float
    kind: str
    text: str
    details: dict[str, Any] = field(default_factory=dict)


def event_log_entry(
    planned_s: float, event: Event, starts: bool, played_s: tuple[float, float] | None = None
) -> LogEntry:
    """`played_s` is when a live run began to carry it out, and when it had finished."""
    kind, verb = ("event_start", "starts") if starts else ("event_end", "ends")
    began_s, done_s = played_s or (planned_s, planned_s)
    times = {"due_s": event.at_s, "planned_s": planned_s, "late_s": round(done_s - planned_s, 4)}
    return LogEntry(began_s, kind, f"{event} {verb}", {"event": str(event), **times})
