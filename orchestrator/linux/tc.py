"""Commands for `tc -batch` that make a shaped interface drop all that it sends, and undo that."""

from enum import IntEnum

UNSHAPED_UDP_PORT = 10
"""UDP packets from this source port bypass a link's shaper."""
DATA_QUEUE_HANDLES = (0x10, 0x20)
"""The qdiscs of a shaper's priority and best-effort queues."""


class DropReason(IntEnum):
    """Why an interface drops everything.

    The value is the handle of the qdisc that does the dropping, so a list of the interface's qdiscs
    shows the reason.
    """

    FAILED = 0x30
    ASLEEP = 0x40


def drop_all(interface: str, reason: DropReason) -> str:
    """Return the commands that send every packet into a new HTB class with a queue of length 0."""
    device = f"dev {interface}"
    handle = f"{reason:x}"
    class_id = f"1:{handle}"
    priority = _filter_priority(reason)
    return (
        f"class replace {device} parent 1: classid {class_id} htb rate 1gbit quantum 1600\n"
        f"qdisc replace {device} parent {class_id} handle {handle}: pfifo limit 0\n"
        f"filter add {device} parent 1: prio {priority} protocol all u32 match u32 0 0 "
        f"flowid {class_id}\n"
    )


def pass_all(interface: str, reason: DropReason) -> str:
    """Return the commands that undo `drop_all` for this reason."""
    return (
        f"filter delete dev {interface} parent 1: prio {_filter_priority(reason)}\n"
        f"class delete dev {interface} classid 1:{reason:x}\n"
    )


def _filter_priority(reason: DropReason) -> int:
    """Return the handle's first hex digit, which puts the filter before the shaper's own."""
    return reason >> 4
