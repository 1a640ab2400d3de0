"""Kernels of the OFDM waveform."""
