"""What nodes are called in paths, as containers, and in the lab's /etc/hosts."""

import itertools
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress

_LOCALHOST = "localhost"
_LONGEST_STEM, _LONGEST_HOST_NAME = 20, 253
# A resolver takes these for addresses, as in `ping 7` or `ping 10.1`, and looks nothing up.
_NUMBER = r"(?:\d+|0[xX][0-9a-fA-F]+)"
_ADDRESS = re.compile(rf"{_NUMBER}(?:\.{_NUMBER}){{0,3}}|[0-9a-fA-F.]*(?::[0-9a-fA-F.]*){{2,}}")


def node_ids(names: Sequence[str], reserved: Iterable[str]) -> dict[str, str]:
    """Each name made safe, and unique whatever the case. No id is the name of another node."""
    taken = {_LOCALHOST, *reserved}
    declared = {name.lower() for name in names}
    ids = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "-", plain)[:_LONGEST_STEM].strip("-") or "node"
        is_free = stem == name and stem.lower() not in taken
        ids[name] = stem if is_free else _unused(stem, taken, declared)
        taken.add(ids[name].lower())
    return ids


def host_names(ids: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """For each node: its id, and its name where a hosts file can hold that.

    Resolvers ignore case, so a name goes to one node only. A node that is called by a number is
    `node-NUMBER`.
    """
    taken = {_LOCALHOST, *(node.lower() for node in ids.values())}
    declared = {name.lower() for name in ids}
    found = {}
    for name, node in ids.items():
        own = [_unused(f"node-{node}", taken, declared) if _ADDRESS.fullmatch(node) else node]
        taken.add(own[0].lower())
        for spelling in _spellings(name):
            if spelling.lower() not in taken:
                own.append(spelling)
                taken.add(spelling.lower())
        found[name] = tuple(own)
    return found


def _spellings(name: str) -> list[str]:
    fits = name.isprintable() and len(name.encode()) <= _LONGEST_HOST_NAME
    if not fits or re.search(r"[\s#]", name) or _ADDRESS.fullmatch(name):
        return []
    # ping and others look a name that is not ASCII up in this form.
    with suppress(UnicodeError):
        if re.fullmatch(r"[\w.-]+", encoded := name.encode("idna").decode()) and "xn--" in encoded:
            return [name, encoded]
    return [name]


def _unused(stem: str, *taken: Container[str]) -> str:
    candidates = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    return next(c for c in candidates if not any(c.lower() in names for names in taken))
