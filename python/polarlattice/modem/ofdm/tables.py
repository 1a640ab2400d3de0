"""A cache for tables whose sizes differ a thousandfold, so that a count cannot bound it."""

import collections
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

Maker = TypeVar("Maker", bound=Callable[..., tuple[Any, ...]])
MAX_BYTES = 16 << 20


def _size(table: Iterable[Any]) -> int:
    return sum(
        part.nbytes
        if isinstance(part, np.ndarray)
        else _size(part)
        if isinstance(part, tuple)
        else 0
        for part in table
    )


def cached_tables(make: Maker) -> Maker:
    """Keep the latest results of `make`, as many as fit MAX_BYTES."""
    kept: collections.OrderedDict[tuple[Any, ...], tuple[Any, ...]] = collections.OrderedDict()
    lock, held = threading.Lock(), 0

    @functools.wraps(make)
    def lookup(*key: Any) -> tuple[Any, ...]:
        nonlocal held
        with lock:
            if (table := kept.get(key)) is None:
                table = make(*key)
                if _size(table) > MAX_BYTES:
                    return table
                kept[key], held = table, held + _size(table)
                while held > MAX_BYTES:
                    held -= _size(kept.popitem(last=False)[1])
            kept.move_to_end(key)
            return table

    return lookup  # type: ignore[return-value]
