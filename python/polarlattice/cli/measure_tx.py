"""Send numbered test packets, at one rate or at several in turn.

gr-polarlattice measure tx sent.sigmf --count 90 --rate 1,2,3
gr-polarlattice measure tx usrp --frequency 915M --waveform ofdm --papr-db auto
gr-polarlattice measure tx zmq:tcp://127.0.0.1:5555 --sample-rate 1M --count 0

Ctrl-C ends the run early, and tells the receiver so.
"""

import argparse
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from .. import checks
from . import console, signal_options, stream_options
from .options import chosen_code, number, warn_unless_preset
from .running import Run

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..modem.sender import Sender
    from ..radios.streams import Sink

_GRACE_SECONDS = 2.0  # for the last packets, which state the new total
_BATCH_SECONDS = 0.1


def _rates(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,2,2.5") from None


def packet_count(text: str) -> int:
    if (count := number(0, 4e9)(text)) != int(count):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(count)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help=stream_options.OUT_HELP)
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
    code = parser.add_argument_group("code")
    code.add_argument(
        "--rate",
        type=_rates,
        metavar="RATES",
        help="bits per real dimension: 2, the default, is 4 bits a symbol. "
        "Several, such as 1,2,3, take turns",
    )
    code.add_argument("--n", type=int, help="real dimensions in a frame (default: 1024)")
    code.add_argument("--code", metavar="FILE", help="a code file from `design`")
    signal_options.add_signal_arguments(parser, sending=True)
    stream_options.add_stream_arguments(parser)
    signal_options.add_guard_arguments(parser)


def _codes(path: str | None, n: int | None, rates: list[float]) -> "list[ShapedCode]":
    from ..codes.presets import preset
    from ..measure.packets import cycle_of

    if (cycle := cycle_of(rates)) and path is None:
        return [preset(1024 if n is None else n, rate) for rate in cycle]
    code = chosen_code(path, n, rates[0] if rates else None)
    warn_unless_preset(code, "measure rx")
    return [code]


def _batch_size(sender: "Sender", sink: "Sink", code: "ShapedCode", size: int) -> int:
    """A live batch is brief, since Ctrl-C takes effect only after it."""
    most = sender.batch_size(code, size)
    if not (sink.live and sink.sample_rate):
        return most
    in_time = int(_BATCH_SECONDS * sink.sample_rate / sender.burst_samples(code, size))
    return max(min(most, in_time), 1)


def _send(
    batches: "Iterable[tuple[list[bytes], ShapedCode]]", count: int, sender: "Sender", sink: "Sink"
) -> Iterator[None]:
    with console.progress_bar(count or None, " packets") as bar:
        for batch, code in batches:
            for burst in sender.bursts(batch, code):
                sink.write(burst)
            bar.update(len(batch))
            yield


def run(args: argparse.Namespace) -> int:
    from ..measure.packets import HEADER_BYTES
    from ..measure.sending import run_batches
    from ..modem import MAX_PAYLOAD_BYTES
    from ..radios.endpoints import Kind, open_sink

    size = checks.whole("--packet-bytes", args.packet_bytes, HEADER_BYTES + 1, MAX_PAYLOAD_BYTES)
    out, count = stream_options.output_from(args, args.out), args.count
    sender = signal_options.signal_from(args).sender(out)
    if not count and out.kind is Kind.FILE:
        raise ValueError("--count 0 would fill the disk; give a recording a number of packets")
    stream_options.refuse_overwriting([args.code], [out])
    replaced = stream_options.replaced_lines(out)
    with Run(_GRACE_SECONDS) as running:
        codes = _codes(args.code, args.n, args.rate or [])
        for code in codes:  # a pause for compiling, in mid-run, would look like lost time
            sender.warm_up(code)
        stored = signal_options.settings_to_store(sender.waveform, sender.band)
        with open_sink(out, running.operator, paced=True, settings=stored) as sink:
            batch_size = _batch_size(sender, sink, codes[0], size)
            batches = run_batches(codes, count, size, batch_size, lambda: running.stopping)
            running.loop(_send(batches, count, sender, sink), keep=lambda: not running.failure)
    seconds = f", {sink.samples / sink.sample_rate:.3g} s" if sink.sample_rate else ""
    sent = console.counted(sender.sequence, "test packet")
    kinds = dict.fromkeys(signal_options.describe(sender, code) for code in codes)
    lines = [
        f"Sent      {sent} of {size} bytes, to {out.name}",
        f"Code      n = {codes[0].n}, rate {', '.join(f'{code.rate:g}' for code in codes)}",
        *(f"Waveform  {kind}" for kind in kinds),
        f"Air time  {sink.samples} samples{seconds}",
        *stream_options.trouble_lines(sink),
        *replaced,
    ]
    console.report(lines, out.name)
    return 0
