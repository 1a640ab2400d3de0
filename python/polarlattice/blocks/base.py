"""The base classes of this package's blocks.

A plain Python block crashes its flowgraph if it is garbage collected, and hangs it if it raises.
These bases prevent both, and tell a fresh start from the resumption after `unlock()`.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import compat
from .ownership import Owned

WORK_DONE = -1
_DRAIN_SECONDS = 0.5  # after an error, good output has this long to reach its sink
_CALLS_IN_A_BUFFER = 3
_log = logging.getLogger("gnuradio.polarlattice")


class HierBlock(Owned, gr.hier_block2):
    """A hierarchical block that keeps itself and the `Block`s in it alive."""

    def to_basic_block(self) -> Any:
        self.join_flowgraph()
        return compat.native(self).to_basic_block()


class Block(Owned, compat.GatewayBlock):
    """A Python block. Write `general_work` and `forecast` as usual; add ports with `on_message`.

    Override `on_start` and `on_stop` in place of `start` and `stop`. An exception in any of these
    is logged, kept in `error`, and ends the flowgraph.
    """

    def __init__(self, name: str, in_sig: Iterable[Any] | None, out_sig: Iterable[Any] | None):
        super().__init__(name, in_sig, out_sig)
        self.error: Exception | None = None
        self._wanted_items = 0, 0
        self._call_input_items = self._call_output_items = 0
        self._room_known = True
        self._warnings: dict[str, int] = {}

    def on_start(self, resumed: bool) -> None:
        """Called before work. After `unlock()` the stream is `resumed`; otherwise it is new.

        In both cases GNU Radio has emptied the buffers, and counts items from zero again.
        """

    def on_stop(self, finished: bool) -> None:
        """Called after work: the stream has `finished`, or was halted by `stop()` or `lock()`."""

    def on_message(self, port: str, handler: Callable[[Any], None]) -> None:
        """Add the message input `port`, and have `handler` called with each message."""

        def guarded(message: Any) -> None:
            if self.error is None:
                self._guard(None, handler, message)

        guarded.__name__ = f"_on_{port}_message"  # GNU Radio finds a handler by its name
        setattr(self, guarded.__name__, guarded)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def ask_for_buffers(self, input_items: int, output_items: int = 0) -> None:
        """Have the buffers make room for calls of this many input and output items.

        Each call into Python has a fixed cost, so calls must be few and large.
        """
        self._wanted_items = input_items, output_items
        self._size_calls(input_items, output_items)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """GNU Radio's limit, set before the start. The input buffer shrinks in proportion."""
        compat.native(self).set_max_output_buffer(*port_and_items)
        (input_items, output_items), limit = self._wanted_items, port_and_items[-1]
        if output_items:
            share = min(1, limit / (_CALLS_IN_A_BUFFER * output_items)) if limit > 0 else 1
            input_items, output_items = (
                math.ceil(share * input_items),
                math.ceil(share * output_items),
            )
            # With a maximum, GNU Radio ignores the minimum, but still makes room for two multiples.
            self.set_output_multiple(max(1, min(limit, _CALLS_IN_A_BUFFER * output_items) // 2))
            self._size_calls(input_items, output_items)

    def _size_calls(self, input_items: int, output_items: int) -> None:
        self._call_input_items, self._call_output_items = input_items, output_items
        if output_items:
            self.set_min_output_buffer(0, _CALLS_IN_A_BUFFER * output_items)
        self._pose_as_decimator()

    def _pose_as_decimator(self) -> None:
        # A block's only say in its input buffer is that it is made to hold twice the input for
        # one multiple of output. The scheduler reads the rate for this just before a start.
        if self._call_input_items:
            self.set_relative_rate(self.output_multiple(), self._call_input_items)

    def _settle_into_buffers(self) -> None:
        if self._call_input_items:
            self.set_relative_rate(1, 1)
        if self._call_output_items:
            self.set_output_multiple(1)
            self._room_known = False

    def _learn_room(self, half_buffer_items: int) -> None:
        # While input is short, the scheduler halves its request down to the output multiple, and
        # calls forecast() each time. Work may still return less than the multiple. The first
        # request shows what the user's limits on buffers and calls have left us.
        granted = 2 * half_buffer_items // _CALLS_IN_A_BUFFER
        self.set_output_multiple(max(1, min(self._call_output_items, granted)))
        self._room_known = True

    def warn(self, template: str, *values: object) -> None:
        """Log `template % values`: the first ten times, then the 100th, the 1000th and so on."""
        count = self._warnings[template] = self._warnings.get(template, 0) + 1
        if count < 10 or str(count).rstrip("0") == "1":
            repeats = f" ({count} times so far; not all are logged)" if count >= 10 else ""
            _log.warning("%s: %s%s", self.alias(), template % values, repeats)

    def to_basic_block(self) -> Any:
        self.join_flowgraph()
        return compat.native(self).to_basic_block()

    def scheduled_start(self, resumed: bool) -> None:
        self._settle_into_buffers()
        if not resumed:
            self.error = None
        self._guard(None, self.on_start, resumed)

    def scheduled_stop(self, finished: bool) -> None:
        if self._call_output_items:  # 3.10.5 restarts with two multiples, not the minimum
            self.set_output_multiple(max(1, self.max_output_buffer(0) // 2))
        self._pose_as_decimator()
        self._guard(None, self.on_stop, finished)

    def scheduled_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if not self._room_known:
            self._learn_room(noutput_items)
        nothing = [0] * ninputs  # so that work is called, and can end the stream
        if self.error is not None:
            return nothing
        return self._guard(nothing, self.forecast, noutput_items, ninputs)

    def scheduled_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self.error is not None:
            return WORK_DONE
        return self._guard(WORK_DONE, self.general_work, inputs, outputs)

    def _guard(self, fallback: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            self._fail(error)
            return fallback

    def _fail(self, error: Exception) -> None:
        self.error = error
        # A traceback helps with a fault in the code, not with bad input or a full disk.
        traceback = None if isinstance(error, ValueError | OSError) else error
        message = "%s: %s: %s; ending the flowgraph"
        _log.error(message, self.alias(), type(error).__name__, error, exc_info=traceback)
        compat.finish(self)
        # The end travels along streams, but not to message sources or to separate branches.
        timer = threading.Timer(_DRAIN_SECONDS, self._stop_flowgraph, [error])
        timer.daemon = True
        timer.start()

    def _stop_flowgraph(self, error: Exception) -> None:
        top_block = self.top_block()
        if top_block is not None and self.error is error:  # not if it was started again since
            top_block.stop()
