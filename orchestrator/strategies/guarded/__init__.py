"""Wattlab's own strategy, `guarded`, which minimises power within an operator's limits."""
