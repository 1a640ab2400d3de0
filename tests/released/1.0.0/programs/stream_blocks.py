import pmt
from gnuradio import analog, blocks, gr
from gnuradio import polarlattice as pl

code, data = pl.preset(n=1024, rate=2), list(range(256)) * 20 + [7]
encoder, scaler = pl.encoder(code, "complex"), pl.mmse_scaler(code, 0, "complex")
decoder, errors = pl.decoder(code, "complex", 0, 2, True), pl.error_rate(code, 10, 0)
encoder.set_max_output_buffer(1 << 16)
scaler.set_snr_db(15)
decoder.set_sample_offset(0)
source, sink, channel = blocks.vector_source_b(data), blocks.vector_sink_b(), blocks.add_cc()

flowgraph = gr.top_block()
flowgraph.connect(source, encoder, channel, scaler, decoder, sink)
flowgraph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 10 ** (-15 / 20), 1), (channel, 1))
flowgraph.connect(blocks.vector_source_b(data + [0] * 255), (errors, 0))
flowgraph.connect(decoder, (errors, 1))
flowgraph.run()

assert list(sink.data()) == data + [0] * 255
assert [(str(tag.key), pmt.to_bool(tag.value)) for tag in sink.tags()] == [("crc_ok", True)] * 21
assert (encoder.frames, encoder.padded_items, encoder.error) == (21, 255, None)
assert (decoder.crc_failures, decoder.dropped_items, decoder.padded_items) == (0, 0, 0)
assert (errors.frames, errors.frame_errors, errors.bits, errors.bit_errors) == (21, 0, 43008, 0)
assert errors.fer() == errors.ber() == 0
