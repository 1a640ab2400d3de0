"""A measurement's picture: SNR and PER against time, and PER and goodput against SNR."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .results import Mode, Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_STEPS_NAMED = 30
Rows = list[dict[str, Any]]


def _mode(row: dict[str, Any]) -> Mode:
    return Mode(*(row[name] for name in Mode._fields))


def _column(rows: Rows, name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)  # None becomes NaN, and is not drawn


def _draw_per(axes: "Axes", rows: Rows, colour: Any) -> None:
    """With 95% intervals. A point with no loss shows its upper bound."""
    snr, per, low, high = (_column(rows, name) for name in ("snr_db", "per", "per_low", "per_high"))
    lost = per > 0
    bars = np.array([per - low, high - per])[:, lost]
    axes.errorbar(snr[lost], per[lost], bars, fmt="o-", color=colour, markersize=4, capsize=2)
    axes.plot(snr[~lost], high[~lost], "v", color=colour, fillstyle="none")


def _mark_steps(axes: "Axes", rows: Rows, results: Results) -> None:
    steps = sorted({row["step"] for row in rows})
    for step in steps if len(steps) <= _MAX_STEPS_NAMED else ():
        start = results.steps.start(step) / (results.sample_rate or 1)
        axes.axvline(start, color="grey", linewidth=0.6)
        axes.annotate(
            results.steps.label(step)[:20].replace("$", r"\$"),
            (start, 1), (2, 3), xycoords=("data", "axes fraction"), textcoords="offset points",
            rotation=45, fontsize=8,
        )  # fmt: skip


def draw(results: Results) -> "Figure":
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), dpi=110, layout="constrained")
    (snr_time, per_snr), (per_time, goodput_snr) = figure.subplots(2, 2, sharex="col")
    by_step, by_time = results.step_rows(), results.time_rows()
    stepped = len({row["step"] for row in by_step}) > 1
    by_snr = [
        row for row in (by_step if stepped else results.snr_rows()) if row["snr_db"] is not None
    ]
    modes = sorted(set(map(_mode, by_time)))
    palette = colormaps["tab10" if len(modes) <= 10 else "tab20"]
    for index, mode in enumerate(modes):
        colour = palette(index % palette.N)
        rows = [row for row in by_time if _mode(row) == mode]
        middles = _column(rows, "start_sample") + _column(rows, "samples") / 2
        times = middles / (results.sample_rate or 1)
        label = f"rate {mode.rate:g}, n = {mode.n}, {mode.waveform}"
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
    per_snr.set_ylim(top=1.3)
    per_snr.set_title("Bars: 95% interval.  Triangles: no loss, upper bound", fontsize=9)
    goodput_snr.set(ylabel="Goodput (bit/s/Hz)")
    goodput_snr.set(
        xlabel="Measured SNR of each step (dB)"
        if stepped
        else "Measured SNR of each burst (dB); missed packets are left out"
    )
    goodput_snr.set_ylim(bottom=0)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    per_time.legend(fontsize=8)
    return figure
