"""A peer of the user's own, written from the link format, version 1."""

import struct
import time

import pmt
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl

HEADER, FRAGMENT = struct.Struct(">2sBBHIIIIIIHBBh"), struct.Struct(">HHHH")
LINK_ID, SESSION = 7, 0xA1A2A3A4

ofdm = pl.modem.Ofdm()
mouth, ear = (
    pl.packet_tx(pl.preset(1024, 1), waveform=ofdm, gap_samples=8192),
    pl.packet_rx(waveform=ofdm),
)
link = pl.packet_link(1e6, ofdm, LINK_ID, None, None, 0.1, "packet_len")
flowgraph, frames, datagrams = gr.top_block(), blocks.message_debug(), blocks.message_debug()
flowgraph.connect(mouth, link, ear)
flowgraph.msg_connect(ear, "pdus", frames, "store")
flowgraph.msg_connect(link, "pdus", datagrams, "store")
flowgraph.start()
peer = destination = 0
for number in range(1200):
    if count := frames.num_messages():
        frame = bytes(pmt.u8vector_elements(pmt.cdr(frames.get_message(count - 1))))
        magic, version, _, link_id, peer, destination, *_ = HEADER.unpack_from(frame)
        assert (magic, version, link_id) == (b"PL", 1, LINK_ID)
    header = HEADER.pack(b"PL", 1, 1, LINK_ID, SESSION, peer, number, 0, 0, 0, 0, 0, 0, 0)
    mouth.send(header + (FRAGMENT.pack(0, 5, 0, 5) + b"Hello" if peer else b""))
    time.sleep(0.05)
    if datagrams.num_messages() and destination == SESSION:
        break
flowgraph.stop()
flowgraph.wait()
assert bytes(pmt.u8vector_elements(pmt.cdr(datagrams.get_message(0)))) == b"Hello"
assert destination == SESSION and link.counts()["malformed"] == 0 and link.error is None
