"""The real-time emulator, on a clock that the test moves."""

from collections import deque

import numpy as np
import pytest
from gnuradio.polarlattice.channel import Settings
from gnuradio.polarlattice.channel.emulator import Emulator
from gnuradio.polarlattice.channel.real_time import RealTime

RATE = 100_000
BURST = np.pad(np.full(600, 0.25, np.complex64), (0, 2))


class Bench:
    """Delivers (time, samples) pieces, and notes when each output sample left."""

    def __init__(self, pieces, seconds, write_seconds=0.0, start=0.0):
        self.now, self.pieces, self.written, self.times = start, deque(pieces), [], []
        self.write_seconds = write_seconds
        emulator = Emulator(Settings(sample_rate=RATE, snr_db=40, noise_bandwidth=1))
        self.paced = RealTime(emulator, self.read, since=0.0, clock=self)
        while self.now < seconds:
            self.write(emulator.feed(self.paced.read()))
        self.out = np.concatenate(self.written)
        self.left_at = np.repeat(self.times, [len(piece) for piece in self.written])
        edges = np.diff(np.abs(self.out) > 0.1, prepend=False, append=False)
        self.starts, self.ends = np.flatnonzero(edges).reshape(-1, 2).T

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def read(self, timeout):
        if self.pieces and self.pieces[0][0] <= self.now + timeout:
            self.now = max(self.now, self.pieces[0][0])
            return self.pieces.popleft()[1]
        self.now += timeout
        return BURST[:0]

    def write(self, samples):
        self.written.append(samples)
        self.times.append(self.now)
        self.now += self.write_seconds * len(samples) / RATE


def test_bursts_pass_at_once_and_at_their_times_with_noise_between():
    times = [0.3, 0.312, 0.33, 1.5]
    bench = Bench([(time, BURST) for time in times], 2)
    assert bench.left_at[bench.starts] == pytest.approx(times)
    assert bench.starts / RATE == pytest.approx(times, abs=0.006)
    assert len(bench.out) == pytest.approx(2 * RATE, rel=0.005)
    assert np.var(bench.out[40_000:140_000]) == pytest.approx(0.0625e-4, rel=0.05)


def test_a_burst_that_comes_in_late_pieces_stays_whole():
    bench = Bench([(0.1, BURST[:300]), (0.3, BURST[300:]), (1, BURST[:300])], 2)
    assert list(bench.ends - bench.starts) == [600, 300]
    assert len(bench.out) == pytest.approx(2 * RATE, rel=0.005)


def test_a_fast_sender_is_held_to_the_sample_rate():
    bench = Bench([(0, BURST)] * 1000, 3)
    assert len(bench.out) / RATE == pytest.approx(3.1, abs=0.02)
    assert bench.paced.samples_filled == 0


def test_a_steady_sender_that_stalls_once_is_not_delayed_for_ever():
    pieces = [np.pad(BURST, (0, 398)) * (n % 10 == 0) for n in range(400)]
    times = [2.0 if 105 <= n < 200 else n / 100 for n in range(400)]
    bench = Bench(zip(times, pieces), 4)
    assert len(bench.starts) == 40
    assert bench.left_at[bench.starts[-10:]] == pytest.approx(times[300::10], abs=0.001)


@pytest.mark.parametrize("start", [0.3, 1.5])
def test_what_a_steady_sender_queued_during_the_start_leaves_no_delay(start):
    pieces = [np.pad(BURST, (0, 398)) * (n % 10 == 0) for n in range(400)]
    times = np.arange(400) / 100
    bench = Bench(zip(times, pieces), 4, start=start)
    assert len(bench.starts) == 40 and bench.paced.seconds_lost == 0
    assert bench.left_at[bench.starts[-10:]] == pytest.approx(times[300::10], abs=0.001)


def test_a_slow_receiver_costs_time_and_no_burst():
    bench = Bench([(n / 100, BURST) for n in range(100)], 4, write_seconds=2)
    assert list(bench.ends - bench.starts) == [600] * 100
    assert bench.paced.seconds_lost > 1
