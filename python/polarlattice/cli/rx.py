"""Receive a file from a recording or a USRP.

Exit status 0 means that FILE is whole and matches the sender's checksum. With status 1, what
arrived is at its place in FILE, with zeros between, and FILE.gaps lists the missing bytes.
"""

import argparse
import contextlib
import dataclasses
import math
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import link_options as link
from .options import add_code_arguments, code_from_arguments

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..link.statistics import LinkStatistics
    from ..link.transfer import FileAssembler
    from ..radios.uhd import UsrpSettings
    from ..recordings.files import Recording

INCOMPLETE = 1
_GAPS_SHOWN = 20
_GAPS_TITLE = "# gr-polarlattice gaps 1"
_QUIET_SECONDS = 5.0


class _NothingArrived(Exception):
    """Leaves the output's context without creating or replacing the file."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="IN",
        help="NAME.cf32 (raw complex64), NAME.sigmf-data, - (raw, from standard input) or usrp",
    )
    parser.add_argument("file", metavar="FILE", help="where to put it; - for standard output")
    add_code_arguments(parser)
    radio = link.add_link_arguments(parser)
    radio.add_argument(
        "--wait",
        type=link.number(0, 1e9),
        metavar="SECONDS",
        help="give up if no packet has come by then (default: wait until Ctrl-C)",
    )
    radio.add_argument(
        "--timeout",
        type=link.number(0, 1e9),
        metavar="SECONDS",
        help=f"end this long after the latest packet, gaps or not (default: {_QUIET_SECONDS:g})",
    )


def _play(
    recording: "Recording", assembler: "FileAssembler", sps: float, codes: "list[ShapedCode]"
) -> "tuple[dict[str, int], LinkStatistics]":
    from ..link.statistics import LinkStatistics
    from ..modem import Packet, Receiver

    receiver, statistics = Receiver(sps, codes), LinkStatistics()

    def keep(packets: list[Packet]) -> None:
        statistics.add(packets)
        for packet in packets:
            assembler.add(packet.payload)

    with link.progress_bar(recording.samples, " samples") as bar:
        try:
            for samples in recording.chunks(link.warn):
                keep(receiver.feed(samples))
                bar.set_postfix_str(_brief(statistics, receiver.counts.damaged), refresh=False)
                bar.update(len(samples))
        except KeyboardInterrupt:
            if recording.samples is not None:  # a file can be read again; a pipe cannot
                raise
        else:
            keep(receiver.flush())
    return dataclasses.asdict(receiver.counts), statistics


@contextlib.contextmanager
def _logs_to_stderr() -> Iterator[None]:
    """GNU Radio logs overflows to standard output, where the file may be going."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _listen(
    settings: "UsrpSettings",
    assembler: "FileAssembler",
    args: argparse.Namespace,
    codes: "list[ShapedCode]",
) -> "tuple[dict[str, int], LinkStatistics]":
    from ..radios.uhd import listening

    quiet_seconds = _QUIET_SECONDS if args.timeout is None else args.timeout
    with (
        _logs_to_stderr(),
        listening(args.sps, codes, settings, link.warn) as (poll, receiver),
        link.progress_bar(None, "B") as bar,
        contextlib.suppress(KeyboardInterrupt),
    ):
        deadline = time.monotonic() + (math.inf if args.wait is None else args.wait)
        while not assembler.complete and time.monotonic() < deadline:
            for payload in poll():
                if assembler.add(payload):
                    deadline = time.monotonic() + quiet_seconds
            bar.total = assembler.size
            bar.set_postfix_str(_brief(receiver.link, receiver.counts()["damaged"]), refresh=False)
            bar.update(assembler.received_bytes - bar.n)
    return receiver.counts(), receiver.link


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


