"""`guarded`, Wattlab's own strategy: the least power within an operator's limits."""
