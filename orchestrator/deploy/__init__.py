"""Turns a lab into running nodes and links, on plain namespaces or on Containerlab."""
