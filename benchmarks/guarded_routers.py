"""Compare `guarded` with `survive: link` on routers with a least-flow greedy and with `hypnos`.

Run `python benchmarks/guarded_routers.py REPETITA_FOLDER`, which takes about ten minutes. The
folder has the `.graph` and `.demands` files named below. With `--store FILE`, a later run keeps the
cases that are done, and `--stop-after SECONDS` ends a run early. `--large SOURCE` instead plans one
network with a limit of 60 s.

The networks and loads were fixed before any result was seen. They are SNDlib's five best-known
backbones of over 20 nodes, the Zoo's latest GEANT, the operators that Hypnos was evaluated on or
has reference values for (SURF, Switch and CERNET), and one Rocketfuel map with inferred weights.
The loads put the busiest arc at a night's 10%, at the default 30%, and at the 50% up to which
backbones are commonly run. Everything else is Wattlab's default.
"""

import argparse
import json
import time
from pathlib import Path

from failure_reference import Reference

from orchestrator.control.plan_json import plan_for_peak
from orchestrator.labfile import load_lab

TOPOHUB = [
    *(f"sndlib/{name}" for name in ("geant", "janos-us", "nobel-eu", "cost266", "germany50")),
    *(f"topozoo/{name}" for name in ("Geant2012", "Surfnet")),
]
REPETITA = {
    "Cernet": "Cernet.0000",
    "SwitchL3": "SwitchL3.0000",
    "rf1755_real_hard": "rf1755_real_hard",
}
LOADS = ("10%", "30%", "50%")


def plan(source, strategy, *overrides):
    overrides = [f"strategy.name={strategy}", "topology.sdn=none", *overrides]
    return plan_for_peak(load_lab(source, overrides))[1]


def figures(document, reference):
    harms = reference.harms(set(document["links_asleep"]))
    return {
        "asleep": len(document["links_asleep"]),
        "watts": round(document["power"]["watts"]),
        "cuts": harms.count("cut"),
        "overloads": harms.count("overload"),
    }


def measure(source, overrides, limit):
    guarded = plan(
        source, "guarded", *overrides, "strategy.survive=link", f"strategy.time_limit={limit}"
    )
    reference = Reference(guarded)
    hypnos = plan(source, "hypnos", *overrides)
    return reference, {
        "links": len(reference.links),
        "awake_watts": round(guarded["power"]["baseline_watts"]),
        **{f"guarded_{key}": value for key, value in figures(guarded, reference).items()},
        "gap": round(guarded["facts"]["gap"], 4),
        "planning_s": round(guarded["planning_s"], 2),
        **{f"hypnos_{key}": value for key, value in figures(hypnos, reference).items()},
    }


def cases(folder):
    sources = {name: (name, []) for name in TOPOHUB}
    for graph, demands in REPETITA.items():
        sources[graph] = (
            str(folder / f"{graph}.graph"),
            [f"traffic.matrix={folder / demands}.demands"],
        )
    for name, (source, overrides) in sources.items():
        for load in LOADS:
            yield f"{name} at {load}", source, [*overrides, f"traffic.load={load}"]


def summarise(rows):
    totals = {key: sum(row[key] for row in rows) for key in rows[0]}
    del totals["gap"], totals["planning_s"]
    better = [max(row["greedy"], row["greedy_resorted"]) for row in rows]
    behind = sum(row["guarded_asleep"] < count for row, count in zip(rows, better, strict=True))
    print(f"{len(rows)} cases in all: {totals}")
    for label, count in ("the greedy", totals["greedy"]), ("its better order", sum(better)):
        print(f"links asleep against {label}: ratio {totals['guarded_asleep'] / count:.3f}")
    print(f"cases with fewer links asleep than the greedy in either order: {behind}")
    print(f"longest planning time: {max(row['planning_s'] for row in rows)} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("repetita", type=Path, nargs="?")
    parser.add_argument("--store", type=Path)
    parser.add_argument("--stop-after", type=float, default=float("inf"))
    parser.add_argument("--large", metavar="SOURCE")
    arguments = parser.parse_args()
    if not (arguments.repetita or arguments.large):
        parser.error("give the folder of REPETITA's files, or --large")
    plan(TOPOHUB[0], "guarded", "strategy.work_budget=1")  # Compiles the loops.
    if arguments.large:
        print(measure(arguments.large, [], "60s")[1])
        return
    started = time.monotonic()
    store = arguments.store
    done = json.loads(store.read_text()) if store and store.exists() else {}
    for name, source, overrides in cases(arguments.repetita.resolve()):
        if name not in done:
            if time.monotonic() - started > arguments.stop_after:
                break
            reference, done[name] = measure(source, overrides, "10s")
            done[name]["greedy"] = len(reference.least_flow(sorts_again=False))
            done[name]["greedy_resorted"] = len(reference.least_flow(sorts_again=True))
            if store:
                store.write_text(json.dumps(done))
        print(name, done[name], flush=True)
    summarise(list(done.values()))


if __name__ == "__main__":
    main()
