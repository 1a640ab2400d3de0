"""The choice of waveform, from the arguments that transmitters and receivers share."""

from .single_carrier.waveform import SingleCarrier
from .waveform import Waveform


def chosen_waveform(sps: float, waveform: Waveform | None) -> Waveform:
    """`waveform`, or else single carrier at `sps` samples a symbol."""
    if waveform is None:
        return SingleCarrier(sps)
    if not isinstance(waveform, Waveform) or isinstance(waveform, type):
        raise TypeError(
            f"waveform={waveform!r:.60} is not a waveform; "
            "use pl.modem.Ofdm(), or None for single carrier"
        )
    if sps not in (2, waveform.sps):
        raise ValueError(f"sps={sps!r} does not go with waveform={waveform!r}; leave sps out")
    return waveform
