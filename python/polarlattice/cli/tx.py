"""Send a file as bursts, to a recording or a USRP."""

import argparse
import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO

from . import link_options as link
from .options import add_code_arguments, code_from_arguments

if TYPE_CHECKING:
    from ..modem import Transmitter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send; - for standard input")
    parser.add_argument(
        "out",
        metavar="OUT",
        help="NAME.cf32 (raw complex64), NAME.sigmf-data, - (raw, to standard output) or usrp",
    )
    add_code_arguments(parser)
    parser.add_argument(
        "--packet-bytes",
        type=int,
        default=1500,
        metavar="N",
        help="16 to 65535, of which 15 say where the rest belongs (default: 1500)",
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help="send the file N times, so that later passes fill the receiver's gaps (default: 1)",
    )
    parser.add_argument(
        "--gap-samples",
        type=int,
        default=0,
        metavar="N",
        help="zeros after each burst (default: 0)",
    )
    parser.add_argument(
        "--datatype", choices=("cf32", "ci16", "ci8"), help="of a SigMF recording (default: cf32)"
    )
    link.add_link_arguments(parser)


@contextlib.contextmanager
def _seekable(path: str) -> Iterator[BinaryIO]:
    """The first packet states the size and the CRC, so a pipe is read to its end beforehand."""
    from ..link.transfer import MAX_FILE_BYTES

    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path != "-" and os.path.isfile(path) and os.path.getsize(path):
            yield file
            return
        copy = stack.enter_context(tempfile.TemporaryFile())
        while copy.tell() <= MAX_FILE_BYTES and (piece := file.read(1 << 20)):
            copy.write(piece)
        yield copy


def _record(payloads: Iterator[bytes], transmitter: "Transmitter", args: argparse.Namespace) -> int:
    import numpy as np

    from ..recordings.files import write_recording

    samples, gap = 0, np.zeros(args.gap_samples, np.complex64)
    datatype = args.datatype or "cf32"
    with write_recording(args.out, datatype, args.sample_rate, args.frequency) as append:
        for sequence, payload in enumerate(payloads):
            burst = transmitter.burst(payload, sequence)
            append(burst)
            append(gap)
            samples += len(burst) + len(gap)
    return samples


def run(args: argparse.Namespace) -> int:
    from .. import checks, modem
    from ..codes.presets import presets
    from ..link.transfer import HEADER, FilePackets
    from ..recordings.files import recording_files

    checks.whole("--packet-bytes", args.packet_bytes, HEADER.size + 1, modem.MAX_PAYLOAD_BYTES)
    checks.whole("--repeat", args.repeat, 1, 10**9)
    checks.whole("--gap-samples", args.gap_samples, 0, 1 << 24)
    settings = link.usrp_settings(args) if args.out == link.USRP else None
    if settings is None:
        link.refuse_overwriting([args.file, args.code], recording_files(args.out))
        link.refuse_usrp_flags(args, args.out)
        if args.out == "-" and sys.stdout.isatty():
            raise ValueError("samples would fill the terminal; pipe them on, or name a .cf32 file")
    elif args.datatype:
        raise ValueError("--datatype is for a SigMF recording; leave it out for a USRP")

    with link.termination_as_interrupt(), _seekable(args.file) as file:
        packets = FilePackets(file, args.packet_bytes)
        code = code_from_arguments(args)
        transmitter = modem.Transmitter(code, args.sps)
        transmitter.burst_samples(min(args.packet_bytes, HEADER.size + packets.size))
        if code.fingerprint not in {shipped.fingerprint for shipped in presets()}:
            link.warn("this code is not a preset, so give `rx` the same --code, or --n and --rate")
        with link.progress_bar(len(packets) * args.repeat, " packets") as bar:

            def payloads() -> Iterator[bytes]:
                for _ in range(args.repeat):
                    for payload in packets:
                        yield payload
                        bar.update()

            if settings is None:
                samples = _record(payloads(), transmitter, args)
            else:
                from ..radios.uhd import transmit

                samples = transmit(
                    payloads(), code, args.sps, args.gap_samples, settings, link.warn
                )

    bits = 8 * packets.size * args.repeat
    air = f"{samples} samples, {bits * args.sps / samples:.2f} file bits a symbol"
    if sample_rate := settings.sample_rate if settings else args.sample_rate:
        air += f", {samples / sample_rate:.3g} s, {bits * sample_rate / samples / 1e6:.3g} Mbit/s"
    passes = f", {args.repeat} times" if args.repeat > 1 else ""
    lines = [
        f"Sent      {packets.size} bytes in {link.counted(len(packets), 'packet')}{passes}, "
        f"to {args.out}",
        f"Code      n = {code.n}, rate {code.rate:g} ({2 * code.rate:g} bits a symbol), "
        f"holds from {code.snr_db:.2f} dB",
        f"Air time  {air}",
    ]
    link.report(lines, args.out)
    return 0
