"""Least squares from residuals, and the errors of a fit."""
