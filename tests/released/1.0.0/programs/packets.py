import numpy as np
import pmt
from gnuradio import blocks, channels, gr
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.modem.header import header_code

code, own = pl.preset(1024, 2), pl.design(n=256, rate=1.5)
transmitter, receiver = pl.packet_tx(code, 4, "burst_len", 16, 100), pl.packet_rx(4, [own])
flowgraph, store, samples = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c()
flowgraph.connect(transmitter, channels.channel_model(noise_voltage=0.02), receiver)
flowgraph.connect(transmitter, samples)
flowgraph.msg_connect(receiver, "pdus", store, "store")
transmitter.set_code(own)
flowgraph.start()
assert transmitter.send(b"Hello", 60)
metadata = pmt.to_pmt({"preset_rate": 1.0, "preset_n": 1024, "tx_time": 2.5})
transmitter.send(pmt.cons(metadata, pmt.init_u8vector(3, [1, 2, 3])))
transmitter.close()
flowgraph.wait()

(first, hello), (second, numbers) = (pmt.to_python(store.get_message(i)) for i in range(2))
assert (bytes(hello), first["code"], first["sequence"]) == (b"Hello", own.fingerprint, 0)
assert (list(numbers), second["n"], second["rate"], second["sequence"]) == ([1, 2, 3], 1024, 1, 1)
assert first["snr_db"] > 20 and first["supported_rate"] > 2 and first["supported_n"] == 256
assert {"cfo_cycles_per_symbol", "clock_offset_ppm", "level_db", "start_sample"} <= set(first)
assert {"burst_len", "tx_sob", "tx_eob", "tx_time"} <= {str(tag.key) for tag in samples.tags()}
expected = {"sent": 2, "queued": 0, "dropped": 0, "malformed": 0}
assert expected.items() <= transmitter.counts().items()
expected = {
    "good": 2,
    "damaged": 0,
    "bad_header": 0,
    "unknown_code": 0,
    "unknown_version": 0,
    "missed": 0,
}
assert expected.items() <= receiver.counts().items()

on_arrays = pl.modem.Transmitter(code, 2, 0.1)
burst = on_arrays.burst(bytes(300), 7)
assert len(burst) == on_arrays.burst_samples(300) and header_code().n < code.n
listener = pl.modem.Receiver(2, (), 2)
(packet,) = listener.feed(np.pad(burst, 500)) + listener.flush()
assert (packet.payload, packet.sequence, packet.code) == (bytes(300), 7, code)
assert abs(packet.start_sample - 500) <= 2 and abs(packet.level_db + 20) < 1
assert packet.supported_preset.rate == 4 and len(packet.symbols) and listener.counts.good == 1
