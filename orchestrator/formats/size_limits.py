"""Limits the size of input files. Each limit is well above the largest public data set."""

MIB = 2**20

# One file.
MAX_FILE_BYTES = 64 * MIB
MAX_YAML_CHARACTERS = 16 * MIB
MAX_ALIASED_VALUES = 100_000
"""The values that YAML aliases may add, beyond one for each character of the file."""
MAX_DEPTH = 32
"""The levels of nesting in XML, GML and YAML."""
MAX_ELEMENTS = 2_000_000
"""The elements of an XML file, or the values of a GML, JSON or YAML file."""
MAX_ATTRIBUTES = 1000
"""The attributes that a GraphML file declares."""
MAX_NODES = 20_000
MAX_LINKS = 200_000
MAX_NAME_LENGTH = 200
MAX_EVENTS = 10_000
MAX_ITEMS = {"nodes": MAX_NODES, "links": MAX_LINKS, "edges": MAX_LINKS, "events": MAX_EVENTS}
"""The length of a list by its name, which a parser checks before it builds anything."""

# A series of matrices. The rates are the cells of its tables and arrays, zeros included.
MAX_MATRICES = 100_000
MAX_SERIES_RATES = 8_000_000

# A series of matrices, in a folder or an archive.
MAX_MEMBERS = 100_000
MAX_SERIES_BYTES = 2048 * MIB
MAX_EXPANSION_RATIO = 200
"""An archive's decompressed size over its size on disk."""


def too_many(limit: int, things: str) -> str:
    """Return the problem and the remedy for a count that is past its limit."""
    remedy = (
        "Split the run, or use `flap_link`" if things == "events" else "Use a part of the network"
    )
    return f"more than {limit:,} {things}. {remedy}."
