"""Shortest paths, route repair, and the verifiers that every plan must pass."""
