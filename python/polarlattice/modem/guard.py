"""The zeros around a burst that goes to a radio."""

# A USRP's switch and amplifier take microseconds to settle, and its up-converter keeps the last
# 22 or so samples. The tail also covers the delay of a filter of 256 taps.
LEAD_IN_SAMPLES = 64
TAIL_SAMPLES = 128
MAX_GUARD_SAMPLES = 1 << 24
