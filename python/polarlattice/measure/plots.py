"""A measurement's picture: SNR and PER against time, and PER and goodput against SNR."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import figures
from .results import Mode, Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_STEPS_NAMED = 30
_LEAST_SPAN_DB = 6
Rows = list[dict[str, Any]]


def _mode(row: dict[str, Any]) -> Mode:
    return Mode(*(row[name] for name in Mode._fields))


def _column(rows: Rows, name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)  # None becomes NaN, and is not drawn


def _draw_per(axes: "Axes", rows: Rows, colour: Any) -> None:
    snr, per, *bars = (_column(rows, name) for name in ("snr_db", "per", "per_low", "per_high"))
    figures.draw_error_rates(axes, snr, per, np.array(bars), color=colour)


def _mark_steps(axes: "Axes", rows: Rows, results: Results) -> None:
    steps = sorted({row["step"] for row in rows})
    for step in steps if len(steps) <= _MAX_STEPS_NAMED else ():
        start = results.steps.start(step) / (results.sample_rate or 1)
        axes.axvline(start, color="grey", linewidth=0.6)
        axes.annotate(
            figures.literal(results.steps.label(step)[:20]),
            (start, 1), (2, 3), xycoords=("data", "axes fraction"), textcoords="offset points",
            rotation=45, fontsize=8,
        )  # fmt: skip


def _widen(limits: tuple[float, float], set_limits: Any) -> None:
    """A steady SNR would otherwise fill the axes with its last digit, and look erratic."""
    more = max(_LEAST_SPAN_DB - (limits[1] - limits[0]), 0) / 2
    set_limits(limits[0] - more, limits[1] + more)


def draw(results: Results) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), dpi=110, layout="constrained")
    (snr_time, per_snr), (per_time, goodput_snr) = figure.subplots(2, 2, sharex="col")
    by_step, by_time = results.step_rows(), results.time_rows()
    stepped = len({row["step"] for row in by_step}) > 1
    by_snr = [
        row for row in (by_step if stepped else results.snr_rows()) if row["snr_db"] is not None
    ]
    modes = sorted(set(map(_mode, by_time)))
    for mode, colour in zip(modes, figures.colours(len(modes))):
        rows = [row for row in by_time if _mode(row) == mode]
        middles = _column(rows, "start_sample") + _column(rows, "samples") / 2
        times = middles / (results.sample_rate or 1)
        label = f"{mode.waveform.replace('ofdm', 'OFDM')}, n = {mode.n}, rate {mode.rate:g}"
        label += f" ({2 * mode.rate:g} bits a symbol)"
        snr_time.plot(times, _column(rows, "snr_db"), ".-", color=colour)
        per_time.plot(times, _column(rows, "per"), ".-", color=colour, label=label)
        rows = sorted((r for r in by_snr if _mode(r) == mode), key=lambda row: row["snr_db"])
        _draw_per(per_snr, rows, colour)
        goodput_snr.plot(
            _column(rows, "snr_db"), _column(rows, "goodput_bit_s_hz"), ".-", color=colour
        )
    if stepped:
        _mark_steps(snr_time, by_step, results)
    snr_time.set(ylabel="SNR (dB)")
    per_time.set(ylabel="PER", ylim=(-0.03, 1.03))
    per_time.set(xlabel="Time (s)" if results.sample_rate else "Time (samples)")
    per_snr.set(ylabel="PER", yscale="log")
    figures.set_error_range(
        per_snr, figures.error_floor(_column(by_snr, "per"), _column(by_snr, "per_high"))
    )
    total = results.total()
    lost = f"{total.sent - total.received:,}" if total.received < total.sent else "None"
    per_snr.set_title(f"{lost} of {total.sent:,} packets lost.  Bars: 95% interval", fontsize=10)
    goodput_snr.set(ylabel="Goodput (bit/s/Hz)")
    goodput_snr.set(
        xlabel="Measured SNR of each step (dB)"
        if stepped
        else "Measured SNR of each burst (dB); missed packets are left out"
    )
    goodput_snr.set_ylim(0, 1.1 * goodput_snr.get_ylim()[1])
    _widen(snr_time.get_ylim(), snr_time.set_ylim)
    _widen(goodput_snr.get_xlim(), goodput_snr.set_xlim)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    per_time.legend(fontsize=8)
    return figure
