"""From the caller's arguments to a checked problem, before any evaluation."""
