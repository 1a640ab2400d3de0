"""The OFDM waveform. docs/ofdm-format.md defines it."""
