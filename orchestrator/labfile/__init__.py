"""Loads a lab file into a `Lab`, and writes a `Lab` back out as a lab file."""

from orchestrator.labfile.dump import dump_lab, pack_lab, stored_lab_files
from orchestrator.labfile.load import load_lab, load_power_profile, ready_labs

__all__ = [
    "dump_lab",
    "load_lab",
    "load_power_profile",
    "pack_lab",
    "ready_labs",
    "stored_lab_files",
]
