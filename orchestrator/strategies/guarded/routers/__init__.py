"""`guarded` for networks without switches: which links sleep under plain ECMP."""
