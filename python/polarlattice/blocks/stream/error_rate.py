"""Bit and frame errors between a sent and a received byte stream."""

import time

import numpy as np
from gnuradio import gr

from ... import checks
from ...codes.shaped import ShapedCode
from ..base import Block
from ..parameters import checked_code

MAX_WINDOW = 1_000_000
_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class error_rate(Block):
    """Compares sent bytes (input 0) with received bytes (input 1), a frame at a time.

    The two optional outputs carry one float a frame: the bit and the frame error rate over the
    last `window` frames, or over all if that is 0. With `report_seconds`, the totals are printed
    that often and at the end.

    >>> from gnuradio import blocks, gr
    >>> flowgraph, errors = gr.top_block(), pl.error_rate(pl.preset(256, 1))
    >>> flowgraph.connect(blocks.vector_source_b([0] * 64), (errors, 0))
    >>> flowgraph.connect(blocks.vector_source_b([0] * 63 + [3]), (errors, 1))
    >>> flowgraph.run()
    >>> errors.fer(), errors.bit_errors
    (0.5, 2)
    """

    def __init__(self, code: ShapedCode, window: int = 0, report_seconds: float = 0):
        super().__init__(
            "polarlattice_error_rate", [np.uint8] * 2, gr.py_io_signature(0, 2, [np.float32])
        )
        self._frame_bytes = checked_code(code).k // 8
        self._window = checks.whole("window", window, 0, MAX_WINDOW)
        self._report_seconds = checks.real("report_seconds", report_seconds, 0)
        self._last_report = time.monotonic()
        self._clear()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # Sent bytes wait here while their frames are on the way.
        self.ask_for_buffers(max(1 << 17, 2 * self._frame_bytes))

    def reset(self) -> None:
        """Count from zero again, beginning with the next frame."""
        self._reset_wanted = True

    @property
    def bits(self) -> int:
        return self.frames * self._frame_bytes * 8

    def ber(self) -> float:
        return self.bit_errors / max(1, self.bits)

    def fer(self) -> float:
        return self.frame_errors / max(1, self.frames)

    def summary(self) -> str:
        return (
            f"frame errors {self.frame_errors} of {self.frames} ({self.fer():.2e}), "
            f"bit errors {self.bit_errors} of {self.bits} ({self.ber():.2e})"
        )

    def on_start(self, resumed: bool) -> None:
        self._last_report = time.monotonic()

    def on_stop(self, finished: bool) -> None:
        if self._report_seconds:
            print(self.summary(), flush=True)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._frame_bytes] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._reset_wanted:
            self._clear()
        size = self._frame_bytes
        count = min([len(items) // size for items in input_items] + [*map(len, output_items)])
        sent, received = (items[: count * size].reshape(count, size) for items in input_items)
        wrong = np.flatnonzero((sent != received).any(axis=1))
        errors = np.zeros((2, count), np.int64)
        errors[0, wrong] = _ONES[sent[wrong] ^ received[wrong]].sum(axis=1)
        errors[1, wrong] = 1
        for output, rates in zip(output_items, self._rates(errors) if output_items else ()):
            output[:count] = rates
        self.bit_errors += int(errors[0].sum())
        self.frame_errors += len(wrong)
        self.frames += count
        self.consume_each(count * size)
        if 0 < self._report_seconds <= time.monotonic() - self._last_report:
            self._last_report = time.monotonic()
            print(self.summary(), flush=True)
        return count

    def _clear(self) -> None:
        self.frames: int = 0
        self.frame_errors: int = 0
        self.bit_errors: int = 0
        self._reset_wanted = False
        self._past_totals = np.zeros((2, self._window), np.int64)

    def _rates(self, errors: np.ndarray) -> np.ndarray:
        """Bit and frame error rates after each new frame, from its bit and frame errors."""
        count = errors.shape[1]
        totals = errors.cumsum(axis=1) + np.array([[self.bit_errors], [self.frame_errors]])
        frames = self.frames + 1 + np.arange(count)
        if self._window:
            history = np.concatenate([self._past_totals, totals], axis=1)
            self._past_totals = history[:, count:]
            totals, frames = totals - history[:, :count], np.minimum(frames, self._window)
        return totals / (frames * np.array([[8 * self._frame_bytes], [1]]))
