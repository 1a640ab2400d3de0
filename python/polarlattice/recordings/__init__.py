"""Samples in files, one file a format."""
