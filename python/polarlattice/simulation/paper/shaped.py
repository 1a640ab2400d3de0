"""Section V-B: the discrete Gaussian over Z with σs = 3, and the codes that `design` finds."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ... import theory
from ...codes.design.request import design
from ...codes.shaped import SHAPERS
from ...construction.channels import Floats, partition_channel, prior_channel
from ...construction.lattice_sets import equal_error_sets
from ...construction.merging import bit_channels
from ...kernels.second_core import usable_cores
from .report import Row, Run, Section, listed

SIGMA_S, LEVELS, SNR_DB, FER = 3.0, 5, 15.0, 5e-5
LEAST_DATA_ENTROPY = 0.9  # a bit with less entropy under the prior is left to the shaper
SET_NAMES = ("frozen", "information", "shaping")


def levels(run: Run) -> Section:
    snrs_db, name = np.linspace(-5, 20, 26), f"paper-levels.{run.pictures}"
    capacities = np.array([theory.level_capacities(SIGMA_S, snr, LEVELS) for snr in snrs_db])
    total, shannon = capacities.sum(axis=1), theory.capacity(snrs_db)
    with run.picture(name) as axes:
        axes.plot(snrs_db, shannon, "k", label="Shannon")
        axes.plot(snrs_db, total, "ko", ms=4, mfc="none", label="sum of the levels")
        for level, curve in enumerate(capacities.T, 1):
            axes.plot(snrs_db, curve, label=f"level {level}")
        axes.set(xlabel="SNR (dB)", ylabel="Mutual information (bits a dimension)")
    rows = [
        Row(f"Levels 1 to {LEVELS} at {snr:g} dB", "", listed(row, 3))
        for snr, row in zip(snrs_db[::5], capacities[::5])
    ]
    gaps = shannon - total
    rows.append(
        Row("Largest gap to capacity, to 15 dB", "none", f"{gaps[snrs_db <= 15].max():.4f}")
    )
    rows.append(Row("Gap to capacity at 20 dB", "none", f"{gaps[-1]:.4f}"))
    return Section(f"Each level's capacity, for σs = {SIGMA_S:g}", rows, name)


@functools.cache
def _left_to_shaper(n: int) -> np.ndarray:
    priors = [bit_channels(prior_channel(SIGMA_S, 0, level), n) for level in range(LEVELS)]
    return np.array([prior.entropy <= LEAST_DATA_ENTROPY for prior in priors])


@functools.cache
def set_shares(n: int, snr_db: float) -> Floats:
    """(level, set): the shares of frozen, information and shaping bits, by bounds alone."""
    sigma = theory.mmse_sigma(SIGMA_S, theory.sigma_for_snr(SIGMA_S, snr_db))
    shaping, reliable = _left_to_shaper(n), []
    for level in range(LEVELS):
        errors = bit_channels(partition_channel(sigma / 2**level), n).error
        reliable.append(
            equal_error_sets(np.where(shaping[level], 1, errors)[None], FER / LEVELS)[0]
        )
    information = np.array(reliable)
    return np.mean([~information & ~shaping, information, shaping], axis=2).T


def sets(run: Run) -> Section:
    shares, name = set_shares(1 << 16, SNR_DB), f"paper-sets.{run.pictures}"
    with run.picture(name) as axes:
        bottoms = np.cumsum(shares, axis=1) - shares
        for column, colour in enumerate(("lightgrey", "C0", "C1")):
            axes.bar(
                np.arange(1, LEVELS + 1), shares[:, column], bottom=bottoms[:, column],
                color=colour, label=SET_NAMES[column],
            )  # fmt: skip
        axes.set(xlabel="Level", ylabel="Share of the bits", ylim=(0, 1))
    said = ("no shaping", "no shaping", "mostly information", "", "mostly shaping")
    rows = [
        Row(f"Level {level + 1}: {', '.join(SET_NAMES)}", said[level], listed(shares[level], 3))
        for level in range(LEVELS)
    ]
    return Section(f"The three sets at n = 2^16 and {SNR_DB:g} dB", rows, name)


def _rate_and_gap(rate: float) -> str:
    return f"{rate:.3f}, gap {theory.capacity(SNR_DB) - rate:.3f}"


def rates(run: Run) -> Section:
    from tqdm import tqdm

    exponents = range(10, 21 if run.full else 17, 2)
    snrs_db, name = [-5.0, 0.0, 5.0, 10.0, SNR_DB, 20.0], f"paper-rates.{run.pictures}"
    found = {}
    pool = ThreadPoolExecutor(run.workers or usable_cores())
    try:
        for m in tqdm(exponents, "Bounding bit channels", leave=False, disable=None):
            _left_to_shaper(1 << m)  # once, not in every thread
            shares = pool.map(functools.partial(set_shares, 1 << m), snrs_db)
            found[m] = [float(share[:, 1].sum()) for share in shares]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    with run.picture(name) as axes:
        fine = np.linspace(-5, 20, 101)
        axes.plot(fine, theory.capacity(fine), "k", label="Shannon")
        for m in reversed(exponents):
            axes.plot(snrs_db, found[m], ".-", lw=1, label=f"n = $2^{{{m}}}$")
        axes.set(xlabel="SNR (dB)", ylabel="Rate (bits a dimension)")
    at = snrs_db.index(SNR_DB)
    rows = [
        Row(f"Rate at n = 2^{m}", "gap about 0.1" if m == 20 else "", _rate_and_gap(found[m][at]))
        for m in exponents
    ]
    return Section(f"Rates from the bounds, at {SNR_DB:g} dB and an error rate of 5e-5", rows, name)


def designs(run: Run) -> Section:
    rows = []
    for m in (10, 16, 20) if run.full else (10,):
        for shaping in SHAPERS:
            code = design(1 << m, snr_db=SNR_DB, fer=FER, shaping=shaping)
            frames = (1 << (26 if run.full else 23)) >> m
            counts = run.count(code, SNR_DB, frames).points[0].counts
            ours = f"{_rate_and_gap(code.rate)}; lost {counts.frame_errors} of {frames:,} frames"
            rows.append(Row(f"Rate at n = 2^{m}, {shaping}", "", ours))
    return Section(f"Working codes at {SNR_DB:g} dB and an error rate of 5e-5", rows)
