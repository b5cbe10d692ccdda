"""Reads the topology files of lab tools and generators: netlab, dot, BRITE, Kathará, MiniEdit."""
