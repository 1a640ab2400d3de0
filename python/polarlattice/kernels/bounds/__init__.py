"""Density evolution and merging, which bound the bit channels."""
