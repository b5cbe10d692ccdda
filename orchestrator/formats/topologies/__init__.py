"""Reads topologies: the graph formats, public data sets, and the files of lab tools."""
