"""A channel between a source and a sink of samples: as fast as they go, or in real time."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .model import Channel

Read = Callable[[float], np.ndarray | None]  # takes a timeout; gives None at the end

CALIBRATION_SAMPLES = 1 << 21
_TICK_SECONDS = 0.005  # the least noise sent at once in a gap
_LONGEST_FILL_SAMPLES = 1 << 18
_LEAD_SECONDS = 0.1  # input may run so far ahead of the clock before it is held back
_PATIENCE_SECONDS = 0.25  # for the rest of a burst that was cut in two
_LAG_SECONDS = 0.5  # time lost beyond this is given up, not made good
_CREDIT_SECONDS = 2.0
_QUIET_RATIO = 0.01  # of the bursts' power, at the end of a burst's ramp


@dataclasses.dataclass
class Totals:
    samples_in: int = 0
    samples_out: int = 0
    samples_filled: int = 0  # of noise alone, where the input had a gap
    seconds_lost: float = 0.0  # by which the output fell behind real time


class Emulator:
    """Call `step` until it returns False, and then `finish`."""

    def __init__(self, channel: Channel, read: Read, write: Callable[[np.ndarray], Any]) -> None:
        self.channel, self.totals = channel, Totals()
        self._read, self._write = read, write

    def calibrate(self) -> None:
        """Measure the start of a recording first, so that its noise is even from sample 0."""
        pieces, count = [np.zeros(0, np.complex64)], 0
        while count < CALIBRATION_SAMPLES and (piece := self._take(_PATIENCE_SECONDS)) is not None:
            pieces.append(piece)
            count += len(piece)
        start = np.concatenate(pieces)
        self.channel.calibrate(start[:CALIBRATION_SAMPLES])
        self._send(self.channel.feed(start))

    def step(self) -> bool:
        samples = self._take(10 * _TICK_SECONDS)
        if samples is not None:
            self._send(self.channel.feed(samples))
        return samples is not None

    def finish(self) -> None:
        if self.totals.samples_in:
            self._send(self.channel.flush())

    def _take(self, timeout: float) -> np.ndarray | None:
        samples = self._read(timeout)
        self.totals.samples_in += 0 if samples is None else len(samples)
        return samples

    def _send(self, samples: np.ndarray) -> None:
        if len(samples):
            self._write(samples)
            self.totals.samples_out += len(samples)


class RealTimeEmulator(Emulator):
    """Keeps the sample rate by the clock, and sends noise while the input is silent.

    Input passes at once. A sender that is late inside a burst is waited for, since noise put in
    there would ruin the burst. One that sends its own gaps, late, has as many of their zeros left
    out as were filled in for it, so that no delay builds up.
    """

    def __init__(
        self,
        channel: Channel,
        read: Read,
        write: Callable[[np.ndarray], Any],
        clock: Any = time,  # with monotonic() and sleep()
    ) -> None:
        super().__init__(channel, read, write)
        self._clock = clock
        self._due = self._heard_at = clock.monotonic()  # `_due`: when the next output sample is
        self._in_gap = True
        self._credit_seconds = 0.0

    def step(self) -> bool:
        lead = self._lead()
        if lead > _LEAD_SECONDS:
            self._clock.sleep(min(lead - _LEAD_SECONDS + _TICK_SECONDS, _LEAD_SECONDS))
            return True
        samples = self._take(max(lead + _TICK_SECONDS, 0) if self._in_gap else _TICK_SECONDS)
        if samples is None:
            return False
        if len(samples):
            self._pass_on(samples)
        elif self._in_gap:
            self._fill()
        else:
            self._in_gap = self._clock.monotonic() - self._heard_at > _PATIENCE_SECONDS
        return True

    def _lead(self) -> float:
        """The seconds by which the output is ahead of the clock."""
        lead = self._due - self._clock.monotonic()
        if (lost := -lead - _LAG_SECONDS) > 0:
            self._due += lost
            self._add_credit(lost)
            self.totals.seconds_lost += lost if self.totals.samples_in else 0
        return max(lead, -_LAG_SECONDS)

    def _pass_on(self, samples: np.ndarray) -> None:
        seconds = len(samples) / self.channel.settings.sample_rate
        is_spare = self._in_gap and seconds <= self._credit_seconds
        if is_spare and self._lead() > _LEAD_SECONDS / 2 and not samples.any():
            self._credit_seconds -= seconds
            return
        self._emit(samples)
        end = samples[-2:].astype(complex)
        self._in_gap = np.vdot(end, end).real <= len(end) * _QUIET_RATIO * self.channel.signal_power
        self._heard_at = self._clock.monotonic()

    def _fill(self) -> None:
        if (lag := -self._lead()) > _TICK_SECONDS / 2:
            rate = self.channel.settings.sample_rate
            count = min(max(1, int(lag * rate)), _LONGEST_FILL_SAMPLES)
            self._emit(np.zeros(count, np.complex64))
            self.totals.samples_filled += count
            self._add_credit(count / rate)

    def _emit(self, samples: np.ndarray) -> None:
        self._send(self.channel.feed(samples))
        self._due += len(samples) / self.channel.settings.sample_rate

    def _add_credit(self, seconds: float) -> None:
        self._credit_seconds = min(self._credit_seconds + seconds, _CREDIT_SECONDS)
