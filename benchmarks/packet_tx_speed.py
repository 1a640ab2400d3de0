"""What packet_tx costs in a real flowgraph, beside the Transmitter inside it.

    PYTHONPATH=python python3 benchmarks/packet_tx_speed.py

The packets have 1500 bytes, at n = 1024 and rate 2. Each figure is the best of several turns, in
CPU time of the whole process. Run it on an otherwise idle machine.
"""

import argparse
import time

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.blocks import compat

PAYLOAD_BYTES = 1500
BATCH = 64


def bare(code, waveform, payloads):
    transmitter = pl.modem.Transmitter(code, waveform=waveform)
    began = time.process_time()
    for first in range(0, len(payloads), BATCH):
        transmitter.bursts(payloads[first : first + BATCH], first)
    return time.process_time() - began


def in_flowgraph(way, code, waveform, payloads):
    packet_bytes = PAYLOAD_BYTES if way == "byte stream" else 0
    block = pl.packet_tx(
        code, waveform=waveform, queue_limit=len(payloads), packet_bytes=packet_bytes
    )
    flowgraph = gr.top_block()
    flowgraph.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    if packet_bytes:
        flowgraph.connect(blocks.vector_source_b(list(b"".join(payloads))), block)
    for payload in payloads if way == "PDUs" else ():
        vector = pmt.init_u8vector(len(payload), list(payload))
        block._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))
    began = time.process_time()
    flowgraph.start()
    for payload in payloads if way == "send()" else ():
        block.send(payload)
    if not packet_bytes:
        block.close()
    compat.wait(flowgraph)
    seconds = time.process_time() - began
    if block.counts()["sent"] != len(payloads):
        raise SystemExit(f"not every packet was sent: {block.counts()}")
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packets", type=int, default=1024, help="in a turn (default 1024)")
    parser.add_argument("--turns", type=int, default=3, help="default 3")
    args = parser.parse_args()
    rng, code = np.random.default_rng(0), pl.preset(1024, 2)
    payloads = [rng.bytes(PAYLOAD_BYTES) for _ in range(args.packets)]
    print("| Waveform | Way in | µs a packet | Of the Transmitter's time | MS/s on one core |")
    print("|---|---|---|---|---|")
    for waveform in (pl.modem.SingleCarrier(), pl.modem.Ofdm()):
        turns = [
            {
                "Transmitter.bursts": bare(code, waveform, payloads),
                **{
                    way: in_flowgraph(way, code, waveform, payloads)
                    for way in ("PDUs", "send()", "byte stream")
                },
            }
            for _ in range(args.turns)
        ]
        best = {way: min(turn[way] for turn in turns) / args.packets for way in turns[0]}
        samples = waveform.burst_samples(code, PAYLOAD_BYTES)
        for way, seconds in best.items():
            ratio = seconds / best["Transmitter.bursts"]
            figures = f"{1e6 * seconds:.0f} | {ratio:.2f} | {samples / seconds / 1e6:.1f}"
            print(f"| {waveform.name} | {way} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
