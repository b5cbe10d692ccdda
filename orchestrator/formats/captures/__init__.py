"""Reads the IPv4 packets of a capture."""
