"""Receive a file from a recording, a radio or ZeroMQ.

Exit status 0 means that FILE is whole and matches the sender's checksum. With status 1, what
arrived is at its place in FILE, with zeros between, and FILE.gaps lists the missing bytes.
Further files in the stream are written beside FILE, as NAME.2.EXT and so on.
"""

import argparse
import contextlib
import dataclasses
from typing import TYPE_CHECKING

from . import endpoints
from . import link_options as link
from .options import add_code_arguments, codes_for_receiver

if TYPE_CHECKING:
    from ..link.inbox import Inbox, ReceivedFile
    from ..link.statistics import LinkStatistics
    from ..radios.packets import Listener

INCOMPLETE = 1
_GAPS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help=endpoints.IN_HELP)
    parser.add_argument("file", metavar="FILE", help="where to put it; - for standard output")
    add_code_arguments(parser)
    endpoints.add_signal_arguments(parser, sending=False)
    stream = endpoints.add_stream_arguments(parser)
    stream.add_argument(
        "--wait",
        type=link.number(0, 1e9),
        metavar="SECONDS",
        help="give up if no packet has come by then (default: wait until Ctrl-C)",
    )
    stream.add_argument(
        "--timeout",
        type=link.number(0, 1e9),
        metavar="SECONDS",
        help="end this long after the latest packet, gaps or not "
        "(default: 5, or never on a pipe or with --all)",
    )
    stream.add_argument(
        "--all", action="store_true", help="keep listening for more files once FILE is whole"
    )


def _brief(statistics: "LinkStatistics", damaged: int) -> str:
    snr = f", SNR {statistics.latest.snr_db:.1f} dB" if statistics.latest else ""
    return f"{statistics.packets} good, {damaged} damaged{snr}"


def _link_lines(
    counts: dict[str, int], statistics: "LinkStatistics", symbol_rate: float | None
) -> list[str]:
    fates = [
        f"{count} {fate.replace('_', ' ')}"
        for fate, count in counts.items()
        if count or fate in ("good", "damaged")
    ]
    lines = [f"Packets   {', '.join(fates)}"]
    if statistics.latest is None:
        return lines
    code, cycles = statistics.latest.code, statistics.mean_cfo_cycles_per_symbol
    best = dataclasses.replace(statistics.latest, snr_db=statistics.lowest_snr_db).supported_preset
    return [
        *lines,
        f"Code      n = {code.n}, rate {code.rate:g} ({2 * code.rate:g} bits a symbol)",
        f"SNR       {statistics.mean_snr_db:.1f} dB, lowest {statistics.lowest_snr_db:.1f} dB, "
        + (f"enough for --n {best.n} --rate {best.rate:g}" if best else "below every preset"),
        f"Offset    {cycles:+.3%} of the symbol rate"
        + (f", {cycles * symbol_rate:+.0f} Hz" if symbol_rate else ""),
        f"Level     {statistics.latest.level_db:.1f} dB of full scale",
    ]


def _why_nothing(listener: "Listener", inbox: "Inbox") -> str:
    counts = listener.counts
    if counts.unknown_version or inbox.newer_packets:
        return "the sender has a newer format; upgrade gr-polarlattice"
    if counts.unknown_code:
        return "the sender's code is not a preset; give the same --code, or --n and --rate"
    if inbox.foreign_packets:
        return "the packets did not come from `tx`; the Packet RX block delivers them"
    if counts.damaged or counts.bad_header:
        return "every burst was damaged; raise the SNR, or send at a lower --rate"
    return "no burst was found; check the sender's --sps or --fft, sample rate and frequency"


def _file_lines(file: "ReceivedFile", listed: bool) -> list[str]:
    name, gaps = file.name, file.gaps
    if file.intact:
        return [f"File      {name}: {file.size} bytes, whole, checksum good"]
    if not gaps:
        return [
            f"File      {name} is CORRUPT: its checksum is wrong; did it change as it was sent?"
        ]
    missing = sum(end - start for start, end in gaps)
    shown = gaps[:_GAPS_SHOWN] if listed else gaps
    return [
        f"File      {name} is INCOMPLETE: {missing} of {file.size} bytes are missing and "
        f"left as zeros, in {link.counted(len(gaps), 'gap')}",
        *(f"Gap       bytes {start} to {end - 1}" for start, end in shown),
        *([f"          every gap is listed in {name}.gaps"] if listed else []),
    ]


def _inbox_lines(listener: "Listener", inbox: "Inbox") -> list[str]:
    if not inbox.files:
        return [f"File      nothing written: {_why_nothing(listener, inbox)}"]
    if others := inbox.foreign_packets + inbox.newer_packets:
        link.warn(f"left out {link.counted(others, 'packet')} of another sender")
    if inbox.unkept_packets:
        remedy = "there were too many" if inbox.on_disk else "name a FILE on disk to keep them all"
        link.warn(
            f"left out {link.counted(inbox.unkept_packets, 'packet')} of other files; {remedy}"
        )
    return [line for file in inbox.files for line in _file_lines(file, inbox.on_disk)]


def _listen(
    args: argparse.Namespace, listener: "Listener", inbox: "Inbox", statistics: "LinkStatistics"
) -> None:
    from ..radios.files import Patience, receive_files

    patience, total = Patience(args.wait, args.timeout, args.all), listener.source.total_samples
    interrupt = link.Interrupt()
    with (
        interrupt if total is None else contextlib.nullcontext(),
        link.progress_bar(total, "B" if total is None else " samples") as bar,
    ):
        for packets in receive_files(listener, inbox, patience, lambda: interrupt.requested):
            statistics.add([packet for packet in packets if packet.crc_ok])
            bar.set_postfix_str(_brief(statistics, listener.counts.damaged), refresh=False)
            if total is None:
                bar.total = inbox.total_bytes
                bar.update(inbox.received_bytes - bar.n)
            else:
                bar.update(len(listener.latest_samples))


def run(args: argparse.Namespace) -> int:
    from ..link.inbox import Inbox
    from ..link.statistics import LinkStatistics

    endpoints.refuse_unused_flags(args, args.source, also=["frequency"])
    link.refuse_overwriting([args.code, *endpoints.files_of(args.source, args)], [args.file])
    codes = codes_for_receiver(args)
    statistics, failure = LinkStatistics(), None
    with (
        link.termination_as_interrupt(),
        contextlib.closing(Inbox(args.file)) as inbox,
        endpoints.open_listener(args.source, args, codes) as listener,
    ):
        try:
            _listen(args, listener, inbox, statistics)
        except KeyboardInterrupt:
            if listener.source.total_samples is not None:  # a file can be read again
                raise
        except (OSError, ValueError) as error:
            if not inbox.received_bytes or isinstance(error, BrokenPipeError):
                raise
            failure = error  # what has arrived is kept
        inbox.finish()
    latest = statistics.latest
    lines = _link_lines(
        dataclasses.asdict(listener.counts),
        statistics,
        listener.symbol_rate(latest) if latest else None,
    )
    lines += endpoints.trouble_lines(listener.source)
    link.report([*lines, *_inbox_lines(listener, inbox)], args.file)
    if failure:
        raise failure
    judged = inbox.files if args.all else inbox.files[:1]
    return 0 if judged and all(file.intact for file in judged) else INCOMPLETE
