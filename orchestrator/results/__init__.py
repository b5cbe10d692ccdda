"""Turns measurements into totals, a verdict and a result folder, for live and simulated runs."""
