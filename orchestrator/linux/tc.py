"""Commands for `tc -batch` that make a shaped wire drop all that it is given, and undo that."""

from enum import IntEnum


class DropReason(IntEnum):
    """Why. The value is the handle of a queue without room, by which a reader can tell."""

    FAILED = 0x30
    ASLEEP = 0x40


def drop_all(interface: str, why: DropReason) -> str:
    place, name = f"dev {interface} parent 1:", f"{why:x}"
    return (
        f"class replace {place} classid 1:{name} htb rate 1gbit quantum 1600\n"
        f"qdisc replace {place}{name} handle {name}: pfifo limit 0\n"
        f"filter add {place} prio {why >> 4} protocol all u32 match u32 0 0 flowid 1:{name}\n"
    )


def pass_all(interface: str, why: DropReason) -> str:
    return (
        f"filter delete dev {interface} parent 1: prio {why >> 4}\n"
        f"class delete dev {interface} classid 1:{why:x}\n"
    )
