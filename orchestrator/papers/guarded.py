"""`guarded` against the papers' heuristics and the in-band optima, and the price of survival."""

import time
from collections.abc import Iterator

from orchestrator.papers.senator_exact import ExactComparison, peak_outcome
from orchestrator.papers.tables import Table
from orchestrator.units import format_duration

_TIME_LIMIT = "strategy.time_limit=2s"
_HYBRID = ("atlanta", "nobel-germany", "geant", "france")
_SURVIVING = ("atlanta", "geant", "nobel-eu")
_IN_BAND = (
    "topozoo/Abilene",
    *(f"sndlib/{name}" for name in ("nobel-us", "nobel-germany", "nobel-eu", "geant")),
    *(f"sndlib/{name}" for name in ("newyork", "norway")),
)
_AMPLE = "topology.capacity=100Gbit", "traffic.load=1%"


def modelled() -> Iterator[Table]:
    yield _against_senator()
    yield _in_band()
    yield _survival()


def _against_senator() -> Table:
    rows = []
    for name in _HYBRID:
        for sdn in "50%", "100%":
            for load in "30%", "60%":
                source, case = f"sndlib/{name}", (f"topology.sdn={sdn}", f"traffic.load={load}")
                heuristic = peak_outcome(source, "senator", *case)
                headroom = "strategy.max_utilisation=90%"
                ours = peak_outcome(source, "guarded", *case, headroom, _TIME_LIMIT)
                rows.append([name, sdn, load, f"{heuristic.saved_percent:.2f}%", *_savings(ours)])
    return Table(
        "`guarded` against SENAtOR",
        "Power saved against plain OSPF under `hp-5412zl`. Both fill arcs to 90% at most, and "
        "`guarded` has 2 s. Unlike `senator`, it needs no routing through tunnels. No plan within "
        "its limits saves more than the bound. On atlanta at 50% SDN it passes the bound of "
        "`senator-exact` above, since that holds only for plans that also work through tunnels.",
        ["Network", "SDN", "Load", "`senator`", "`guarded`", "Bound", "Proven optimal"],
        rows,
    )


def _in_band() -> Table:
    rows = []
    case = "topology.controllers=auto", "power=per-arc", *_AMPLE
    for source in _IN_BAND:
        heuristics = [peak_outcome(source, name, *case) for name in ("ear", "desra")]
        started = time.perf_counter()
        ours = peak_outcome(source, "guarded", *case)
        spent = format_duration(time.perf_counter() - started)
        saved = [f"{outcome.saved_percent:.2f}%" for outcome in heuristics]
        rows.append([source.split("/")[1], *saved, *_savings(ours), spent])
    return Table(
        "`guarded` in band",
        "Arcs asleep with one controller and ample capacity. Each strategy places the controller "
        "itself, and the time includes that. The bound is for the placement that was chosen.",
        ["Network", "`ear`", "`desra`", "`guarded`", "Bound", "Proven optimal", "Time"],
        rows,
    )


def _survival() -> Table:
    rows = []
    for name in _SURVIVING:
        for sdn in "50%", "100%":
            case = f"topology.sdn={sdn}", "traffic.load=30%", _TIME_LIMIT
            bare = peak_outcome(f"sndlib/{name}", "guarded", *case)
            safe = peak_outcome(f"sndlib/{name}", "guarded", *case, "strategy.survive=link")
            woken = len(bare.document["links_asleep"]) - len(safe.document["links_asleep"])
            price = f"{safe.watts - bare.watts:.0f} W", str(woken)
            rows.append([name, sdn, f"{bare.saved_percent:.2f}%", *_savings(safe), *price])
    return Table(
        "What `survive: link` costs",
        "Power saved against plain OSPF under `hp-5412zl`, at 30% load and with 2 s for each plan. "
        "Arcs may be filled to 100% here, the default of `guarded`. The verifier has confirmed "
        "the backups for every link that is no bridge.",
        [
            *("Network", "SDN", "Unprotected", "`survive: link`", "Its bound", "Proven optimal"),
            *("More power", "More links awake"),
        ],
        rows,
    )


def _savings(outcome: ExactComparison) -> list[str]:
    return [f"{outcome.saved_percent:.2f}%", f"{outcome.bound_percent:.2f}%", outcome.proven]
