"""Oracles turn probes into values: by Python calls, C calls, batches or workers."""
