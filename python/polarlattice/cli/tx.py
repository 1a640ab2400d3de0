"""Send a file as bursts, to a recording, a radio or ZeroMQ."""

import argparse
from typing import TYPE_CHECKING

from . import endpoints
from . import link_options as link
from .options import add_code_arguments, code_from_arguments

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..radios.packets import Sender
    from ..transfer.packets import FilePackets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send; - for standard input")
    parser.add_argument("out", metavar="OUT", help=endpoints.OUT_HELP)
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
    endpoints.add_guard_arguments(parser)
    parser.add_argument(
        "--gap-samples",
        type=int,
        default=0,
        metavar="N",
        help="further zeros after the tail (default: 0)",
    )
    parser.add_argument(
        "--datatype",
        choices=("cf32", "ci16", "ci8"),
        help="of a SigMF recording (default: cf32) or a WAV file (default: ci16)",
    )
    endpoints.add_signal_arguments(parser, sending=True)
    endpoints.add_stream_arguments(parser)


def _check(args: argparse.Namespace) -> None:
    from .. import checks, modem
    from ..modem.guard import MAX_GUARD_SAMPLES
    from ..transfer.packets import HEADER

    checks.whole("--packet-bytes", args.packet_bytes, HEADER.size + 1, modem.MAX_PAYLOAD_BYTES)
    checks.whole("--repeat", args.repeat, 1, 10**9)
    checks.whole("--gap-samples", args.gap_samples, 0, MAX_GUARD_SAMPLES)
    link.refuse_overwriting([args.file, args.code], endpoints.files_of(args.out, args))


def _report(
    args: argparse.Namespace, packets: "FilePackets", code: "ShapedCode", sender: "Sender"
) -> list[str]:
    sink, waveform = sender.sink, sender.waveform
    bits, samples = 8 * packets.size * args.repeat, sink.samples
    hertz = waveform.bandwidth / float(sender.band.ratio(waveform))
    air = f"{samples} samples, {bits / samples / hertz:.2f} bit/s/Hz"
    if rate := sink.sample_rate:
        air += f", {samples / rate:.3g} s, {bits * rate / samples / 1e6:.3g} Mbit/s"
    passes = f", {args.repeat} times" if args.repeat > 1 else ""
    return [
        f"Sent      {packets.size} bytes in {link.counted(len(packets), 'packet')}{passes}, "
        f"to {args.out}",
        f"Code      n = {code.n}, rate {code.rate:g} ({2 * code.rate:g} bits a symbol), "
        f"for an SNR of {code.snr_db:.2f} dB or more on AWGN",
        f"Waveform  {waveform.name}",
        f"Air time  {air}",
        *endpoints.trouble_lines(sink),
    ]


def run(args: argparse.Namespace) -> int:
    from ..codes.presets import presets
    from ..transfer.packets import FilePackets, open_seekable

    _check(args)
    with link.termination_as_interrupt(), open_seekable(args.file) as file:
        packets = FilePackets(file, args.packet_bytes)
        code = code_from_arguments(args)
        if code.fingerprint not in {shipped.fingerprint for shipped in presets()}:
            link.warn("this code is not a preset, so give `rx` the same --code, or --n and --rate")
        with (
            endpoints.open_sender(args.out, args, args.gap_samples) as sender,
            link.progress_bar(len(packets) * args.repeat, " packets") as bar,
        ):
            batch_size = sender.batch_size(code, len(next(iter(packets))))
            for batch in packets.batches(batch_size, args.repeat):
                sender.send(batch, code)
                bar.update(len(batch))
    link.report(_report(args, packets, code, sender), args.out)
    return 0
