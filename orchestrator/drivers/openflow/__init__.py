"""The driver for OpenFlow switches."""
