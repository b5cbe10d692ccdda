"""Reproduces the papers' tables and figures, and compares them with the published values."""
