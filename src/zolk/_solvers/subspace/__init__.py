"""The subspace method, which steps along a few random directions."""
