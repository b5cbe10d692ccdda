"""The papers' tables and figures, worked out again beside the published values."""
