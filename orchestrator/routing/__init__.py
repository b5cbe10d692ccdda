"""Shortest paths as OSPF computes them, and the checks that every plan must pass."""
