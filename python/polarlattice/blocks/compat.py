"""Every use of GNU Radio's internals, so that a new release of it needs changes here alone.

GNU Radio 3.10 shows Python a block's `detail()`, and its main branch does not. Both are served.
"""

import ctypes
import sys
import time
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

_POLL_SECONDS = 0.002
_SYSTEM, _END_PORT = pmt.intern("system"), pmt.intern("polarlattice_end")
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_Memory: Any = ctypes.c_char * (1 << 40 if sys.maxsize > 1 << 40 else sys.maxsize)


def has_detail() -> bool:
    return hasattr(gr, "block_detail") and hasattr(gr.block, "detail")


def native(block: Any) -> Any:
    """The C++ object behind a block or a flowgraph. Its methods are also quicker to call."""
    if isinstance(block, gr.hier_block2):
        return block._impl
    return getattr(block, "gateway", block)


class EndWatch:
    """Tells whether a block's stream has ended, which `stop()` and `lock()` do not count as.

    Make it before the flowgraph starts, for any block but a hierarchical one. Without `detail()`
    it relies on the "done" message that a finished block posts to its message subscribers.
    """

    def __init__(self, block: Any) -> None:
        self._block = native(block)
        self._mailbox = None
        if not has_detail():
            self._mailbox = blocks.null_sink(1)  # in no flowgraph, so its messages stay queued
            if not self._block.has_msg_port(_END_PORT):
                self._block.message_port_register_out(_END_PORT)
            self._block.message_port_sub(_END_PORT, _address(self._mailbox))
            weakref.finalize(self, _unsubscribe, self._block, self._mailbox)

    def ended(self) -> bool:
        if self._mailbox is not None:
            return not self._mailbox.empty_p(_SYSTEM)
        detail = self._block.detail()
        return detail is not None and bool(detail.done())

    def may_have_ended(self) -> bool:
        """For the `forecast` of the next block, which is ended if it then asks for more input.

        The "done" message comes just after that block can see the end, so without `detail()` the
        only safe answer is yes, after a pause that keeps the scheduler from spinning.
        """
        if self._mailbox is None:
            return self.ended()
        time.sleep(_POLL_SECONDS)
        return True

    def reset(self) -> None:
        """Forget the previous run. Call it from a block's `on_start`."""
        while self._mailbox is not None and self.ended():
            self._mailbox.delete_head_nowait(_SYSTEM)


def _address(mailbox: Any) -> Any:
    return pmt.cons(mailbox.alias_pmt(), _SYSTEM)


def _unsubscribe(block: Any, mailbox: Any) -> None:
    block.message_port_unsub(_END_PORT, _address(mailbox))


def wait(flowgraph: Any) -> None:
    """`flowgraph.wait()` without its 0.1 s polling. Ctrl-C does not interrupt it."""
    gr.top_block_wait_unlocked(native(flowgraph))


def post(block: Any, port: Any, message: Any) -> None:
    """Put a message on a block's input port."""
    native(block).to_basic_block()._post(port, message)


def finish(block: Any) -> None:
    """Have the scheduler end a block, even one that has only message ports."""
    post(block, _SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def connecting_flowgraph() -> Any:
    """The block whose connect() is on the call stack: GNU Radio tells a block no other way."""
    frame: Any = sys._getframe(1)
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gr.hier_block2):
                return caller
        frame = frame.f_back
    return None


class GatewayBlock(gr.basic_block):
    """Takes the scheduler's calls, and passes them to the four `scheduled_` methods."""

    def __init__(self, name: str, in_sig: Iterable[Any] | None, out_sig: Iterable[Any] | None):
        gr.basic_block.__init__(self, name=name, in_sig=in_sig, out_sig=out_sig)
        self._end = EndWatch(self)
        self._detail: Any = None

    def start(self) -> bool:
        if has_detail():  # unlock() keeps a block's detail, and start() makes a new one
            previous, self._detail = self._detail, self.gateway.detail()
            resumed = previous is self._detail
        else:  # start() clears the flag that stop() set, and unlock() leaves it
            resumed = self.gateway.is_unaligned()
            self.gateway.set_is_unaligned(False)
        self._end.reset()
        self.scheduled_start(resumed)
        return True

    def stop(self) -> bool:
        if not has_detail():
            self.gateway.set_is_unaligned(True)
        self.scheduled_stop(self._end.ended())
        return True

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self.scheduled_forecast(noutput_items, ninputs)

    def handle_general_work(
        self, noutput_items: int, ninput_items: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        return self.scheduled_work(
            _arrays(inputs, self.in_sig(), ninput_items),
            _arrays(outputs, self.out_sig(), [noutput_items] * len(outputs)),
        )


def _arrays(buffers: list[Any], signature: Any, counts: Iterable[int]) -> list[np.ndarray]:
    """View GNU Radio's buffers. Its own way defines a class for each, at ten times the cost."""
    return [
        np.ndarray(count, dtype, _Memory.from_address(_capsule_address(buffer, None)))
        for buffer, dtype, count in zip(buffers, signature.port_types(len(buffers)), counts)
    ]
