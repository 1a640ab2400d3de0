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
from .reception import Reception

if TYPE_CHECKING:
    from ..radios.packets import Listener
    from ..transfer.inbox import Inbox, ReceivedFile

INCOMPLETE = 1
_GAPS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help=endpoints.IN_HELP)
    parser.add_argument("file", metavar="FILE", help="where to put it; - for standard output")
    parser.add_argument(
        "--json",
        action="store_true",
        help="print a JSON line for each burst, then a summary; the report goes to standard error",
    )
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


def _inbox_lines(inbox: "Inbox", reception: Reception) -> list[str]:
    if not inbox.files:
        newer = "the sender has a newer format; upgrade gr-polarlattice"
        why = newer if inbox.newer_packets else reception.why_nothing()
        return [f"File      nothing written: {why}"]
    if others := inbox.foreign_packets + inbox.newer_packets:
        link.warn(f"left out {link.counted(others, 'packet')} of another sender")
    if inbox.unkept_packets:
        remedy = "there were too many" if inbox.on_disk else "name a FILE on disk to keep them all"
        packets = link.counted(inbox.unkept_packets, "packet")
        link.warn(f"left out {packets} of other files; {remedy}")
    return [line for file in inbox.files for line in _file_lines(file, inbox.on_disk)]


def _listen(
    args: argparse.Namespace, listener: "Listener", inbox: "Inbox", reception: Reception
) -> None:
    from ..radios.files import Patience, receive_files

    patience, total = Patience(args.wait, args.timeout, args.all), listener.source.total_samples
    interrupt = link.Interrupt()
    with (
        interrupt if total is None else contextlib.nullcontext(),
        link.progress_bar(total, "B" if total is None else " samples") as bar,
    ):
        for packets in receive_files(listener, inbox, patience, lambda: interrupt.requested):
            reception.add(packets)
            bar.set_postfix_str(reception.brief(), refresh=False)
            if total is None:
                bar.total = inbox.total_bytes
                bar.update(inbox.received_bytes - bar.n)
            else:
                bar.update(len(listener.latest_samples))


def run(args: argparse.Namespace) -> int:
    from ..transfer.inbox import Inbox

    endpoints.refuse_unused_flags(args, args.source, also=["frequency"])
    link.refuse_overwriting([args.code, *endpoints.files_of(args.source, args)], [args.file])
    failure = None
    with (
        link.termination_as_interrupt(),
        contextlib.closing(Inbox(args.file)) as inbox,
        endpoints.open_listener(args.source, args, codes_for_receiver(args)) as listener,
    ):
        reception = Reception(listener, args.json, args.file)
        try:
            _listen(args, listener, inbox, reception)
        except KeyboardInterrupt:
            if listener.source.total_samples is not None:  # a file can be read again
                raise
        except (OSError, ValueError) as error:
            if not inbox.received_bytes or isinstance(error, BrokenPipeError):
                raise
            failure = error  # what has arrived is kept
        inbox.finish()
    trouble = endpoints.trouble_lines(listener.source)
    lines = [*reception.lines(), *trouble, *_inbox_lines(inbox, reception)]
    link.report(lines, "-" if args.json else args.file)
    reception.finish(files=[dataclasses.asdict(file) for file in inbox.files])
    if failure:
        raise failure
    judged = inbox.files if args.all else inbox.files[:1]
    return 0 if judged and all(file.intact for file in judged) else INCOMPLETE
