"""Count the test packets that arrive, and write the results as CSV and as a plot.

On a live input it ends when the sender's run does. Ctrl-C keeps the results so far. The exit status
is 1 if no test packet was heard.
"""

import argparse
import math
import os
import select
import sys
import time
from typing import TYPE_CHECKING, Any

from . import endpoints
from . import link_options as link
from .measure_report import LiveView, ResultFiles, notes, table
from .measure_tx import packet_count
from .old_reception import Reception, json_line
from .options import add_code_arguments, codes_for_receiver

if TYPE_CHECKING:
    from ..measure.meter import Meter
    from ..measure.results import Results
    from ..radios.packets import Listener
    from ..radios.streams import Source

NOTHING_HEARD = 1
_QUIET_SECONDS = 5.0
_SAVE_SECONDS = 10.0
_MAX_LINE_BYTES = 1 << 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds: dict[str, Any] = {"type": link.number(0, 1e9), "metavar": "SECONDS"}
    parser.add_argument("source", metavar="IN", help=endpoints.IN_HELP)
    parser.add_argument(
        "-o",
        "--output",
        metavar="NAME",
        help="writes NAME.csv, NAME.time.csv and NAME.png (default: measure-DATE-TIME)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON lines, the summary last")
    parser.add_argument(
        "--count",
        type=packet_count,
        default=0,
        metavar="N",
        help="the sender's --count, for a link so bad that no packet can tell it",
    )
    parser.add_argument(
        "--wait", **seconds, help="give up if no packet has come by then (default: never)"
    )
    parser.add_argument(
        "--timeout",
        **seconds,
        help=f"end this long after the latest packet (default: {_QUIET_SECONDS:g} s after the "
        "run should have ended)",
    )
    steps = parser.add_argument_group("steps", "Each step of a run gets results of its own.")
    cut = steps.add_mutually_exclusive_group()
    cut.add_argument(
        "--step-seconds",
        type=link.number(1e-3, 1e9),
        metavar="SECONDS",
        help="begin a step this often, by the samples of IN",
    )
    cut.add_argument(
        "--step-stdin",
        action="store_true",
        help="each line on standard input begins a step and is its label; listen until it closes",
    )
    steps.add_argument("--labels", metavar="A,B,...", help="for the steps of --step-seconds")
    steps.add_argument(
        "--settle-seconds",
        **seconds,
        help="leave this much of each step's start out of its results (default: 0)",
    )
    add_code_arguments(parser)
    endpoints.add_signal_arguments(parser, sending=False)
    endpoints.add_stream_arguments(parser)


class _Labels:
    """The lines that have arrived on standard input."""

    def __init__(self, is_open: bool) -> None:
        self.is_open, self._unfinished = is_open, b""

    def poll(self) -> list[str]:
        if not (self.is_open and select.select([sys.stdin], [], [], 0)[0]):
            return []
        data = os.read(sys.stdin.fileno(), _MAX_LINE_BYTES)
        self.is_open = bool(data)
        ending = b"\n" if self._unfinished and not data else b""
        *lines, rest = (self._unfinished + data + ending).split(b"\n")
        self._unfinished = rest[:_MAX_LINE_BYTES]
        return [line.decode(errors="replace") for line in lines]


def _results(args: argparse.Namespace, source: "Source") -> "Results":
    from ..measure.results import Results
    from ..measure.steps import MarkedSteps, TimedSteps

    if args.step_stdin and source.total_samples is not None:
        raise ValueError("--step-stdin is for a live input; cut a recording with --step-seconds")
    rate, length, settle = source.sample_rate or 0, args.step_seconds, args.settle_seconds or 0
    if (length or settle) and not rate:
        raise ValueError("a time in seconds needs --sample-rate, such as --sample-rate 1M")
    if length and settle >= length:
        raise ValueError("--settle-seconds leaves nothing of a step; use less than --step-seconds")
    labels = args.labels.split(",") if args.labels else []
    steps = TimedSteps(length, rate, labels) if length else MarkedSteps()
    return Results(steps, source.sample_rate, round(settle * rate))


def _patience(args: argparse.Namespace, meter: "Meter", source: "Source", now: int) -> float:
    """Seconds after the latest packet at which the measurement is over."""
    if args.timeout is not None:
        return float(args.timeout)
    if not source.live:
        return math.inf
    if meter.complete:
        return 0.0
    to_go = meter.samples_to_go(now)
    return _QUIET_SECONDS + (to_go / source.sample_rate if source.sample_rate else to_go * 1e-6)


