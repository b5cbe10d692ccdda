"""The entries of the event log, which records what happened during a run."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.model.events import Event


@dataclass(frozen=True)
class LogEntry:
    """One entry of the event log. `text` is for people, and `kind` and `details` for programs."""

    time_s: float
    kind: str
    text: str
    details: dict[str, Any] = field(default_factory=dict)


def event_log_entry(
    planned_s: float, event: Event, starts: bool, actual_s: tuple[float, float] | None = None
) -> LogEntry:
    """Return the log entry for the start or the end of an event.

    A live run also passes the times at which it actually began and finished making the change.
    """
    began_s, done_s = actual_s or (planned_s, planned_s)
    return LogEntry(
        time_s=began_s,
        kind="event_start" if starts else "event_end",
        text=f"{event} starts" if starts else f"{event} ends",
        details={
            "event": str(event),
            "due_s": event.at_s,
            "planned_s": planned_s,
            "late_s": round(done_s - planned_s, 4),
        },
    )
