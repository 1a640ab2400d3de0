"""A run's labelled steps. Their edges are sample numbers of the received stream."""

import bisect
import math
from collections.abc import Sequence
from typing import Protocol

MAX_LABEL_LENGTH = 100


def clean_label(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return printable.strip()[:MAX_LABEL_LENGTH]


class Steps(Protocol):
    def at(self, sample: float) -> int: ...

    def start(self, step: int) -> float:
        """Infinite for a step that has not begun."""

    def label(self, step: int) -> str: ...


class MarkedSteps:
    """Each begins when it is told to. Until then there is one, with no label."""

    def __init__(self) -> None:
        self._starts, self._labels = [0], [""]

    def begin(self, sample: int, label: str) -> None:
        self._starts.append(sample)
        self._labels.append(clean_label(label) or str(len(self._labels)))

    def at(self, sample: float) -> int:
        return max(bisect.bisect_right(self._starts, sample) - 1, 0)

    def start(self, step: int) -> float:
        return self._starts[step] if step < len(self._starts) else math.inf

    def label(self, step: int) -> str:
        return self._labels[step]


class TimedSteps:
    """Of one length. Those beyond `labels` are named by the time of their start."""

    def __init__(self, seconds: float, sample_rate: float, labels: Sequence[str] = ()) -> None:
        self._seconds, self._samples = seconds, max(round(seconds * sample_rate), 1)
        self._labels = [clean_label(label) for label in labels]

    def at(self, sample: float) -> int:
        return max(int(sample // self._samples), 0)

    def start(self, step: int) -> float:
        return step * self._samples

    def label(self, step: int) -> str:
        return self._labels[step] if step < len(self._labels) else f"{step * self._seconds:g} s"
