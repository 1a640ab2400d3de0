"""What the parts of the reproduction share: how a run is set up, and how it is reported."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ... import __version__
from ...figures import save_figure
from ..experiments import experiment_for
from ..results import Curve, Point
from ..sweeps import sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNTIL_THE_LAST_FRAME = 10**12  # as an error count


class Row(NamedTuple):
    quantity: str
    paper: str  # empty where the paper gives no value
    ours: str


class Section(NamedTuple):
    title: str
    rows: list[Row]
    picture: str | None = None  # its name in the run's folder


@dataclass(frozen=True)
class Run:
    """`folder` takes the pictures, and the checkpoints that let a broken run go on."""

    folder: Path
    full: bool = False
    seed: int = 0
    workers: int | None = None
    pictures: str = "png"

    def sweep(self, subject: Any, levels_db: Iterable[float], errors: int, frames: int) -> Curve:
        key = [__version__, experiment_for(subject).describe(), self.seed, errors, frames]
        name = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
        checkpoints = self.folder / "checkpoints"
        checkpoints.mkdir(exist_ok=True)
        return sweep(
            subject,
            levels_db,
            errors=errors,
            max_frames=frames,
            seed=self.seed,
            workers=self.workers,
            checkpoint=checkpoints / f"{name}.json",
            progress=True,
        )

    def count(self, subject: Any, level_db: float, frames: int) -> Curve:
        """One point, on a fixed number of frames."""
        return self.sweep(subject, [level_db], UNTIL_THE_LAST_FRAME, frames)

    @contextlib.contextmanager
    def picture(self, name: str) -> Iterator["Axes"]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 4.6), dpi=100, layout="constrained")
        axes = figure.subplots()
        axes.grid(True, alpha=0.25)
        axes.set_axisbelow(True)
        yield axes
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles))
        axes.legend(
            entries.values(),
            entries.keys(),
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        save_figure(figure, self.folder / name)


def counted(point: Point) -> str:
    """An error rate with its counts and its 95% interval."""
    low, high = point.fer_interval()
    counts = f"{point.counts.frame_errors} in {point.counts.frames:,} frames"
    if not point.counts.frame_errors:
        return f"{counts}: under {high:.1e}"
    return f"{counts}: {point.fer:.1e} ({low:.1e} to {high:.1e})"


def listed(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def markdown(section: Section) -> str:
    """The section as a table whose columns line up in a terminal too."""
    rows = [Row("Quantity", "Paper", "Ours"), *section.rows]
    table = rows if any(row.paper for row in section.rows) else [row[::2] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = [[cell.ljust(width) for cell, width in zip(row, widths)] for row in table]
    lines.insert(1, ["-" * width for width in widths])
    return f"## {section.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
