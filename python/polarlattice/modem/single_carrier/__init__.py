"""The single-carrier waveform. docs/burst-format.md defines it."""
