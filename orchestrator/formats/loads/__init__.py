"""Reads link loads over time, from a table or from Prometheus."""
