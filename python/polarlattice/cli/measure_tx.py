"""Send numbered test packets, at one rate or at several in turn.

Ctrl-C ends the run early, and tells the receiver so.
"""

import argparse
import threading
from typing import TYPE_CHECKING, Any

from . import endpoints
from . import link_options as link
from .options import code_from_arguments

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode

_GRACE_SECONDS = 2.0
_BATCH_SECONDS = 0.1


def _rates(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,2,2.5") from None


def packet_count(text: str) -> int:
    if (count := link.number(0, 4e9)(text)) != int(count):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(count)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help=endpoints.OUT_HELP)
    parser.add_argument(
        "--count",
        type=packet_count,
        default=1000,
        metavar="N",
        help="packets in all; 0 sends until Ctrl-C (default: 1000)",
    )
    parser.add_argument(
        "--packet-bytes", type=int, default=1500, metavar="N", help="22 to 65535 (default: 1500)"
    )
    parser.add_argument(
        "--gap-samples", type=int, default=0, metavar="N", help="zeros between bursts (default: 0)"
    )
    endpoints.add_guard_arguments(parser)
    code = parser.add_argument_group("code")
    code.add_argument(
        "--rate",
        type=_rates,
        metavar="RATES",
        help="bits per real dimension; several, such as 1,2,3, take turns (default: 2)",
    )
    code.add_argument("--n", type=int, help="real dimensions in a frame (default: 1024)")
    code.add_argument("--code", metavar="FILE", help="a code file from `design`")
    endpoints.add_signal_arguments(parser, sending=True)
    endpoints.add_stream_arguments(parser)


class _GracefulInterrupt(link.Interrupt):
    """Gives the last packets a moment to leave before the stream's waits are ended."""

    stopping = False

    def _note(self, number: int, frame: Any) -> None:
        if self.stopping:
            raise KeyboardInterrupt
        self.stopping = True
        timer = threading.Timer(_GRACE_SECONDS, setattr, (self, "requested", True))
        timer.daemon = True
        timer.start()


def _codes(args: argparse.Namespace) -> "list[ShapedCode]":
    from ..codes.presets import preset, presets
    from ..measure.packets import cycle_of

    if (cycle := cycle_of(args.rate or ())) and args.code is None:
        return [preset(1024 if args.n is None else args.n, rate) for rate in cycle]
    rate = args.rate[0] if args.rate else None
    code = code_from_arguments(argparse.Namespace(code=args.code, n=args.n, rate=rate))
    if code.fingerprint not in {shipped.fingerprint for shipped in presets()}:
        link.warn(
            "this code is not a preset, so give `measure rx` the same --code, or --n and --rate"
        )
    return [code]


def run(args: argparse.Namespace) -> int:
    from .. import checks, modem
    from ..measure.packets import HEADER_BYTES
    from ..measure.sending import run_batches
    from ..modem.guard import MAX_GUARD_SAMPLES

    size = checks.whole(
        "--packet-bytes", args.packet_bytes, HEADER_BYTES + 1, modem.MAX_PAYLOAD_BYTES
    )
    checks.whole("--gap-samples", args.gap_samples, 0, MAX_GUARD_SAMPLES)
    outputs = endpoints.files_of(args.out, args)
    if not args.count and outputs and args.out != "-" and not outputs[0].is_fifo():
        raise ValueError("--count 0 would fill the disk; give a recording a number of packets")
    link.refuse_overwriting([args.code], outputs)
    replaced = [f"Replaced  {path}" for path in outputs if path.is_file()]
    codes, stop = _codes(args), _GracefulInterrupt()
    with (
        stop,
        endpoints.open_sender(args.out, args, args.gap_samples) as sender,
        link.progress_bar(args.count or None, " packets") as bar,
    ):
        batch_size, sink = min(sender.batch_size(code, size) for code in codes), sender.sink
        for code in codes:  # a pause for compiling, in mid-run, would look like lost time
            modem.Transmitter(code, waveform=sender.waveform).warm_up()
        if sink.live and sink.sample_rate:
            samples = sender.waveform.burst_samples(codes[0], size) + args.gap_samples
            batch_size = max(min(batch_size, int(_BATCH_SECONDS * sink.sample_rate / samples)), 1)
        for batch, code in run_batches(codes, args.count, size, batch_size, lambda: stop.stopping):
            sender.send(batch, code)
            bar.update(len(batch))
            if stop.requested:
                break
    seconds = f", {sink.samples / sink.sample_rate:.3g} s" if sink.sample_rate else ""
    rates = ", ".join(f"{code.rate:g}" for code in codes)
    lines = [
        f"Sent      {link.counted(sender.sequence, 'test packet')} of {size} bytes, to {args.out}",
        f"Code      n = {codes[0].n}, rate {rates}, {sender.waveform.name}",
        f"Air time  {sink.samples} samples{seconds}",
        *endpoints.trouble_lines(sink),
        *replaced,
    ]
    link.report(lines, args.out)
    return 0
