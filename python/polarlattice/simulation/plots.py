"""Error-rate curves drawn beside the limits that no code or lattice can beat."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import figures
from ..figures import literal
from ..figures import save_figure as save_figure
from ..storage import PathLike
from ..theory import limits
from .labels import describe as describe
from .labels import for_a_figure
from .outage import Exposure, default_draws, outage_if_known
from .results import Counts, Curve, Point, TabulatedCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

X_AXES, Y_AXES = ("snr", "ebn0"), ("fer", "per", "ber", "goodput")
_TITLE_COLUMNS, _LEGEND_COLUMNS = 84, 90
_LEAST_OUTAGES = 10  # among the draws; with fewer the line is ragged


def _shift_db(curve: Curve, x: str) -> float:
    return curve.ebn0_db(0) if x == "ebn0" else 0.0


def _reading(curve: Curve, point: Point, y: str) -> tuple[float, float, float]:
    """A point's height and the ends of its bar. Bit errors cluster, so BER has no bar."""
    if y == "ber":
        return point.ber, point.ber, point.ber
    low, high = point.fer_interval()
    if y == "goodput":
        return curve.goodput(point.fer), curve.goodput(high), curve.goodput(low)
    return point.fer, low, high


def _axis_names(curve: Curve, x: str, y: str) -> tuple[str, str]:
    level = "VNR" if curve.axis == "vnr_db" else "SNR" if curve.of_packets else "SNR, Es/N0"
    loss = "Packet error rate" if curve.of_packets else "Frame error rate"
    heights = {"ber": "Bit error rate", "goodput": "Goodput (bit/s/Hz)"}
    return "Eb/N0 (dB)" if x == "ebn0" else f"{level} (dB)", heights.get(y, loss)


def draw_curve(
    axes: "Axes",
    curve: Curve,
    label: str | None = None,
    *,
    x: str = "snr",
    y: str = "fer",
    **style: Any,
) -> Any:
    """Draw a curve with 95% intervals, and return its colour.

    A point with no error stands in a strip at the foot. `style` goes to Matplotlib's `plot`.
    """
    shift = _shift_db(curve, x)
    levels = np.array([point.level_db + shift for point in curve.points])
    readings = np.reshape([_reading(curve, p, y) for p in curve.points], (-1, 3)).T
    heights, bars = readings[0], readings[1:]
    style = {"marker": "o", "ms": 4, "label": label or literal(describe(curve)), **style}
    if y == "goodput":
        (line,) = axes.plot(levels, heights, **style)
        axes.vlines(levels, *bars, color=line.get_color())
    else:
        line = figures.draw_error_rates(axes, levels, heights, bars, **style)
    axes.set_xlabel(_axis_names(curve, x, y)[0])
    axes.set_ylabel(_axis_names(curve, x, y)[1])
    axes.grid(True, which="both", alpha=0.25)
    return line.get_color()


def draw_limits(
    axes: "Axes",
    curve: Curve,
    lowest_fer: float,
    *,
    x: str = "snr",
    y: str = "fer",
    colour: Any = "black",
) -> None:
    """Draw the outage limit on fading, or else the Shannon or Poltyrev limit.

    Frame error rates also get the normal approximation at the curve's length.
    """
    n, rate, shift = curve.subject.get("n"), curve.subject.get("rate"), _shift_db(curve, x)
    if curve.axis == "snr_db" and not rate:
        return
    if _outage_source(curve):
        _draw_outage(axes, curve, lowest_fer, shift, y, colour)
        return
    rates = np.geomspace(lowest_fer, 0.5, 24)
    name = "Poltyrev" if curve.axis == "vnr_db" else "Shannon"
    limit_db = 0.0 if curve.axis == "vnr_db" else limits.shannon_snr_db(curve.subject["rate"])
    limit_db -= 10 * math.log10(curve.subject.get("antennas", 1))
    axes.axvline(limit_db + shift, color=colour, label=f"{name} limit, {limit_db + shift:.2f} dB")
    if n and y in ("fer", "per") and not curve.of_packets:
        if curve.axis == "vnr_db":
            finite = [limits.lattice_limit_db(n, fer) for fer in rates]
        else:
            finite = [limits.normal_approximation_snr_db(n, rate or 0, fer) for fer in rates]
        label = f"normal approximation, n = {n}"
        axes.plot(np.add(finite, shift), rates, "--", color=colour, lw=1, label=label)


def _outage_source(curve: Curve) -> Any:
    """What the outage limit follows from, or None if the curve has Shannon's instead."""
    if isinstance(curve, TabulatedCurve):
        return curve.outages or None
    exposure = Exposure.of(curve.subject)
    return exposure if curve.of_packets and not exposure.is_awgn else None


def _draw_outage(
    axes: "Axes", curve: Curve, floor: float, shift_db: float, y: str, colour: Any
) -> None:
    if isinstance(curve, TabulatedCurve):
        levels, outage = np.array(curve.outages).T
    else:
        levels = np.linspace(curve.points[0].level_db, curve.points[-1].level_db, 200)
        if (outage := outage_if_known(curve, levels)) is None:
            return
    label = "outage limit" + (", with no interference" if "interference" in curve.subject else "")
    style = {"color": colour, "ls": ":", "lw": 1.5, "label": label}
    if y == "goodput":
        axes.plot(levels + shift_db, [curve.goodput(share) for share in outage], **style)
    elif y != "ber":
        known = outage >= max(_LEAST_OUTAGES / default_draws(curve), floor)
        axes.plot(levels[known] + shift_db, outage[known], **style)


