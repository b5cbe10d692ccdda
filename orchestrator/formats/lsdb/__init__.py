"""Reads a network from its OSPF link-state database, and from a table of its interfaces."""
