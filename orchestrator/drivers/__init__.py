"""Drivers, which read telemetry from one kind of device and apply a network state to it."""
