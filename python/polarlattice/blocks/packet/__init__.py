"""Blocks between PDUs and bursts."""
