"""Names the state of each link, from the samples and from what the controller reports."""

from orchestrator.control.decision_log import LinkState
from orchestrator.control.event_log import LogEntry
from orchestrator.model.events import ControllerFailure
from orchestrator.model.network import Link, Network
from orchestrator.results.sample import Sample

_CONTROLLER_FAILURE = str(ControllerFailure(at_s=0.0))


class LinkStateTracker:
    """Adds `draining` and `waking`, which only the controller knows, to the sampled states.

    The sample decides whether a link is asleep or failed, whatever the controller believes.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._changing: dict[str, LinkState] = {}

    def add_log_entry(self, entry: LogEntry) -> None:
        if entry.kind == "link":
            link_id, state = entry.details["link"], LinkState(entry.details["state"])
            if state in (LinkState.DRAINING, LinkState.WAKING):
                self._changing[link_id] = state
            else:
                self._changing.pop(link_id, None)
        elif entry.kind == "event_start" and entry.details["event"] == _CONTROLLER_FAILURE:
            # The next controller never reports the end of a change that it did not begin.
            self._changing.clear()

    def states(self, sample: Sample) -> dict[Link, LinkState]:
        """Return the state of each physical link at the end of a sample."""
        states = {
            link: self._changing.get(link.id, LinkState.AWAKE) for link in self._network.links
        }
        states |= dict.fromkeys(sample.failed, LinkState.FAILED)
        return states | dict.fromkeys(sample.asleep, LinkState.ASLEEP)
