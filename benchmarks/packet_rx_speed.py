"""Samples a CPU-second that packet_rx takes in a real flowgraph, beside the bare Receiver.

    PYTHONPATH=python python3 benchmarks/packet_rx_speed.py

The traffic is 1500-byte packets back to back, n = 1024, rate 2, with a carrier offset. Every
payload that comes out is checked. The block's time is that of the whole flowgraph, source and
message sinks included. The two take turns, and the best turn of each counts.
"""

import argparse
import time

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl

DISTINCT_PACKETS = 256
TURNS = 3


def traffic(code, waveform, payloads, snr_db, rng):
    sent = np.concatenate(pl.modem.Transmitter(code, waveform=waveform).bursts(payloads))
    power = sent.var() / waveform.noise_bandwidth / 10 ** (snr_db / 10)
    noise = rng.standard_normal(2 * len(sent)).view(complex) * np.sqrt(power / 2)
    return (sent * np.exp(2j * np.pi * 0.01 * np.arange(len(sent))) + noise).astype(np.complex64)


def in_a_flowgraph(samples, waveform, passes, ports=("pdus",)):
    """CPU seconds, and the payloads delivered."""
    flowgraph, receiver = gr.top_block(), pl.packet_rx(waveform=waveform)
    source = blocks.vector_source_c(samples.tolist(), repeat=True)
    flowgraph.connect(source, blocks.head(gr.sizeof_gr_complex, passes * len(samples)), receiver)
    stores = [blocks.message_debug() for _ in ports]
    for port, store in zip(ports, stores):
        flowgraph.msg_connect(receiver, port, store, "store")
    began = time.process_time()
    flowgraph.run()
    seconds = time.process_time() - began
    vectors = (pmt.cdr(stores[0].get_message(i)) for i in range(stores[0].num_messages()))
    return seconds, [bytes(pmt.u8vector_elements(vector)) for vector in vectors]


def with_every_port(samples, waveform, passes):
    return in_a_flowgraph(samples, waveform, passes, ("pdus", "stats", "symbols", "channel"))


def on_arrays(samples, waveform, passes):
    receiver, began = pl.modem.Receiver(waveform=waveform, live=True), time.process_time()
    delivered = [packet.payload for _ in range(passes) for packet in receiver.feed(samples)]
    return time.process_time() - began, delivered


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--passes", type=int, default=8, help="of 256 packets (default 8)")
    passes = parser.parse_args().passes
    rng, code = np.random.default_rng(0), pl.preset(1024, 2)
    payloads = [rng.bytes(1500) for _ in range(DISTINCT_PACKETS)]
    print("| Input | Receiver, MS/s | Block | Block, all ports | Packets from the block |")
    print("|---|---|---|---|---|")
    for waveform in pl.modem.SingleCarrier(2), pl.modem.Ofdm():
        signal = traffic(code, waveform, payloads, 20, rng)
        noise = rng.standard_normal(2 * len(signal)).astype(np.float32).view(np.complex64)
        for name, samples in ("packets at 20 dB", signal), ("noise", noise):
            best = dict.fromkeys((on_arrays, in_a_flowgraph, with_every_port), 0.0)
            for way in TURNS * list(best):
                seconds, delivered = way(samples, waveform, passes)
                if not set(delivered) <= set(payloads):
                    raise SystemExit("a wrong payload was delivered")
                best[way] = max(best[way], passes * len(samples) / seconds / 1e6)
            bare, *block = best.values()
            shares = " | ".join(f"{speed:.1f} ({speed / bare:.0%})" for speed in block)
            count = f"{len(delivered)} of {(samples is signal) * passes * len(payloads)}"
            print(f"| {waveform.name}, {name} | {bare:.1f} | {shares} | {count} |", flush=True)


if __name__ == "__main__":
    main()
