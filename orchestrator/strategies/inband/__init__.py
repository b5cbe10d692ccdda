"""Strategies for networks whose control traffic shares the data links."""
