"""Blocks for lattices with no power constraint, and for compute-and-forward."""
