"""The channel emulator in real flowgraphs."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl


def tag(offset):
    return gr.tag_utils.python_to_tag(
        (offset, pmt.intern("mark"), pmt.from_long(offset), pmt.PMT_F)
    )


def chain(samples, emulator, tags=()):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_c(samples, tags=tags), emulator, sink)
    return flowgraph, sink


@pytest.mark.parametrize(
    ("count", "most_items"), [(0, 10**7), (5, 10**7), (3000, 7), (10**5, 10**7)]
)
def test_a_finite_stream_is_that_of_the_arrays(run_flowgraph, any_gnu_radio, count, most_items):
    settings = {"doppler_hz": 300, "snr_db": 20, "seed": 3, "clock_offset_ppm": -900}
    sent = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    flowgraph, sink = chain(sent, pl.channel_emulator("EVA", 5e6, **settings))
    run_flowgraph(flowgraph, max_noutput_items=most_items)
    channel = pl.channel.Channel("EVA", 5e6, **settings)
    assert np.array_equal(sink.data(), np.concatenate([channel.feed(sent), channel.flush()]))


@pytest.mark.parametrize("ppm", [0, 2000, -2000])
def test_tags_stay_on_their_samples(run_flowgraph, ppm):
    offsets, sent = [0, 77, 32_767, 60_000, 99_999], np.zeros(100_000)
    sent[offsets] = 1
    emulator = pl.channel_emulator("0:0:inf,3300:-20:inf", clock_offset_ppm=ppm)
    flowgraph, sink = chain(sent, emulator, [*map(tag, offsets)])
    run_flowgraph(flowgraph)
    assert [pmt.to_long(found.value) for found in sink.tags()] == offsets
    assert np.abs(sink.data())[[found.offset for found in sink.tags()]].min() > 0.6


def test_settings_change_while_it_runs(run_flowgraph, caplog):
    emulator, flowgraph = pl.channel_emulator(snr_db=60), gr.top_block()
    probe, plots = blocks.probe_signal_vc(4096), blocks.message_debug()
    source = blocks.vector_source_c([2] * 4096, True)
    vectors = blocks.stream_to_vector(8, 4096)
    flowgraph.connect(source, blocks.throttle(8, 1e6), emulator, vectors, probe)
    flowgraph.msg_connect(emulator, "response", plots, "store")
    remote = blocks.message_strobe(pmt.cons(pmt.intern("snr"), pmt.from_long(1)), 10)
    flowgraph.msg_connect(remote, "strobe", emulator, "settings")

    def latest_plot():
        count = plots.num_messages()
        return pmt.f32vector_elements(pmt.cdr(plots.get_message(count - 1))) if count else [0] * 256

    def script():
        while not (abs(np.mean(probe.level()) - 2) < 0.01 and "snr is not one of" in caplog.text):
            yield False
        emulator.set_snr_db(0)
        while abs(np.var(probe.level()) - 4) > 0.3:
            yield False
        remote.set_msg(pmt.to_pmt({"profile": "[1, 1]", "snr_db": 80}))
        while abs(probe.level()[0] - 2 * 2**0.5) > 0.001 or latest_plot()[0] > -100:
            yield False
        while True:
            yield True

    run_flowgraph(flowgraph, until=script().__next__)
    assert latest_plot()[128] == pytest.approx(3.01, abs=0.01)
    assert emulator.error is None


def test_a_second_run_repeats_the_first(run_flowgraph):
    source, sink = blocks.vector_source_c(np.ones(5000)), blocks.vector_sink_c()
    flowgraph = gr.top_block()
    flowgraph.connect(source, pl.channel_emulator("EPA", 1e6, 50, 10), sink)
    run_flowgraph(flowgraph)
    first = sink.data()
    source.rewind()
    run_flowgraph(flowgraph)
    assert len(first) > 5000 and sink.data() == first + first
