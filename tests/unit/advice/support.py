"""A small lab with a day and a night, and a reader of the printed commands."""

import re

from tests.support import lab_from

NIGHT, DAY = 0.2, 1
LEVELS = [NIGHT] * 4 + [DAY] * 8
"""One day, in steps of two hours."""
LINKS = [("a", "b", 10), ("b", "c", 10), ("c", "d", 10), ("d", "a", 10), ("a", "c", 15)]


def small_lab(levels=LEVELS * 3, links=None, **keys):
    """A square whose diagonal is needed by day, for the failure of a side, but not at night."""
    links = links or [{"between": [a, b], "capacity": "10G", "cost": cost} for a, b, cost in LINKS]
    demands = [("a", "c", "4G"), ("a", "b", "3G"), ("a", "d", "2G"), ("b", "d", "1G")]
    traffic = {
        "demands": [{"from": a, "to": b, "rate": rate} for a, b, rate in demands],
        "profile": list(levels),
        "interval": "2h",
    }
    defaults = {
        "name": "square",
        "topology": {"links": links, "sdn": "none"},
        "traffic": traffic,
        "strategy": "guarded",
        "ospf": {"hello": "200ms", "retransmit": "1s"},
        "power": {"name": "ports", "node_w": 100, "port_idle_w": 10},
    }
    return lab_from(**defaults | keys)


def read_steps(path):
    """Return each step of a file of commands, as the lines for each router."""
    steps = {}
    lines = []
    for line in path.read_text().splitlines() if path.exists() else ():
        if heading := re.fullmatch(r"! Step (\d+) of \d+(?:\. At \S+)?, on (.*)", line):
            lines = steps.setdefault(int(heading[1]), {}).setdefault(heading[2], [])
        elif line and not line.startswith("!"):
            lines.append(line)
    return list(steps.values())


def printed_commands(folder, advice):
    """Return the steps of the set-up, of one day's changes, and of waking everything again."""
    windows = [w for w in advice["windows"] if w["name"].startswith(w["start"])]
    first = min(range(len(windows)), key=lambda index: len(windows[index]["links_asleep"]))
    day = [window["commands"] for window in windows[first:] + windows[:first]]
    names = [f"{day[0]}/setup", *(f"{w}/change" for w in day[1:] + day[:1]), f"{day[0]}/wake-all"]
    return [step for name in names for step in read_steps(folder / f"{name}.txt")]
