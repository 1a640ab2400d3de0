"""The rows of `bench`. They take turns, so that a disturbance slows the peers as it slows us."""

import functools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..codes.design.request import design
from ..codes.presets import preset
from ..codes.shaped import ShapedCode
from ..modem import Ofdm, SingleCarrier
from . import flowgraphs
from .codes import Traffic
from .modem import PacketTraffic
from .speed import Speed
from .stock_ofdm import StockOfdm

YARDSTICK = "gr-fec Viterbi decoder, K = 7"
_ALL_CORES = "all cores"
_HEADROOM = 0.7  # of a flowgraph's rate: a radio's driver needs time too, and samples come unevenly
_LIST_8_THRESHOLD_DB = 13.3
_FIRST_DATA = """
import sys
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.bench.flowgraphs import link_speed
link_speed(pl.load(sys.argv[1]), 1)
"""
_PEAK_MEMORY = """
import sys, numpy
from gnuradio import polarlattice as pl
code = pl.load(sys.argv[1])
code.decode(code.encode(numpy.zeros((4, code.k // 8), "uint8")))
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""

Jobs = dict[str, Callable[[], Speed]]


class Size(NamedTuple):
    samples: int
    packets: int
    runs: int  # in a turn
    turns: int
    lengths: tuple[int, ...]  # of the SC designs


QUICK = Size(1 << 16, 8, 1, 1, (1024,))
USUAL = Size(1 << 22, 128, 3, 5, (1024, 16384))
FULL = Size(1 << 22, 128, 3, 9, (1024, 16384, 1 << 20))


class Row(NamedTuple):
    name: str
    median: Speed
    ratio: float  # of the medians, to the yardstick's
    best_ratio: float  # of the best turns


def _median(speeds: list[Speed]) -> Speed:
    medians = [None if None in column else statistics.median(column) for column in zip(*speeds)]
    return Speed(statistics.median(speed.bits for speed in speeds), *medians[1:])


def rates_held(rows: list[Row]) -> dict[str, list[float]]:
    """For each waveform, the sample rates that this computer can hold: sending, and receiving."""
    held: dict[str, list[float]] = {}
    for name, speed, *_ in rows:
        if name.endswith(_ALL_CORES) and speed.wall_samples:
            held.setdefault(name.split(" packet_")[0], []).append(_HEADROOM * speed.wall_samples)
    return held


def _in_new_process(script: str, code: ShapedCode) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        code.save(path := Path(folder) / "code.json")
        start = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"a measuring process failed: {done.stderr.strip()}")
    return time.perf_counter() - start, done.stdout


class Suite:
    def __init__(self, size: Size, cores: int) -> None:
        self._size, self._cores = size, cores
        self._plain = {n: Traffic(design(n, 2), size.samples, size.runs) for n in size.lengths}

    def _code_jobs(self) -> Jobs:
        samples, _, runs, _, _ = self._size
        code = preset(1024, 2)
        jobs: Jobs = {}
        for n, traffic in self._plain.items():
            jobs |= {f"SC decode, n = {n}": traffic.decode, f"SC encode, n = {n}": traffic.encode}
        listed = Traffic(code, samples // 2, runs, _LIST_8_THRESHOLD_DB)
        return jobs | {
            "SC encoder > scaler > decoder blocks": lambda: flowgraphs.link_speed(
                self._plain[1024].code, samples // 64
            ),
            "preset encode": listed.encode,
            "preset decode, list 8 on every frame": listed.decode_by_list,
            f"preset decode at {_LIST_8_THRESHOLD_DB:.2f} dB": listed.decode,
            f"preset decode at {code.snr_db:.2f} dB": Traffic(code, samples, 1).decode,
        }

    def _modem_jobs(self) -> Jobs:
        code, packets = preset(1024, 2), self._size.packets
        jobs: Jobs = {}
        for name, waveform, profile, snr_db in (
            ("single carrier", SingleCarrier(2), "awgn", code.snr_db + 3),
            ("OFDM", Ofdm(), "TDLC300", 28),
        ):
            traffic = PacketTraffic(code, waveform, profile, snr_db, packets, self._size.runs)
            where = f"{profile.upper()} {snr_db:.0f} dB"
            jobs |= {
                f"{name} Transmitter": traffic.transmitter,
                f"{name} packet_tx": traffic.transmitter_block,
                f"{name} Receiver, {where}": traffic.receiver,
                f"{name} packet_rx, {where}": traffic.receiver_block,
                f"{name} packet_tx, {_ALL_CORES}": functools.partial(
                    traffic.transmitter_block, self._cores
                ),
                f"{name} packet_rx, {_ALL_CORES}": functools.partial(
                    traffic.receiver_block, self._cores
                ),
                f"{name} packet_rx, noise": traffic.idle_receiver_block,
            }
        stock = StockOfdm(4 * packets)
        return jobs | {
            "gr-digital ofdm_tx, uncoded QPSK": stock.transmitter,
            "gr-digital ofdm_rx, uncoded QPSK": stock.receiver,
        }

    def rows(self) -> list[Row]:
        samples = self._size.samples
        jobs: Jobs = {
            YARDSTICK: lambda: Speed(flowgraphs.convolutional_rate(4 * samples)),
            "gr-fec polar SC decoder, N = 1024": lambda: Speed(
                flowgraphs.polar_rate(samples // 16)
            ),
        }
        jobs |= self._code_jobs() | self._modem_jobs()
        turns = [{name: job() for name, job in jobs.items()} for _ in range(self._size.turns)]
        median = {name: _median([turn[name] for turn in turns]) for name in jobs}
        best = {name: max(turn[name].bits for turn in turns) for name in jobs}
        return [
            Row(name, speed, speed.bits / median[YARDSTICK].bits, best[name] / best[YARDSTICK])
            for name, speed in median.items()
        ]

    def others(self) -> Iterator[tuple[str, float, str]]:
        """Further figures, as (name, value, unit)."""
        short = self._plain[1024]
        yield "SC decode on two threads, over one", short.thread_gain(2), "times"
        yield "SC decode of a lone frame", 1e6 * short.lone_frame_seconds(), "us"
        if self._size != QUICK:
            seconds, _ = _in_new_process(_FIRST_DATA, short.code)
            yield "from a new process to a frame through the blocks", seconds, "s"
        if longest := self._plain.get(1 << 20):
            kilobytes = int(_in_new_process(_PEAK_MEMORY, longest.code)[1])
            yield "memory of a process at n = 2^20", kilobytes * 1024 / 1e6, "MB"
