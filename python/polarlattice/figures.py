"""What every picture shares: its file, its labels, and error rates that may be zero."""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .storage import PathLike, atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PICTURE_FORMATS = ("png", "svg", "pdf")
_ZERO_STRIP = 0.06  # of the axes' height; a logarithmic scale has no other place for zero
_ZERO_STRIP_ID = "no-errors"


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in PICTURE_FORMATS:
        raise ValueError(f"{path} must end in one of {', '.join(PICTURE_FORMATS)}")
    return kind


def split_picture_name(name: str) -> tuple[str, str]:
    """What the names of a command's files begin with, and the ending of its picture.

    >>> [split_picture_name(name) for name in ("run.pdf", "run.csv", "run.2")]
    [('run', '.pdf'), ('run', '.png'), ('run.2', '.png')]
    """
    if found := re.fullmatch(rf"(.+)(\.(?:csv|({'|'.join(PICTURE_FORMATS)})))", name, re.I | re.S):
        return found[1], found[2] if found[3] else ".png"
    return name, ".png"


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure whole or not at all, as PNG, SVG or PDF by the name's ending."""
    import matplotlib

    picture = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(picture, format=picture_format(path))
    with atomic_write(path) as file:
        file.write(picture.getvalue())


def literal(text: str) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that begins with an underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def colours(count: int) -> list[Any]:
    """No two alike."""
    from matplotlib import colormaps

    if count <= 10:
        return [colormaps["tab10"](index) for index in range(count)]
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def draw_error_rates(
    axes: "Axes", levels: np.ndarray, rates: np.ndarray, bars: np.ndarray, **style: Any
) -> Any:
    """Draw on a logarithmic scale, and return the line. `bars` has the intervals' two ends.

    A point with no error stands in a strip marked "none", with a faint bar up to its upper bound.
    """
    seen, clean = rates > 0, rates == 0
    (line,) = axes.plot(levels[seen], rates[seen], **{"marker": "o", "ms": 4, **style})
    colour, along_x = line.get_color(), axes.get_xaxis_transform()
    axes.vlines(levels[seen], *bars[:, seen], color=colour, lw=1)
    if clean.any():
        marks = {"marker": line.get_marker(), "color": colour, "mfc": line.get_markerfacecolor()}
        heights = np.full(clean.sum(), _ZERO_STRIP / 2)
        axes.plot(levels[clean], heights, ls="", ms=5, transform=along_x, **marks)
        _mark_zero(axes)
    for level, high in zip(levels[clean], bars[1, clean]):
        bar = {"arrowstyle": "-", "color": colour, "alpha": 0.3, "shrinkA": 0, "shrinkB": 0}
        if high:
            axes.annotate("", (level, high), (level, _ZERO_STRIP / 2), "data", along_x, bar)
            axes.update_datalim([(level, high)])
    axes.set_yscale("log")
    return line


def _has_zero(axes: "Axes") -> bool:
    return any(patch.get_gid() == _ZERO_STRIP_ID for patch in axes.patches)


def _mark_zero(axes: "Axes") -> None:
    if not _has_zero(axes):
        from matplotlib.patches import Rectangle

        style: dict[str, Any] = {"color": "#e6f2e6", "zorder": 1.8, "lw": 0, "gid": _ZERO_STRIP_ID}
        axes.add_artist(Rectangle((0, 0), 1, _ZERO_STRIP, transform=axes.transAxes, **style))
        axes.annotate(
            "none", (0, _ZERO_STRIP / 2), (-6, 0), "axes fraction", "offset points",
            ha="right", va="center",
        )  # fmt: skip


def set_error_range(axes: "Axes", floor: float) -> None:
    """From `floor` to 1, and below it the strip for zero if a point stands there."""
    strip = (1.2 / floor) ** (1.5 * _ZERO_STRIP / (1 - 1.5 * _ZERO_STRIP)) if _has_zero(axes) else 1
    axes.set_ylim(floor / strip, 1.2)


def error_floor(rates: np.ndarray, highs: np.ndarray) -> float:
    """The power of ten, 0.01 at most, that lies under every rate and every bound of a zero."""
    shown = np.where(rates > 0, rates, highs)
    return float(10 ** np.floor(np.log10(np.min(shown[shown > 0], initial=0.02) / 2 * 1.001)))
