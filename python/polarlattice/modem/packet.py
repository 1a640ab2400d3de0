"""What a receiver hands over: packets with their measurements, and counts of the rest."""

import dataclasses

import numpy as np

from ..codes.presets import LENGTHS, best_preset
from ..codes.shaped import ShapedCode


@dataclasses.dataclass(frozen=True)
class Interference:
    """What stood out of the noise during an OFDM burst."""

    low_cycles_per_sample: float  # the part of the band that held most of its power
    high_cycles_per_sample: float
    cell_share: float  # of the burst's cells, those that it hit
    time_share: float  # of the burst's symbols, those that it hit
    sir_db: float  # the signal's power over the interference's mean power
    loss_db: float  # its part of `Packet.fading_loss_db`


@dataclasses.dataclass(frozen=True, eq=False)
class Packet:
    """A burst whose header was read, with what the receiver measured.

    A damaged one has `crc_ok` false. Its payload is the decoder's best guess, or empty if the
    burst was cut short or too weak to try. For OFDM, a "symbol" of time is one sample.
    """

    payload: bytes = dataclasses.field(repr=False)
    sequence: int
    code: ShapedCode
    snr_db: float  # single carrier: after the equaliser; OFDM: the mean over the tones
    cfo_cycles_per_symbol: float
    clock_offset_ppm: float  # positive where the transmitter's clock is the faster
    level_db: float  # the power of the input over the header, without DC; 0 dB is a power of 1
    start_sample: int  # of the transmitter's burst, counted from the first sample fed
    symbols: np.ndarray = dataclasses.field(repr=False)  # the payload's, equalised
    crc_ok: bool = True
    waveform: str = "single-carrier"
    iq_swapped: bool = False
    fading_loss_db: float = 0.0  # by which fading and tilt leave the weakest codeword under snr_db
    # OFDM: the gain of each tone at the burst's start, from the lowest frequency up.
    channel_response: np.ndarray | None = dataclasses.field(default=None, repr=False)
    antenna_snr_db: tuple[float, ...] = ()  # with several antennas; `snr_db` is of their sum
    interference: Interference | None = None  # `snr_db` is over the noise without it

    @property
    def decoder_snr_db(self) -> float:
        """The SNR of the weakest codeword, which is what a code's threshold compares with."""
        return self.snr_db - self.fading_loss_db

    @property
    def supported_preset(self) -> ShapedCode | None:
        """The fastest preset that holds at this SNR, of this code's length where there are such."""
        n = self.code.n if self.code.n in LENGTHS else 1024
        return best_preset(self.decoder_snr_db, n)


@dataclasses.dataclass
class Counts:
    """What became of the bursts whose preambles were found."""

    good: int = 0
    damaged: int = 0  # the header was read, but the payload failed its CRC or was cut short
    bad_header: int = 0  # unreadable, or stating an impossible length
    unknown_code: int = 0  # neither a preset nor among the receiver's codes
    unknown_version: int = 0  # of the burst format
