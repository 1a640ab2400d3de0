"""Radios: their settings, one file a family, and the flowgraphs that run them."""
