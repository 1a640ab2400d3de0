"""A one-way link from the real HackRF driver to the RTL-SDR's, over simulated hardware."""

import sys

from simulated_usb import COMMAND

SENDING_BLOCK = """
import time
import pmt
from gnuradio import blocks, gr, polarlattice as pl, soapy

radio = soapy.sink("driver=hackrf", "fc32", 1, "", "", [""], [""])
radio.set_sample_rate(0, 2e6)
link, top = pl.packet_link(2e6, rate=2, direction="tx", fec="2/3", continuous=True), gr.top_block()
hello = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(6, list(b"Hello\\n")))
strobe = blocks.message_strobe(hello, 100)
top.msg_connect(strobe, "strobe", link, "pdus")
top.connect(link, radio)
top.start()
while link.counts()["sent"] < 15:
    time.sleep(0.05)
top.stop()
top.wait()
"""


def test_the_block_sends_and_the_command_receives(usb):
    status, output = usb.finish(usb.start([sys.executable, "-c", SENDING_BLOCK]))
    assert status == 0, output
    usb.put_on_antenna(usb.dac())
    flags = "--device-args driver=rtlsdr --frequency 915M --sample-rate 2M --forward -"
    receiver = usb.start([*COMMAND, "link", "--rx", "soapy", *flags.split()])
    lines = []
    while lines.count("Hello\n") < 5:
        lines.append(receiver.stdout.readline())
        assert lines[-1] and len(lines) < 120, lines
    receiver.terminate()
    status, output = usb.finish(receiver)
    assert status == 0 and "lost 0" in output