def _floor(curves: Sequence[Curve], y: str) -> float:
    readings = np.array([_reading(curve, point, y) for curve in curves for point in curve.points])
    return figures.error_floor(readings[:, 0], readings[:, 2])


def _styles(curves: Sequence[Curve]) -> list[dict[str, Any]]:
    """A colour and a marker for each curve, so that grey print serves too. Baselines are dashed."""
    dashed = {"ls": "--", "lw": 1.2, "mfc": "none"}
    return [
        {"color": colour, "marker": marker, **(dashed if "scheme" in curve.subject else {})}
        for curve, colour, marker in zip(curves, figures.colours(len(curves)), cycle("os^DvP<>"))
    ]


def _with_limits(curves: Sequence[Curve]) -> list[int]:
    """The first curve for each limit. Baselines and measurements have none of their own."""
    first: dict[Any, int] = {}
    for index, curve in enumerate(curves):
        if not {"scheme", "measured"} & curve.subject.keys():
            length = None if curve.of_packets else curve.subject.get("n")
            shared = curve.subject.get("rate"), curve.subject.get("antennas"), length
            first.setdefault((*shared, _outage_source(curve)), index)
    return list(first.values())


def _say_if_clean(axes: "Axes", curves: Sequence[Curve]) -> None:
    total = sum((point.counts for curve in curves for point in curve.points), Counts())
    if not total.frame_errors:
        text = f"No errors in {total.frames:,} {'packets' if curves[0].of_packets else 'frames'}"
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", backgroundcolor="white")


def _for_the_legend(line: Any, in_many_colours: bool) -> Any:
    from matplotlib.lines import Line2D

    sample = Line2D([], [])
    sample.update_from(line)
    if in_many_colours and not str(line.get_label()).startswith(("Shannon", "Poltyrev")):
        sample.set_color("grey")
    return sample


def plot(
    curves: Curve | Sequence[Curve] | Mapping[str, Curve],
    labels: Sequence[str] | None = None,
    x: str = "snr",
    y: str = "fer",
    title: str | None = None,
) -> "Figure":
    """The figure that `save_plot` writes."""
    from matplotlib.figure import Figure

    if isinstance(curves, Mapping):
        labels, curves = labels or list(curves), list(curves.values())
    chosen = [curves] if isinstance(curves, Curve) else list(curves)
    if len({curve.axis for curve in chosen}) != 1 or not all(curve.points for curve in chosen):
        raise ValueError("a plot needs curves that have points, all against SNR or all against VNR")
    if x not in X_AXES or y not in Y_AXES:
        raise ValueError(f"x={x!r}, y={y!r}: x is one of {X_AXES}, and y one of {Y_AXES}")
    if y == "ber" and not all(any(p.counts.bits for p in curve.points) for curve in chosen):
        raise ValueError("a plot of BER needs curves that count bits")
    shared, own_labels = for_a_figure(chosen)
    labels = [labels] if isinstance(labels, str) else labels or own_labels
    if len(labels) != len(chosen):
        raise ValueError(f"there are {len(labels)} labels for {len(chosen)} curves")

    labels = [textwrap.fill(str(label), _LEGEND_COLUMNS) for label in labels]
    lines = sum(label.count("\n") + 1 for label in labels)
    figure = Figure(figsize=(7.5, 5 + 0.18 * lines), dpi=120, layout="constrained")
    axes, styles = figure.subplots(), _styles(chosen)
    entries = []
    for curve, label, style in zip(chosen, labels, styles):
        first = len(axes.lines)
        draw_curve(axes, curve, literal(label), x=x, y=y, **style)
        entries.append(axes.lines[first])
    floor = 0.01 if y == "goodput" else _floor(chosen, y)
    limited = _with_limits(chosen)
    for index in limited:
        colour = styles[index]["color"] if len(limited) > 1 else "black"
        draw_limits(axes, chosen[index], floor, x=x, y=y, colour=colour)
    if y == "goodput":
        axes.set_ylim(bottom=0)
    else:
        figures.set_error_range(axes, floor)
        _say_if_clean(axes, chosen)
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])
    axes.set_title(
        literal(textwrap.fill(shared if title is None else title, _TITLE_COLUMNS)),
        fontsize="medium",
    )
    others = [line for line in axes.lines[::-1] if line not in entries]
    notes = {line.get_label(): line for line in others if not str(line.get_label()).startswith("_")}
    entries += [_for_the_legend(line, len(limited) > 1) for line in list(notes.values())[::-1]]
    # A long legend would hide the curves.
    below = {"loc": "upper left", "bbox_to_anchor": (0, -0.11), "frameon": False}
    place = below if len(chosen) > 2 or max(map(len, labels)) > 40 else {"framealpha": 1}
    axes.legend(entries, [str(line.get_label()) for line in entries], fontsize="small", **place)
    return figure


def save_plot(
    curves: Curve | Sequence[Curve] | Mapping[str, Curve],
    path: PathLike,
    labels: Sequence[str] | None = None,
    *,
    x: str = "snr",
    y: str = "fer",
    title: str | None = None,
) -> None:
    """Plot one curve or several with their limits.

    A curve is named by `labels`, by its key in a mapping, by its subject's "label", or else by
    what it simulated. `x` is "snr" or "ebn0", and `y` is "fer" (or "per"), "ber" or "goodput".
    """
    save_figure(plot(curves, labels, x, y, title), path)
