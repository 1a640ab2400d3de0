"""A cache for tables whose sizes differ a thousandfold, so that a count cannot bound it."""

import collections
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

Maker = TypeVar("Maker", bound=Callable[..., tuple[Any, ...]])


def _size(table: Iterable[Any]) -> int:
    return sum(
        part.nbytes
        if isinstance(part, np.ndarray)
        else _size(part)
        if isinstance(part, tuple)
        else 0
        for part in table
    )


def cached_tables(max_bytes: int) -> Callable[[Maker], Maker]:
    """Keep a function's latest results, as many as fit `max_bytes`."""

    def decorate(make: Any) -> Any:
        kept: collections.OrderedDict[tuple[Any, ...], Any] = collections.OrderedDict()
        lock, held = threading.Lock(), 0

        @functools.wraps(make)
        def lookup(*key: Any) -> Any:
            nonlocal held
            with lock:
                if (table := kept.get(key)) is None:
                    table = make(*key)
                    if _size(table) > max_bytes:
                        return table
                    kept[key], held = table, held + _size(table)
                    while held > max_bytes:
                        held -= _size(kept.popitem(last=False)[1])
                kept.move_to_end(key)
                return table

        return lookup

    return decorate
