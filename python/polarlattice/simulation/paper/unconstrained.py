"""Section V-A: the lattice of 1024 dimensions, with no power constraint."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ... import theory
from ...codes.design.lattices import barnes_wall, design_lattice
from ...codes.lattice import Lattice
from ...construction import greedy, merging
from ...construction.channels import partition_channel
from ...construction.lattice_sets import equal_error_sets
from ...figures import set_error_range
from ..plots import draw_curve
from ..results import Curve
from .report import Row, Run, Section, counted, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N, SIGMA, FER, SYMBOLS = 1024, 0.338, 1e-5, 64
LIST_SIZE = 8


def _quantised_capacity(sigma: float) -> float:
    channel = greedy.quantise(partition_channel(sigma), SYMBOLS)
    return 1 - float(greedy.bit_channels(channel, 1, SYMBOLS).entropy[0])


def capacities(run: Run) -> Section:
    sigmas, name = np.geomspace(0.08, 3, 150), f"paper-capacities.{run.pictures}"
    with run.picture(name) as axes:
        axes.plot(sigmas, [theory.mod_capacity(s) for s in sigmas], "k:", label="mod Z")
        for level, label in enumerate(("Z/2Z", "2Z/4Z", "4Z/8Z")):
            axes.plot(
                sigmas, [theory.partition_capacity(s, level + 1) for s in sigmas], label=label
            )
            quantised = [_quantised_capacity(s / 2**level) for s in sigmas[::6]]
            axes.plot(sigmas[::6], quantised, "k.", ms=4, label=f"{SYMBOLS} symbols")
        axes.axvline(SIGMA, color="grey", label=f"σ = {SIGMA}")
        axes.set(xscale="log", ylim=(-0.02, 1.02), xlabel="Noise deviation σ")
        axes.set_xticks([0.1, 0.2, 0.5, 1, 2], ["0.1", "0.2", "0.5", "1", "2"])
        axes.set_ylabel("Capacity (bits)")
    rows = [
        Row("C(Z), which is ε1", "0.0160", f"{theory.mod_capacity(SIGMA):.4f}"),
        Row("C(Z/2Z)", "0.5145", f"{theory.partition_capacity(SIGMA):.4f}"),
        Row("C(2Z/4Z)", "0.9874", f"{theory.partition_capacity(SIGMA, 2):.4f}"),
        Row(f"C(Z/2Z) on {SYMBOLS} symbols", "", f"{_quantised_capacity(SIGMA):.4f}"),
        Row("Error rate of 4Z^1024", "3.3e-06", f"{theory.rounding_error(N, SIGMA, 4):.1e}"),
    ]
    return Section(f"Partition capacities at σ = {SIGMA}", rows, name)


def _summary(lattice: Lattice) -> str:
    return f"k = {lattice.dimensions}, {lattice.vnr_db():.2f} dB"


def _as_printed() -> Lattice:
    """Algorithm 1 with its own first quantisation."""
    roots = [greedy.quantise(partition_channel(SIGMA / 2**level), SYMBOLS) for level in (0, 1)]
    errors = np.array([greedy.bit_channels(root, N, SYMBOLS).error for root in roots])
    return Lattice(equal_error_sets(errors, FER * 2 / 3), SIGMA)


def _bound_reaches(lattice: Lattice, fer: float) -> float:
    """The VNR at which the union bound falls to `fer`."""
    low, high = 0.0, 12.0
    while high - low > 0.002:
        middle = (low + high) / 2
        holds = lattice.error_bound(lattice.sigma_at(middle)) <= fer
        low, high = (low, middle) if holds else (middle, high)
    return high


def _draw_bound(axes: "Axes", lattice: Lattice, low_db: float, high_db: float, label: str) -> None:
    levels_db = np.linspace(low_db, high_db, 20)
    bound = [lattice.error_bound(lattice.sigma_at(level)) for level in levels_db]
    axes.plot(levels_db, bound, ":", color="black", lw=1, label=label)


def _draw_limits(axes: "Axes") -> None:
    rates = np.geomspace(1e-6, 0.5, 30)
    axes.axvline(0, color="black", label="Poltyrev limit")
    limit = [theory.lattice_limit_db(N, fer) for fer in rates]
    axes.plot(limit, rates, "--", color="black", lw=1, label=f"limit at n = {N}")
    set_error_range(axes, 1e-6)


def _joined(curve: Curve, last: Curve) -> Curve:
    return replace(curve, points=curve.points + last.points)


def lattice(run: Run) -> Section:
    polar, rival = design_lattice(N, SIGMA, FER), barnes_wall(N)
    errors, frames = (100, 300_000) if run.full else (50, 30_000)
    confirmed = run.count(polar, polar.vnr_db(), 3_000_000 if run.full else 200_000)
    curve = _joined(run.sweep(polar, np.arange(1, 2.01, 0.25), errors, frames), confirmed)
    rivals = run.sweep(rival, np.arange(4, 7.01, 0.5), errors, frames)
    name = f"paper-lattice.{run.pictures}"
    with run.picture(name) as axes:
        draw_curve(axes, curve, "polar lattice")
        draw_curve(axes, rivals, "Barnes-Wall")
        _draw_bound(axes, polar, 1, 2.8, "union bound")
        _draw_bound(axes, rival, 5.6, 7.8, "union bound")
        _draw_limits(axes)

    greedily = design_lattice(N, SIGMA, FER, construction="greedy", symbols=SYMBOLS)
    rows = [
        Row("Levels", "2", str(polar.levels)),
        Row("Rates", "0.23, 0.9", listed(polar.rates, 3)),
        Row("ε3", "0.3719", f"{polar.losses().epsilon3:.4f}"),
        Row("Distance from Poltyrev", "2.34 dB", _summary(polar)),
        Row("Union bound", "1e-05", f"{polar.error_bound():.2e}"),
        Row("Simulated errors", "about 1e-05", counted(confirmed.points[0])),
        Row("Fast construction", "", _summary(design_lattice(N, SIGMA, FER, construction="fast"))),
        Row("Algorithms 1 and 2", "", _summary(greedily)),
        Row("The same, first step as printed", "", _summary(_as_printed())),
        Row("Capacity rule", "", _summary(design_lattice(N, SIGMA, FER, rule="capacity"))),
        Row("Chain Z²/RZ²/2Z²/...", "", _summary(design_lattice(N, SIGMA, FER, "Z2"))),
        Row("Union bound of the paper's rates", "", f"{_papers_rates_bound():.1e}"),
        Row("Barnes-Wall, by its union bound", "", f"{_bound_reaches(rival, FER):.2f} dB"),
        Row("Limit for any lattice", "", f"{theory.lattice_limit_db(N, FER):.2f} dB"),
    ]
    return Section(f"The lattice for n = {N}, σ = {SIGMA} and an error rate of 1e-5", rows, name)


def _papers_rates_bound() -> float:
    channels = [partition_channel(SIGMA / 2**level) for level in (0, 1)]
    errors = np.sort([merging.bit_channels(channel, N).error for channel in channels])
    used = np.arange(N) < [[round(0.23 * N)], [round(0.9 * N)]]
    return theory.union_bound(errors, used, SIGMA)


def list_lattice(run: Run) -> Section:
    dense, plain = design_lattice(N, SIGMA, FER, list_size=LIST_SIZE), design_lattice(N, SIGMA, FER)
    errors, frames = (50, 100_000) if run.full else (20, 10_000)
    confirmed = run.count(dense, dense.vnr_db(), 2_000_000 if run.full else 30_000)
    curve = _joined(run.sweep(dense, np.arange(0.75, 1.51, 0.25), errors, frames), confirmed)
    name = f"paper-list.{run.pictures}"
    with run.picture(name) as axes:
        draw_curve(axes, curve, f"list {LIST_SIZE}")
        _draw_bound(axes, plain, 1, 2.8, "design with no list, bound")
        _draw_limits(axes)
    rows = [
        Row("Distance from Poltyrev", "", _summary(dense)),
        Row("Simulated errors", "", counted(confirmed.points[0])),
        Row("Union bound of these sets with no list", "", f"{dense.error_bound():.1e}"),
    ]
    return Section(f"The same request with a list of {LIST_SIZE}", rows, name)
