import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.codes.effort import Effort
from gnuradio.polarlattice.modem.ofdm.header import header_code
from gnuradio.polarlattice.recordings.files import open_recording, write_recording

code, ofdm = pl.preset(1024, 2), pl.modem.Ofdm(256, 4.0, None)
transmitter = pl.modem.Transmitter(code, waveform=ofdm)
receiver = pl.modem.Receiver(2, (), 1, ofdm, False)
channel = pl.channel.Channel("TDLC300", sample_rate=5e6, snr_db=30, seed=1)
samples = channel.apply(transmitter.burst(b"Hello" * 300, sequence=7))
(packet,) = receiver.feed(samples, damaged=True) + receiver.flush()
assert (packet.payload, packet.sequence, packet.crc_ok) == (b"Hello" * 300, 7, True)
assert packet.decoder_snr_db <= packet.snr_db and not packet.iq_swapped
assert samples.ndim == packet.channel_response.ndim == 1 and header_code().n == 512
assert channel.response(np.linspace(-2e6, 2e6, 101), at_sample=0).shape == (101,)
channel.change(snr_db=8)
assert 0 < channel.noise_power < channel.signal_power and 0.7 < channel.noise_bandwidth < 0.9

paths = pl.channel.Profile([pl.channel.Path(0, 0), pl.channel.Path(800, -6)])
own, written = pl.channel.Channel(paths, 5e6, seed=2), pl.channel.Channel("0:0,800:-6", 5e6, seed=2)
assert np.array_equal(own.apply(samples), written.apply(samples))

# A burst that the release stored is, sample for sample, what is sent today.
stored = np.concatenate(list(open_recording("ofdm.cs16").chunks(warn=print)))
first = pl.modem.Receiver(waveform=ofdm).feed(stored)[0]
again = transmitter.bursts([first.payload], first.sequence)[0]
assert np.abs(again - stored[: len(again)]).max() < 1e-4

with write_recording("hello.wav", sample_rate=1e6) as append:
    append(pl.modem.Transmitter(code, waveform=pl.modem.SingleCarrier(2)).burst(b"Hello"))
receiver = pl.modem.Receiver()
chunks = open_recording("hello.wav").chunks(warn=print)
packets = [packet for samples in chunks for packet in receiver.feed(samples)] + receiver.flush()
assert packets[0].payload == b"Hello"

sent = code.encode(bytes(20 * 256))
with Effort(longest_list=8) as effort:
    decoded = code.decode(sent + 0.25 * np.random.default_rng(0).standard_normal(sent.shape))
assert effort.skipped + effort.hopeless == (~decoded.ok).sum() > 0
