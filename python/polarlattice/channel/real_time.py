"""An emulator's input at the sample rate, by the clock, with zeros wherever it falls silent."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .emulator import Emulator

Read = Callable[[float], np.ndarray | None]  # takes a timeout; gives None at the end

_TICK_SECONDS = 0.005  # the least that is filled in at once
_LONGEST_FILL_SAMPLES = 1 << 18
_LEAD_SECONDS = 0.1  # input may run so far ahead of the clock before it is held back
_PATIENCE_SECONDS = 0.25  # for the rest of a burst that was cut in two
_LAG_SECONDS = 0.5  # time lost beyond this is given up, not made good
_CREDIT_SECONDS = 2.0
_QUIET_RATIO = 0.01  # of the bursts' power, at the end of a burst's ramp
_NOTHING = np.zeros(0, np.complex64)


class RealTime:
    """Stands for a source: feed the emulator all that `read` returns.

    Input passes at once. A sender that is late inside a burst is waited for, since noise put in
    there would ruin the burst. One that sends its own gaps, late, has as many of their zeros left
    out as were filled in for it, so that no delay builds up. The same goes for the zeros
    that it has queued `since` the source was opened, a time on the monotonic clock.
    """

    def __init__(
        self, emulator: Emulator, read: Read, since: float | None = None, clock: Any = time
    ) -> None:
        self.samples_filled = 0
        self.seconds_lost = 0.0  # by which the output fell behind real time
        self._emulator, self._read = emulator, read
        self._clock = clock  # with monotonic() and sleep()
        self._due = self._heard_at = clock.monotonic()  # `_due`: when the next output sample is
        self._due = self._due if since is None else since
        self._in_gap, self._has_heard = True, False
        self._credit_seconds = 0.0

    @property
    def _sample_rate(self) -> float:
        return self._emulator.channel.settings.sample_rate

    def read(self, timeout: float = 0.0) -> np.ndarray | None:
        """The samples that are due, or None at the end. The clock sets the wait, not `timeout`."""
        lead = self._lead()
        if lead > _LEAD_SECONDS:
            self._clock.sleep(min(lead - _LEAD_SECONDS + _TICK_SECONDS, _LEAD_SECONDS))
            return _NOTHING
        samples = self._read(max(lead + _TICK_SECONDS, 0) if self._in_gap else _TICK_SECONDS)
        if samples is None:
            return None
        if samples.size:
            samples = self._passed(samples)
        elif self._in_gap:
            samples = self._filling()
        else:
            self._in_gap = self._clock.monotonic() - self._heard_at > _PATIENCE_SECONDS
        self._due += len(samples) / self._sample_rate
        return samples

    def _lead(self) -> float:
        """The seconds by which the output is ahead of the clock."""
        lead = self._due - self._clock.monotonic()
        if (lost := -lead - _LAG_SECONDS) > 0:
            self._due += lost
            self._add_credit(lost)
            self.seconds_lost += lost if self._has_heard else 0
        return max(lead, -_LAG_SECONDS)

    def _passed(self, samples: np.ndarray) -> np.ndarray:
        self._has_heard = True
        seconds = len(samples) / self._sample_rate
        is_spare = self._in_gap and seconds <= self._credit_seconds
        if is_spare and self._lead() > _LEAD_SECONDS / 2 and not samples.any():
            self._credit_seconds -= seconds
            return _NOTHING
        end, power = samples[-2:].astype(complex), self._emulator.channel.signal_power
        self._in_gap = np.vdot(end, end).real <= len(end) * _QUIET_RATIO * power
        self._heard_at = self._clock.monotonic()
        return samples

    def _filling(self) -> np.ndarray:
        if (lag := -self._lead()) <= _TICK_SECONDS / 2:
            return _NOTHING
        count = min(max(1, int(lag * self._sample_rate)), _LONGEST_FILL_SAMPLES)
        self.samples_filled += count
        self._add_credit(count / self._sample_rate)
        return np.zeros(count, np.complex64)

    def _add_credit(self, seconds: float) -> None:
        self._credit_seconds = min(self._credit_seconds + seconds, _CREDIT_SECONDS)
