"""Design the presets again, with the counts that prove their thresholds, and draw their ladder.

Released presets must keep their bits, so the results go to a folder of your choice. Files that
are there already are kept, which lets a run resume.
"""

import argparse
import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.codes import presets
from gnuradio.polarlattice.codes.design.drafts import Goal
from gnuradio.polarlattice.codes.design.list_search import list_code
from gnuradio.polarlattice.codes.engine.crc import crc_bits_for

COLUMNS = ["n", "rate", "fingerprint", "snr_db", "errors", "frames", "undetected"]


def build(folder, n, rate):
    path = folder / presets.preset_path(n, rate).name
    if not path.exists():
        goal = Goal(n, presets.FER, crc_bits=crc_bits_for(n, presets.FER))
        code, count = list_code(goal, int(n * rate), 0.5, presets.LIST_SIZE)
        with open(folder / "measured.csv", "a", newline="") as file:
            rows = [] if file.tell() else [COLUMNS]
            rows.append([n, rate, code.fingerprint, code.snr_db, *count])
            csv.writer(file, lineterminator="\n").writerows(rows)
        code.save(path)
        print(code, count, flush=True)
    return pl.load(path)


def draw(codes, path):
    figure, axes = plt.subplots(figsize=(8, 4.8), layout="constrained")
    snr_db = np.linspace(-5, 27, 200)
    axes.plot(snr_db, 2 * pl.theory.capacity(snr_db), "k", label="Shannon")
    limit = pl.theory.normal_approximation_rate(1024, snr_db, presets.FER)
    axes.plot(snr_db, 2 * limit, "k--", linewidth=1, label="finite-length limit, n = 1024")
    for n, marker in zip(reversed(presets.LENGTHS), "^Dos"):
        ladder = [(code.snr_db, 2 * code.rate) for code in codes if code.n == n]
        axes.plot(*zip(*ladder), marker, markersize=4, label=f"presets, n = {n}")
    axes.set(xlabel="SNR (Es/N0) for a frame error rate of 0.001, dB", xlim=(-5, 27))
    axes.set(ylabel="payload bits per complex symbol", ylim=(0, 8.5))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--n", type=int, nargs="+", default=presets.LENGTHS)
    parser.add_argument("--picture", type=Path, help="draw the ladder to this file")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    codes = [build(args.folder, n, rate) for n in args.n for rate in presets.RATES]
    if args.picture:
        draw(codes, args.picture)


if __name__ == "__main__":
    main()