def _listen(
    args: argparse.Namespace,
    listener: "Listener",
    reception: Reception,
    meter: "Meter",
    files: ResultFiles,
    stop: link.Interrupt,
) -> bool:
    """Returns whether it stopped while the sender may still have been sending."""
    view, labels = LiveView(args.json), _Labels(args.step_stdin)
    saved_at = time.monotonic()
    deadline = saved_at + (math.inf if args.wait is None else args.wait)
    try:
        while not stop.requested and (packets := listener.read()) is not None:
            reception.add(packets)
            now, position = time.monotonic(), reception.input.samples
            if meter.add(packets):
                deadline = now + _patience(args, meter, listener.source, position)
            if lines := labels.poll():
                view.clear(len(lines) * sys.stdin.isatty())
            for line in lines:
                meter.steps.begin(position, line)  # type: ignore[attr-defined]
            held_open = labels.is_open and reception.statistics.bursts
            if now >= deadline and not held_open and listener.source.total_samples is None:
                return False
            if args.step_stdin and not labels.is_open and meter.samples_to_go(position) == math.inf:
                return True
            if view.is_due():
                rows = meter.results(position, True).step_rows(meter.steps.at(position))
                view.show(rows, reception.brief())
            if now - saved_at > _SAVE_SECONDS:  # so that not even a kill loses much
                files.save_tables(meter.results(position, True))
                saved_at = now
    finally:
        view.clear()
    return stop.requested


def _report(
    args: argparse.Namespace, meter: "Results", reception: Reception, more: list[str], **fields: Any
) -> None:
    rows, total = meter.step_rows(), meter.total_figures()
    if total["sent"]:
        lines = [
            *table(rows),
            f"Packets   {total['sent']} sent: {total['received']} received, "
            f"{total['damaged']} damaged, {total['missed']} missed",
            *reception.input_lines(),
        ]
    else:
        why = "only other traffic came" if reception.statistics.packets else reception.why_nothing()
        lines = [f"Packets   no test packet was heard: {why}"]
        if args.count and not fields["interrupted"]:
            from ..measure.results import Tally

            total = Tally(missed=args.count).figures()
    print(*lines, *notes(meter), *more, sep="\n", file=sys.stderr if args.json else sys.stdout)
    if args.json:
        others = {"foreign": meter.foreign, "repeated": meter.repeated, **fields}
        summary = {"type": "summary", **total, "diagnosis": reception.diagnosis(), **others}
        print(json_line({**summary, "rows": rows}), flush=True)


def run(args: argparse.Namespace) -> int:
    from ..measure.meter import Meter

    if args.labels is not None and args.step_seconds is None:
        raise ValueError("--labels names the steps of --step-seconds; give that too")
    if args.step_stdin and args.source in ("-", "/dev/stdin"):
        raise ValueError("--step-stdin reads standard input, so IN cannot be - as well")
    files = ResultFiles(args.output)
    link.refuse_overwriting([args.code, *endpoints.files_of(args.source, args)], files.paths)
    failure = None
    with (
        endpoints.open_listener(args.source, args, codes_for_receiver(args)) as listener,
        link.Interrupt() as stop,
    ):
        source, reception = listener.source, Reception(listener)
        results = _results(args, source)
        meter = Meter(results, listener.waveforms, listener.symbol_rate, args.count)
        if source.total_samples is None:
            if files.replaced:
                link.warn(f"this run will replace {', '.join(map(str, files.replaced))}")
            print(f"Listening to {args.source}", file=sys.stderr, flush=True)
        try:
            interrupted = _listen(args, listener, reception, meter, files, stop)
        except OSError as error:  # a radio that fails must not take the results with it
            failure, interrupted = error, True
        # The burst in progress at an interruption was cut by us, and not by the link.
        last = [packet for packet in listener.flush() if packet.crc_ok or not interrupted]
        meter.add(last)
        results = meter.results(reception.input.samples, interrupted)
        more, heard = endpoints.trouble_lines(source), results.total().sent > 0
        try:
            if heard:
                files.save_tables(results)
                files.save_plot(results)
                more += files.lines()
        finally:
            fields = {"interrupted": interrupted, "skipped_frames": listener.skipped_frames}
            _report(args, results, reception, more, **fields, **source.counts)
    if failure is not None:
        raise failure
    return 0 if heard else NOTHING_HEARD
