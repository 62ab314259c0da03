"""Coefficients become effects, curves and tests, each a contrast of the columns. Nothing here is public."""
