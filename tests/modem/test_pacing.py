"""A live receiver's allowance of time, on a clock that the test moves."""

import math
import types

import pytest
from gnuradio.polarlattice.modem import pacing


def test_only_waiting_earns_much_time(monkeypatch):
    now = types.SimpleNamespace(wall=0.0, busy=0.0)
    clock = types.SimpleNamespace(monotonic=lambda: now.wall, thread_time=lambda: now.busy)
    monkeypatch.setattr(pacing, "time", clock)
    live, patient = pacing.Pacer(True), pacing.Pacer(False)

    def earned(waited, computed, worked):
        live.effort.seconds = 0.0
        now.wall, now.busy = now.wall + waited + computed, now.busy + computed
        with live.working(), patient.working():
            now.wall, now.busy = now.wall + worked, now.busy + worked
        return live.effort.seconds

    assert earned(0.002, 0, 0) == pytest.approx(0.006)
    assert earned(0, 0.01, 0.01) == pytest.approx(0.0005)
    assert earned(100, 0, 0) == 0.05 and patient.effort.seconds == math.inf
