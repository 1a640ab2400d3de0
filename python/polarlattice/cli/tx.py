"""Send a file as bursts, to a recording, a radio or ZeroMQ.

gr-polarlattice tx photo.jpg air.sigmf --waveform ofdm --rate 3
gr-polarlattice tx photo.jpg usrp --frequency 915M --sample-rate 2M --gain 40
gr-polarlattice tx photo.jpg zmq:tcp://127.0.0.1:5555 --sample-rate 1M
"""

import argparse
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .. import checks, storage
from . import console, signal_options, stream_options
from .options import add_code_arguments, code_from_arguments, warn_unless_preset
from .running import Run

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..modem.sender import Sender
    from ..radios.streams import Sink
    from ..transfer.packets import FilePackets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send; - for standard input")
    parser.add_argument("out", metavar="OUT", help=stream_options.OUT_HELP)
    add_code_arguments(parser)
    parser.add_argument(
        "--packet-bytes",
        type=int,
        default=1500,
        metavar="N",
        help="16 to 65535, including the 15-byte file header (default: 1500)",
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help="send the file N times, so that later passes fill the receiver's gaps (default: 1)",
    )
    signal_options.add_signal_arguments(parser, sending=True)
    stream_options.add_stream_arguments(parser).add_argument(
        "--datatype",
        choices=("cf32", "ci16", "ci8"),
        help="of a SigMF recording (default: cf32) or a WAV file (default: ci16)",
    )
    signal_options.add_guard_arguments(parser)


def _send(
    packets: "FilePackets", passes: int, code: "ShapedCode", sender: "Sender", sink: "Sink"
) -> Iterator[None]:
    from ..modem.sender import BATCHES_AHEAD

    size = BATCHES_AHEAD * sender.batch_size(code, len(next(iter(packets))))
    with console.progress_bar(len(packets) * passes, " packets") as bar:
        for number, batch in enumerate(packets.batches(size, passes)):
            for burst in sender.stream(batch, code, sender.waveform, number * size):
                sink.write(burst)
                bar.update()
                yield


def _air_time(bits: int, sender: "Sender", sink: "Sink") -> str:
    hertz = sender.waveform.bandwidth / float(sender.band.ratio(sender.waveform))
    air = f"{sink.samples} samples, {bits / sink.samples / hertz:.2f} bit/s/Hz"
    if rate := sink.sample_rate:
        air += f", {sink.samples / rate:.3g} s, {bits * rate / sink.samples / 1e6:.3g} Mbit/s"
    return air


def run(args: argparse.Namespace) -> int:
    from ..modem import MAX_PAYLOAD_BYTES
    from ..radios.endpoints import open_sink
    from ..transfer.packets import HEADER, FilePackets, open_seekable

    size = checks.whole("--packet-bytes", args.packet_bytes, HEADER.size + 1, MAX_PAYLOAD_BYTES)
    passes = checks.whole("--repeat", args.repeat, 1, 10**9)
    out = stream_options.output_from(args, args.out)
    sender = signal_options.signal_from(args).sender(out)
    stream_options.refuse_overwriting([args.file, args.code], [out])
    if storage.is_stream(args.file):
        print(
            "Waiting for the end of the input, since each packet states the file's size. "
            "To send a stream as it comes, use `link --tx OUT --udp - --rate 2`.",
            file=sys.stderr,
        )
    with Run() as running, open_seekable(args.file) as file:
        packets, code = FilePackets(file, size), code_from_arguments(args)
        warn_unless_preset(code, "rx")
        if out.is_live:
            sender.warm_up(code)
        stored = signal_options.settings_to_store(sender.waveform, sender.band)
        with open_sink(out, running.operator, paced=True, settings=stored) as sink:
            running.loop(_send(packets, passes, code, sender, sink), keep=lambda: False)
        if running.stopping:  # while the last samples were leaving
            raise KeyboardInterrupt
    times = f", {passes} times" if passes > 1 else ""
    lines = [
        f"Sent      {packets.size} bytes in {console.counted(len(packets), 'packet')}{times}, "
        f"to {out.name}",
        f"Code      n = {code.n}, rate {code.rate:g} ({2 * code.rate:g} bits a symbol), "
        f"for an SNR of {code.snr_db:.2f} dB or more on AWGN",
        f"Waveform  {signal_options.describe(sender, code)}",
        f"Air time  {_air_time(8 * packets.size * passes, sender, sink)}",
        *stream_options.trouble_lines(sink),
    ]
    console.report(lines, out.name)
    return 0
