"""Runs a lab on another host, over SSH."""

from orchestrator.remote.client import run_on

__all__ = ["run_on"]