def _why_nothing(counts: dict[str, int], assembler: "FileAssembler", sps: float) -> str:
    if counts["unknown_version"] or assembler.newer_packets:
        return "the sender has a newer format; upgrade gr-polarlattice"
    if counts["unknown_code"]:
        return "the sender's code is not a preset; give the same --code, or --n and --rate"
    if assembler.foreign_packets:
        return "the packets did not come from `tx`; the Packet Receiver block delivers them"
    if counts["damaged"] or counts["bad_header"]:
        return "every burst was damaged; raise the SNR, or send at a lower --rate"
    return f"no burst was found; check the sender's --sps (here {sps:g}), sample rate and frequency"


def _write_gap_list(path: Path, assembler: "FileAssembler") -> None:
    from ..storage import atomic_write

    gaps = assembler.gaps()
    state = "first and last missing byte of each gap" if gaps else "the checksum does not match"
    with atomic_write(path) as file:
        file.write(f"{_GAPS_TITLE}: {assembler.size} bytes; {state}\n".encode())
        file.writelines(f"{start} {end - 1}\n".encode() for start, end in gaps)


def _remove_gap_list(path: Path) -> None:
    with contextlib.suppress(OSError):
        with open(path, "rb") as file:
            ours = file.read(len(_GAPS_TITLE)) == _GAPS_TITLE.encode()
        if ours:
            path.unlink()


def _file_lines(name: str, assembler: "FileAssembler", intact: bool, listed: bool) -> list[str]:
    if intact:
        return [f"File      {name}: {assembler.size} bytes, whole, checksum good"]
    if not (gaps := assembler.gaps()):
        return [
            f"File      {name} is CORRUPT: its checksum is wrong; did it change as it was sent?"
        ]
    missing = sum(end - start for start, end in gaps)
    shown = gaps[:_GAPS_SHOWN] if listed else gaps
    return [
        f"File      {name} is INCOMPLETE: {missing} of {assembler.size} bytes are missing and "
        f"left as zeros, in {link.counted(len(gaps), 'gap')}",
        *(f"Gap       bytes {start} to {end - 1}" for start, end in shown),
        *([f"          every gap is listed in {name}.gaps"] if listed else []),
    ]


def run(args: argparse.Namespace) -> int:
    from ..link.transfer import FileAssembler
    from ..recordings.files import open_output, open_recording, recording_files

    source: Any
    if on_air := args.source == link.USRP:
        source = link.usrp_settings(args)
    else:
        link.refuse_usrp_flags(args, args.source, ("wait", "timeout", "frequency"))
        source = open_recording(args.source)
        inputs = [source.path, args.code, *recording_files(args.source)]
        link.refuse_overwriting(inputs, [args.file])
    codes = [code_from_arguments(args)] if (args.code, args.n, args.rate) != (None,) * 3 else []
    on_disk = args.file != "-" and (os.path.isfile(args.file) or not os.path.exists(args.file))
    folder = os.path.dirname(os.path.realpath(args.file)) if on_disk else None
    gap_list = Path(f"{args.file}.gaps")

    intact = False
    with (
        link.termination_as_interrupt(),
        contextlib.suppress(_NothingArrived),
        open_output(args.file) as output,
        tempfile.TemporaryFile(dir=folder) as scratch,
    ):
        assembler = FileAssembler(scratch)
        if on_air:
            counts, statistics = _listen(source, assembler, args, codes)
        else:
            counts, statistics = _play(source, assembler, args.sps, codes)
        if assembler.size is None:
            raise _NothingArrived
        intact = assembler.intact()
        assembler.write_to(output, sparse=on_disk)
        if on_disk and not intact:
            _write_gap_list(gap_list, assembler)  # before the file has its name, never after
    if on_disk and intact:
        _remove_gap_list(gap_list)

    sample_rate = args.sample_rate or source.sample_rate
    lines = _link_lines(counts, statistics, sample_rate / args.sps if sample_rate else None)
    if assembler.size is None:
        lines.append(f"File      nothing written: {_why_nothing(counts, assembler, args.sps)}")
    else:
        if others := assembler.foreign_packets + assembler.newer_packets:
            link.warn(f"left out {link.counted(others, 'packet')} of another file or sender")
        lines += _file_lines(args.file, assembler, intact, on_disk)
    link.report(lines, args.file)
    return 0 if intact else INCOMPLETE
