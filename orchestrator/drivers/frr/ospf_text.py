"""Reads what ospfd prints, and writes its commands. Quagga has no JSON, so this uses the text."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

SHOW_CONFIG = "show running-config"
SHOW_LSAS = "show ip ospf database router"
"""A router's id, or `self-originate`, may follow."""

_LSA = re.compile(r"Advertising Router: (\S+)\s+LS Seq Number: (?:0x)?([0-9a-f]+)")
_ADJACENCY = re.compile(
    r"point-to-point\)\n.*\n.*Router Interface address: (\S+)\n.*\n.*TOS 0 Metric: (\d+)"
)
_INTERFACE = re.compile(r"^interface (\S+)\n((?: .*\n)*)", re.M)


class RouterLsa(NamedTuple):
    """What one router advertises."""

    router_id: str
    sequence_number: int
    metrics: dict[str, int]
    """The cost of each interface that has an adjacency, by the interface's address."""


class InterfaceConfig(NamedTuple):
    """The OSPF settings of an interface that the controller changes."""

    cost: int
    is_passive: bool = False


def parse_router_lsas(text: str) -> Iterator[RouterLsa]:
    for block in text.replace("\r", "").split("LS age:")[1:]:
        if header := _LSA.search(block):
            metrics = {address: int(metric) for address, metric in _ADJACENCY.findall(block)}
            # Sequence numbers are signed, and start just above the lowest.
            yield RouterLsa(header[1], int(header[2], 16) ^ (1 << 31), metrics)


def parse_config(text: str) -> dict[str, InterfaceConfig]:
    """Return the settings of each interface that has a cost."""
    text = text.replace("\r", "")
    passive = re.findall(r"^ passive-interface (\S+)", text, re.M)
    return {
        name: InterfaceConfig(int(cost[1]), name in passive or " ip ospf passive\n" in body)
        for name, body in _INTERFACE.findall(text)
        if (cost := re.search(r"ip ospf cost (\d+)", body))
    }


def config_commands(
    current: Mapping[str, InterfaceConfig], wanted: Mapping[str, InterfaceConfig], suite: str
) -> list[str]:
    """Return the commands that change one configuration into the other."""
    commands = []
    for name, config in wanted.items():
        before = current.get(name, InterfaceConfig(0))
        if config.cost != before.cost:
            commands += [f"interface {name}", f"ip ospf cost {config.cost}", "exit"]
        if config.is_passive != before.is_passive:
            no = "" if config.is_passive else "no "
            if suite == "quagga":
                commands += ["router ospf", f"{no}passive-interface {name}", "exit"]
            else:
                commands += [f"interface {name}", f"{no}ip ospf passive", "exit"]
    return ["configure terminal", *commands, "end"] if commands else []


def port_commands(is_up: Mapping[str, bool]) -> list[str]:
    """Return the commands that shut or raise interfaces. They are zebra's, and need vtysh."""
    commands = []
    for name, up in is_up.items():
        commands += [f"interface {name}", "no shutdown" if up else "shutdown", "exit"]
    return ["configure terminal", *commands, "end"] if commands else []


def reset_command(interface: str) -> str:
    return f"clear ip ospf interface {interface}"
