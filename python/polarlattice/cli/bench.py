"""Measure the speed of the codes against gr-fec's decoders, in the same run.

Speeds are payload bits per CPU-second at rate 2, on frames received at the code's threshold.
Run it on a quiet machine.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode

_B210_SAMPLES_PER_SECOND = 56e6
_PEER = "gr-fec convolutional decoder, K = 7"
_SHORT, _LONGEST = "decode, n = 1024", "decode, n = 2^20"
_FIRST_DATA = """
import sys
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.bench.flowgraphs import link_seconds
link_seconds(pl.load(sys.argv[1]), 1)
"""
_PEAK_MEMORY = """
import sys, numpy
from gnuradio import polarlattice as pl
code = pl.load(sys.argv[1])
code.decode(code.encode(numpy.zeros((4, code.k // 8), "uint8")))
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="short, rough runs at n = 1024 alone")
    size.add_argument("--full", action="store_true", help="n = 2^20 too; its design takes minutes")


def _in_new_process(script: str, code: "ShapedCode") -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        code.save(path := Path(folder) / "code.json")
        start = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"a measuring process failed: {done.stderr.strip()}")
    return time.perf_counter() - start, done.stdout


def run(args: argparse.Namespace) -> int:
    from ..bench import flowgraphs as speed
    from ..bench.codes import Traffic
    from ..codes.design.request import design
    from ..codes.presets import preset

    samples, runs, rounds = (1 << 16, 1, 1) if args.quick else (1 << 22, 3, 9)
    plain = Traffic(design(1024, 2), samples, runs)
    listed = Traffic(preset(1024, 2), samples // 8, runs)
    frames, flows = samples // 64, []

    def link_rate() -> float:
        cpu, wall = speed.link_seconds(plain.code, frames)
        flows.append(frames * plain.code.n / 2 / wall)
        return frames * plain.code.k / cpu

    jobs = {
        _PEER: lambda: speed.convolutional_rate(4 * samples),
        "gr-fec polar SC decoder, N = 1024": lambda: speed.polar_rate(samples // 16),
        _SHORT: plain.decode_rate,
        "encode, n = 1024": plain.encode_rate,
    }
    if not args.quick:
        longer = Traffic(design(16384, 2), samples, runs)
        jobs |= {"decode, n = 16384": longer.decode_rate, "encode, n = 16384": longer.encode_rate}
    if args.full:
        longest = Traffic(design(1 << 20, 2), samples, runs)
        jobs[_LONGEST] = longest.decode_rate
    jobs |= {
        "decode, list 8 on every frame, n = 1024": listed.forced_list_rate,
        "decode, list 8 adaptive, n = 1024": listed.decode_rate,
        "encode, list 8 shaping, n = 1024": listed.encode_rate,
        "flowgraph encoder > scaler > decoder": link_rate,
    }
    # All take turns, so that a disturbed machine slows the peer as it slows us.
    turns = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    best = {name: max(turn[name] for turn in turns) for name in jobs}
    median = {name: statistics.median(turn[name] for turn in turns) for name in jobs}
    print(f"{'':40}{'best Mbit/s':>12}{'ratio':>8}{'median Mbit/s':>16}{'ratio':>8}")
    for name in jobs:
        print(
            f"{name:40}{best[name] / 1e6:12.1f}{best[name] / best[_PEER]:8.2f}"
            f"{median[name] / 1e6:16.1f}{median[name] / median[_PEER]:8.2f}"
        )
    print(
        f"\nThe flowgraph moves {statistics.median(flows) / 1e6:.0f} M complex samples a second; "
        f"a USRP B210 moves at most {_B210_SAMPLES_PER_SECOND / 1e6:.0f} M."
    )
    print(f"Two threads decode {plain.thread_gain(2):.2f} times as fast as one.")
    print(f"A lone n = 1024 frame decodes in {1e3 * plain.lone_frame_seconds():.3f} ms.")
    if not args.quick:
        seconds, _ = _in_new_process(_FIRST_DATA, plain.code)
        print(f"A new process has carried a frame through the blocks in {seconds:.1f} s.")
    if args.full:
        slowdown = median[_SHORT] / median[_LONGEST]
        megabytes = int(_in_new_process(_PEAK_MEMORY, longest.code)[1]) * 1024 / 1e6
        print(
            f"At n = 2^20 a dimension takes {slowdown:.1f} times as long to decode as at 1024, "
            f"in a process of {megabytes:.0f} MB."
        )
    return 0
