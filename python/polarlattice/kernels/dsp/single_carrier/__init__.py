"""Kernels of the single-carrier waveform."""
