"""What all blocks share: they outlive their references, and an error ends the flowgraph."""

import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.polarlattice.blocks.base import Block, HierBlock
from gnuradio.polarlattice.blocks.stream.frame_stream import FrameStream


class Copy(Block):
    def __init__(self, fault=None):
        super().__init__("copy", [np.uint8], [np.uint8])
        self.fault = fault
        self.on_message("in", lambda message: self.trip("message"))

    def trip(self, place):
        if place == self.fault:
            raise RuntimeError(f"broken {place}")

    def on_start(self, resumed):
        self.trip("start")

    def forecast(self, noutput_items, ninputs):
        self.trip("forecast")
        return [1]

    def general_work(self, input_items, output_items):
        self.trip("work")
        count = min(len(input_items[0]), len(output_items[0]))
        output_items[0][:count] = input_items[0][:count]
        self.consume(0, count)
        return count


def wrapped(base, make_inner=Copy):
    class Wrapper(base):
        def __init__(self):
            super().__init__("wrapper", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 1))
            self.connect(self, make_inner(), self)

    return Wrapper()


def test_blocks_built_inline_survive_collection(run_flowgraph):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_b([1, 2, 3])
    flowgraph.connect(source, Copy(), wrapped(HierBlock), wrapped(gr.hier_block2), sink)
    gc.collect()
    run_flowgraph(flowgraph)
    assert list(sink.data()) == [1, 2, 3]


@pytest.mark.usefixtures("any_gnu_radio")
def test_blocks_are_freed_with_their_flowgraph(run_flowgraph):
    flowgraph, chain = gr.top_block(), [Copy(), wrapped(HierBlock)]
    flowgraph.connect(blocks.vector_source_b([1]), *chain, blocks.null_sink(1))
    run_flowgraph(flowgraph)
    references = [weakref.ref(block) for block in chain]
    del flowgraph, chain
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_blocks_in_a_users_hierarchy_live_as_long_as_their_flowgraph(run_flowgraph):
    flowgraph, inner, sink = gr.top_block(), [Copy()], blocks.vector_sink_b()
    reference = weakref.ref(inner[0])
    nested = wrapped(gr.hier_block2, lambda: wrapped(gr.hier_block2, inner.pop))
    flowgraph.connect(blocks.vector_source_b([1, 2]), nested, sink)
    del nested
    gc.collect()
    run_flowgraph(flowgraph)
    assert list(sink.data()) == [1, 2] and reference().top_block() is flowgraph
    del flowgraph
    gc.collect()
    assert reference() is None


def test_a_users_hierarchy_may_be_filled_after_it_is_connected(run_flowgraph):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    outer = gr.hier_block2("outer", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 1))
    flowgraph.connect(blocks.vector_source_b([1, 2]), outer, sink)
    outer.connect(outer, Copy(), outer)
    del outer
    gc.collect()
    run_flowgraph(flowgraph)
    assert list(sink.data()) == [1, 2]


@pytest.mark.parametrize("fault", ["start", "forecast", "work", "message"])
def test_an_error_ends_the_whole_flowgraph_with_a_message(fault, run_flowgraph, caplog):
    flowgraph, block = gr.top_block(), Copy(fault)
    flowgraph.connect(blocks.null_source(1), blocks.throttle(1, 1e6), block, blocks.null_sink(1))
    flowgraph.msg_connect(blocks.message_strobe(pmt.PMT_T, 10), "strobe", block, "in")
    run_flowgraph(flowgraph, timeout=20)
    assert str(block.error) == f"broken {fault}"
    assert f"RuntimeError: broken {fault}; ending the flowgraph" in caplog.text


@pytest.mark.usefixtures("any_gnu_radio")
def test_a_flowgraph_runs_again_after_an_error(run_flowgraph):
    flowgraph, block, sink = gr.top_block(), Copy("work"), blocks.vector_sink_b()
    source = blocks.vector_source_b([1, 2, 3])
    flowgraph.connect(source, block, sink)
    run_flowgraph(flowgraph)
    block.fault = None
    source.rewind()
    run_flowgraph(flowgraph)
    assert (block.error, list(sink.data())) == (None, [1, 2, 3])


def test_warnings_do_not_flood_the_log(caplog):
    block = Copy()
    for index in range(1500):
        block.warn("item %d", index)
    assert len(caplog.records) == 12
    assert "item 999 (1000 times so far" in caplog.records[-1].getMessage()


class Reverse(FrameStream):
    def __init__(self, size):
        super().__init__("reverse", np.uint8, size, np.uint8, size)
        self.call_sizes = set()

    def convert(self, frames):
        self.call_sizes.add(self.output_multiple())
        return frames[:, ::-1]


@pytest.mark.parametrize(
    ("size", "buffer"), [(3, None), (1 << 20, None), (10_000, 4096), (10_000, 1 << 22)]
)
def test_frames_of_any_size_pass_any_buffer_run_after_run(size, buffer, run_flowgraph):
    data = np.random.default_rng(0).integers(0, 256, (2, size), np.uint8)
    flowgraph, block, sink = gr.top_block(), Reverse(size), blocks.vector_sink_b()
    source = blocks.vector_source_b(data.ravel().tolist())
    if buffer:
        block.set_max_output_buffer(0, buffer)
    flowgraph.connect(source, blocks.copy(1), block, blocks.copy(1), sink)
    for _ in range(2):
        run_flowgraph(flowgraph)
        assert bytes(sink.data()) == data[:, ::-1].tobytes()
        source.rewind()
        sink.reset()
    if buffer:
        assert 0.9 * buffer <= block.max_output_buffer(0) <= buffer
    assert buffer or block.call_sizes == {block._call_output_items}
