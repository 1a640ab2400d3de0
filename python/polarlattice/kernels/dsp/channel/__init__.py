"""Kernels of the channel models, which share nothing with the modem."""
