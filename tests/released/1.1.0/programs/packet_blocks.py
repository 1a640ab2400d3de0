import pmt
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl

ofdm, message = pl.modem.Ofdm(), bytes(range(250)) * 2
flowgraph, store, samples = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c()
transmitter = pl.packet_tx(pl.preset(1024, 2), 2, "len", 16, 5, None, 64, 128, False, 300, 1000)
transmitter.set_waveform(ofdm)
channel = pl.channel_emulator("awgn", sample_rate=1e6, snr_db=10)
channel.change(snr_db=25)
receiver = pl.packet_rx(2, [], ofdm, False)
flowgraph.connect(blocks.vector_source_b(list(message)), transmitter, channel, receiver)
flowgraph.connect(transmitter, samples)
flowgraph.msg_connect(receiver, "pdus", store, "store")
flowgraph.run()

(first, head), (second, rest) = (pmt.to_python(store.get_message(i)) for i in range(2))
assert bytes(head) + bytes(rest) == message and (first["waveform"], second["sequence"]) == (
    "ofdm",
    1,
)
assert abs(first["snr_db"] - 25) < 2 and abs(first["start_sample"] - 64) < 40
bursts = pl.modem.Transmitter(pl.preset(1024, 2), waveform=ofdm)
lengths = [pmt.to_long(tag.value) for tag in samples.tags() if str(tag.key) == "len"]
assert lengths == [64 + bursts.burst_samples(size) + 128 + 5 for size in (300, 200)]
link = receiver.link
assert (link.packets, link.payload_bytes, link.damaged, link.missed, link.per) == (2, 500, 0, 0, 0)
assert link.latest.sequence == 1 and link.lowest_snr_db <= link.mean_snr_db
assert abs(link.mean_cfo_cycles_per_symbol) < 1e-3 and receiver.skipped_frames == 0
