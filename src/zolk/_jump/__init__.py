"""Quasi-Newton jumps: curvature pairs, the model that they make, and a search along its step."""
