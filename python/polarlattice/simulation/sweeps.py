"""Run batches until each point has its errors, keeping a checkpoint on the way."""

import contextlib
import json
import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from .. import checks
from ..kernels.second_core import usable_cores
from ..storage import PathLike
from .experiments import CodeExperiment, Experiment, experiment_for
from .pools import Batch, Pool, cluster_pool, thread_pool
from .results import AXES, Counts, Curve, Point, load_curve

if TYPE_CHECKING:
    from ..codes.lattice import Lattice
    from ..codes.shaped import ShapedCode

MAX_POINTS = 1000
MAX_LEVEL_DB = 100
MAX_WORKERS = 1024
MAX_FRAMES = 10**15
CHECKPOINT_SECONDS = 1.0


def batch_frames(n: int) -> int:
    """Frames in a batch. Stored sweeps resume on this rule, so it is part of their format."""
    return max((1 << 19) // n, min(32, (1 << 22) // n), 1)


def _batch_size(subject: dict[str, Any]) -> int:
    if subject.get("axis") not in AXES or not {"n", "batch_frames"} & subject.keys():
        raise ValueError(
            f'describe() must give an "axis" of {" or ".join(AXES)}, and "n" or "batch_frames"'
        )
    if "batch_frames" in subject:
        return checks.whole("batch_frames", subject["batch_frames"], 1)
    return batch_frames(checks.whole("n", subject["n"], 1))


def difference(stored: Curve, subject: dict[str, Any], seed: int) -> str | None:
    """How a stored sweep differs from this one, if it does in more than its label."""
    theirs, ours = {**stored.subject, "seed": stored.seed}, {**subject, "seed": seed}
    for key in {**ours, **theirs}:
        if key != "label" and theirs.get(key) != ours.get(key):
            return f"{key} is {theirs.get(key)}, not {ours.get(key)}"
    return None


def with_the_stored_list(experiment: Experiment, path: PathLike | None) -> Experiment:
    """A preset's checkpoint from release 1.0 goes on with that decoder, whose list did not grow."""
    if not isinstance(experiment, CodeExperiment) or path is None or not os.path.exists(path):
        return experiment
    if "longest_list" not in experiment.describe():
        return experiment
    fixed = CodeExperiment(experiment.code.with_lists(experiment.code.list_size))
    stored = load_curve(path)
    if difference(stored, fixed.describe(), stored.seed):
        return experiment
    warnings.warn(
        f"{os.fspath(path)} was counted with list {fixed.code.list_size} alone, and goes on so; "
        "choose another name for the preset's longer lists",
        stacklevel=3,
    )
    return fixed


class _Checkpoint:
    """The counts of each point's whole batches, so that a resumed run repeats an unbroken one."""

    def __init__(self, path: PathLike | None, subject: dict[str, Any], seed: int) -> None:
        self._path, self._subject, self._seed = path, subject, seed
        self.counts: dict[float, Counts] = {}
        if path is not None and os.path.exists(path):
            stored = load_curve(path)
            if other := difference(stored, subject, seed):
                raise ValueError(
                    f"{path} holds another sweep ({other}); choose another name or delete that file"
                )
            if any(p.counts.frames % _batch_size(subject) for p in stored.points):
                raise ValueError(f"{path} is a finished curve and not a checkpoint; name another")
            self.counts = {point.level_db: point.counts for point in stored.points}
        self.save()  # a path that cannot be written should fail now, not after an hour

    def record(self, level_db: float, counts: Counts) -> None:
        self.counts[level_db] = counts
        if time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        if self._path is not None:
            points = tuple(Point(level, self.counts[level]) for level in sorted(self.counts))
            Curve(self._subject, self._seed, points).save(self._path)
        self._saved_at = time.monotonic()


def _in_order(pool: Pool, batches: Iterable[Batch]) -> Generator[Counts, None, None]:
    """Results are taken by number, not as they finish, so the workers cannot change the sum."""
    flying: deque[Future[Counts]] = deque()
    width, measured_at = pool.width(), time.monotonic()
    try:
        for batch in batches:
            flying.append(pool.submit(batch))
            while len(flying) >= width:
                yield flying.popleft().result()
            if time.monotonic() - measured_at > 5:  # a cluster may grow
                width, measured_at = pool.width(), time.monotonic()
        while flying:
            yield flying.popleft().result()
    finally:
        for future in flying:
            future.cancel()


@contextlib.contextmanager
def _progress_bar(
    shown: bool, level_db: float, errors: int, max_frames: int
) -> Iterator[Callable[[Counts], None]]:
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(
        total=1.0,
        desc=f"{level_db:g} dB",
        bar_format=layout,
        leave=False,
        disable=None if shown else True,  # None: only on a terminal
    ) as bar:

        def show(counts: Counts) -> None:
            done = min(1.0, max(counts.frame_errors / errors, counts.frames / max_frames))
            bar.set_postfix_str(f"{counts.frame_errors} errors in {counts.frames}", refresh=False)
            bar.update(0.999 * done - bar.n)  # rounding must not carry the bar past its end

        yield show


def _checked_levels(levels_db: Iterable[float]) -> list[float]:
    levels = set()
    for given, level in enumerate(levels_db, 1):
        level_db = checks.real("level_db", level, -MAX_LEVEL_DB, MAX_LEVEL_DB)
        if given > MAX_POINTS:
            raise ValueError(f"a sweep has at most {MAX_POINTS} points; take a longer step")
        levels.add(round(level_db, 6) + 0.0)
    if not levels:
        raise ValueError("a sweep needs at least one SNR or VNR")
    return sorted(levels)


def sweep(
    subject: "ShapedCode | Lattice | Experiment",
    levels_db: Iterable[float],
    *,
    errors: int = 100,
    max_frames: int = 1_000_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    on_point: Callable[[Point], None] | None = None,
    until_clean: bool = False,
) -> Curve:
    """Measure the error rate of a code at each SNR, or of a lattice at each VNR.

    A point ends with the batch that brings it to `errors` frame errors, or at `max_frames`.
    Its counts depend on `seed`, and not on the other points, on `workers` (default: every core)
    or on `scheduler`, the address of a Dask cluster. With a `checkpoint` file, a sweep goes on
    from where an earlier one stopped. `on_point` is called with each finished point. With
    `until_clean`, the first point that has no error is the last.

    >>> curve = sweep(pl.preset(256, 1), [0, 20], max_frames=50)
    >>> [point.fer for point in curve.points]
    [1.0, 0.0]
    """
    experiment = with_the_stored_list(experiment_for(subject), checkpoint)
    levels = _checked_levels(levels_db)
    errors = checks.whole("errors", errors, 1, MAX_FRAMES)
    max_frames = checks.whole("max_frames", max_frames, 1, MAX_FRAMES)
    seed = checks.whole("seed", seed, 0, (1 << 64) - 1)
    if scheduler is None:
        threads = usable_cores() if workers is None else workers
        opened = thread_pool(experiment, checks.whole("workers", threads, 1, MAX_WORKERS))
    elif workers is None:
        opened = cluster_pool(experiment, scheduler)
    else:
        raise ValueError("a cluster has its own workers; give workers or scheduler, not both")

    description = json.loads(json.dumps(experiment.describe()))  # as a checkpoint would return it
    size = _batch_size(description)

    def measure(level_db: float) -> Point:
        counts = saved.counts.get(level_db, Counts())
        if counts.frame_errors >= errors:
            return Point(level_db, counts)
        batches = (
            Batch(seed, level_db, first // size, min(size, max_frames - first))
            for first in range(counts.frames, max_frames, size)
        )
        with (
            _progress_bar(progress, level_db, errors, max_frames) as show,
            contextlib.closing(_in_order(pool, batches)) as results,
        ):
            for result in results:
                counts += result
                if result.frames == size:
                    saved.record(level_db, counts)
                show(counts)
                if counts.frame_errors >= errors:
                    break
        return Point(level_db, counts)

    points = []
    with opened as pool:
        saved = _Checkpoint(checkpoint, description, seed)
        try:
            for level_db in levels:
                points.append(measure(level_db))
                if on_point is not None:
                    on_point(points[-1])
                if until_clean and not points[-1].counts.frame_errors:
                    break
        finally:
            saved.save()
    return Curve(description, seed, tuple(points))
