"""Measuring f around a reference point: its noise, gradient and curvatures."""
