"""Tells from the name of an operator's interface which port it is on."""

import re

_UNIT = re.compile(r"\.\d+$")
_LONG_KIND = re.compile(r"^([a-z]{2})[a-z]*(?=\d+/)")


def port_of(interface: str) -> str:
    """Return the port or bundle of a subinterface such as `ae0.10`, and any other name as it is."""
    return _UNIT.sub("", interface)


def port_key(interface: str) -> str:
    """Return a value that a port's spellings share, as `Hu0/1.10` and `HundredGigE0/1` do."""
    name = port_of(interface).casefold().replace(" ", "").replace("bundle-ether", "be")
    return _LONG_KIND.sub(r"\1", name)
