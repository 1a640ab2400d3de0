"""Error-rate curves drawn beside the limits that no code or lattice can beat."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..storage import PathLike, atomic_write
from ..theory import limits
from .labels import describe as describe
from .labels import title_and_labels
from .outage import Exposure, default_draws, outage_probability
from .results import Curve, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURE_FORMATS = ("png", "svg", "pdf")
X_AXES, Y_AXES = ("snr", "ebn0"), ("fer", "per", "ber", "goodput")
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


def _literal(text: str) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that begins with an underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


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

    A point with no error shows its upper bound. `style` goes to Matplotlib's `plot`.
    """
    shift = _shift_db(curve, x)
    levels = np.array([point.level_db + shift for point in curve.points])
    heights, lows, highs = np.reshape([_reading(curve, p, y) for p in curve.points], (-1, 3)).T
    seen = (heights > 0) | (y == "goodput")
    style = {"marker": "o", "ms": 4, "label": label or _literal(describe(curve)), **style}
    (line,) = axes.plot(levels[seen], heights[seen], **style)
    colour = line.get_color()
    axes.vlines(levels[seen], lows[seen], highs[seen], color=colour)
    if y != "ber" and not seen.all():
        bounds = levels[~seen], highs[~seen]
        axes.plot(*bounds, "v", color=colour, mfc="none", label="no errors: upper bound")
    axes.set_yscale("linear" if y == "goodput" else "log")
    axes.set_xlabel(_axis_names(curve, x, y)[0])
    axes.set_ylabel(_axis_names(curve, x, y)[1])
    axes.grid(True, which="both", alpha=0.25)
    return colour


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
    if Exposure.of(curve.subject).channel != "awgn" and curve.of_packets:
        _draw_outage(axes, curve, shift, y, colour)
        return
    rates = np.geomspace(lowest_fer, 0.5, 24)
    name = "Poltyrev" if curve.axis == "vnr_db" else "Shannon"
    limit_db = 0.0 if curve.axis == "vnr_db" else limits.shannon_snr_db(curve.subject["rate"])
    axes.axvline(limit_db + shift, color=colour, label=f"{name} limit, {limit_db + shift:.2f} dB")
    if n and y in ("fer", "per") and not curve.of_packets:
        if curve.axis == "vnr_db":
            finite = [limits.lattice_limit_db(n, fer) for fer in rates]
        else:
            finite = [limits.normal_approximation_snr_db(n, rate or 0, fer) for fer in rates]
        label = f"normal approximation, n = {n}"
        axes.plot(np.add(finite, shift), rates, "--", color=colour, lw=1, label=label)


def _draw_outage(axes: "Axes", curve: Curve, shift_db: float, y: str, colour: Any) -> None:
    levels = np.linspace(curve.points[0].level_db, curve.points[-1].level_db, 200)
    outage = outage_probability(curve, levels)
    style = {"color": colour, "ls": ":", "lw": 1.5, "label": "outage limit"}
    if y == "goodput":
        axes.plot(levels + shift_db, [curve.goodput(share) for share in outage], **style)
    elif y != "ber":
        known = outage >= _LEAST_OUTAGES / default_draws(curve)
        axes.plot(levels[known] + shift_db, outage[known], **style)


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure whole or not at all, as PNG, SVG or PDF by the name's ending."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in PICTURE_FORMATS:
        raise ValueError(f"{path} must end in one of {', '.join(PICTURE_FORMATS)}")
    picture = io.BytesIO()
    figure.savefig(picture, format=kind)
    with atomic_write(path) as file:
        file.write(picture.getvalue())


def _floor(curves: Sequence[Curve], y: str) -> float:
    readings = [_reading(curve, point, y) for curve in curves for point in curve.points]
    lowest = min((height or high or 1 for height, _, high in readings), default=1) / 2
    return min(10.0 ** math.floor(math.log10(lowest)), 0.01)


def _styles(curves: Sequence[Curve]) -> list[dict[str, Any]]:
    """A colour for each curve. A baseline is dashed, in that of the curve it stands beside."""
    styles: list[dict[str, Any]] = []
    colours: dict[Any, str] = {}
    own = 0
    for curve in curves:
        subject = curve.subject
        key = subject.get("rate"), subject.get("packet_bytes") or subject.get("n")
        if "scheme" in subject and key in colours:
            uncoded = subject["scheme"].startswith("uncoded")
            dashes = {"ls": "-.", "marker": "x"} if uncoded else {"ls": "--", "marker": "s"}
            styles.append({"color": colours[key], "lw": 1, "mfc": "none", **dashes})
        else:
            styles.append({"color": f"C{own % 10}", "marker": "oD^"[own // 10 % 3]})
            colours.setdefault(key, styles[-1]["color"])
            own += 1
    return styles


def _for_the_legend(line: Any, in_many_colours: bool) -> Any:
    from matplotlib.lines import Line2D

    sample = Line2D([], [])
    sample.update_from(line)
    if in_many_colours and not line.get_label().startswith(("Shannon", "Poltyrev")):
        sample.set_color("grey")
    return sample


def plot(
    curves: Curve | Sequence[Curve] | Mapping[str, Curve],
    labels: Sequence[str] | None = None,
    x: str = "snr",
    y: str = "fer",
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
    if y == "ber" and not all(point.counts.bits for curve in chosen for point in curve.points):
        raise ValueError("a plot of BER needs curves that count bits")
    title, own_labels = title_and_labels(chosen)
    labels = [labels] if isinstance(labels, str) else labels or own_labels
    if len(labels) != len(chosen):
        raise ValueError(f"there are {len(labels)} labels for {len(chosen)} curves")

    figure = Figure(figsize=(7.5, 5 + 0.15 * len(chosen)), dpi=120, layout="constrained")
    axes, styles = figure.subplots(), _styles(chosen)
    entries = []
    for curve, label, style in zip(chosen, labels, styles):
        first = len(axes.lines)
        draw_curve(axes, curve, _literal(str(label)), x=x, y=y, **style)
        entries.append(axes.lines[first])
    floor = 0.01 if y == "goodput" else _floor(chosen, y)
    limited = [(curve, style) for curve, style in zip(chosen, styles) if "ls" not in style]
    for curve, style in limited:
        colour = style["color"] if len(limited) > 1 else "black"
        draw_limits(axes, curve, floor, x=x, y=y, colour=colour)
    axes.set_ylim(*((0, None) if y == "goodput" else (floor, 1.2)))
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])
    axes.set_title(_literal(title), fontsize="medium")
    notes = {line.get_label(): line for line in axes.lines[::-1] if line not in entries}
    entries += [_for_the_legend(line, len(limited) > 1) for line in list(notes.values())[::-1]]
    # A long legend would hide the curves.
    below = {"loc": "upper left", "bbox_to_anchor": (0, -0.11), "frameon": False}
    place = below if len(chosen) > 2 else {"framealpha": 1}
    axes.legend(entries, [str(line.get_label()) for line in entries], fontsize="small", **place)
    return figure


def save_plot(
    curves: Curve | Sequence[Curve] | Mapping[str, Curve],
    path: PathLike,
    labels: Sequence[str] | None = None,
    *,
    x: str = "snr",
    y: str = "fer",
) -> None:
    """Plot one curve or several with their limits.

    A curve is named by `labels`, by its key in a mapping, by its subject's "label", or else by
    what it simulated. `x` is "snr" or "ebn0", and `y` is "fer" (or "per"), "ber" or "goodput".
    """
    save_figure(plot(curves, labels, x, y), path)
