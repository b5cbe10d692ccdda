"""Integer programs, bounds and routing heuristics that several strategies share."""
