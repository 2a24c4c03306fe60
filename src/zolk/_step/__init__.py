"""Stochastic iterations: the gradient estimator and the update rules that use it."""
