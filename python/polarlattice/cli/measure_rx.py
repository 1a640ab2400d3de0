"""Count the test packets that arrive, and write the results as CSV and as a plot.

gr-polarlattice measure rx heard.sigmf -o first
gr-polarlattice measure rx usrp --frequency 915M --antennas 2
gr-polarlattice measure rx zmq:tcp://127.0.0.1:5555 --sample-rate 1M

On a live input it ends when the sender's run does. Ctrl-C keeps the results so far. The exit status
is 1 if no test packet was heard.
"""

import argparse
import dataclasses
import math
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from . import console, signal_options, stream_options
from .listening import GRACE_SECONDS, Listening, listen_to
from .measure_report import LiveView, ResultFiles, report
from .measure_tx import packet_count
from .options import add_code_arguments, codes_for_receiver, number
from .reception import Reception
from .running import Run

if TYPE_CHECKING:
    from ..measure.meter import Meter
    from ..measure.results import Results
    from ..modem import Packet
    from ..radios.streams import Source

NOTHING_HEARD = 1
_QUIET_SECONDS = 5.0
_QUIET_BURSTS = 3  # on top, for a link so slow that they take longer
_SAVE_SECONDS = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds: dict[str, Any] = {"type": number(0, 1e9), "metavar": "SECONDS"}
    parser.add_argument("source", metavar="IN", help=stream_options.IN_HELP)
    parser.add_argument(
        "-o",
        "--output",
        metavar="NAME",
        help="writes NAME.csv, NAME.time.csv and NAME.png, or the .pdf or .svg that is named "
        "(default: measure-DATE-TIME)",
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
        type=number(1e-3, 1e9),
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
    signal_options.add_signal_arguments(parser, sending=False)
    stream_options.add_stream_arguments(parser, antennas=True)
    add_code_arguments(parser)


@dataclasses.dataclass(frozen=True)
class _Plan:
    """The flags of the same names."""

    json: bool
    count: int
    wait: float | None
    timeout: float | None
    step_seconds: float | None
    step_stdin: bool
    labels: str | None
    settle_seconds: float | None

    def blank_results(self, source: "Source") -> "Results":
        from ..measure.results import Results
        from ..measure.steps import MarkedSteps, TimedSteps

        rate, length, settle = source.sample_rate or 0, self.step_seconds, self.settle_seconds or 0
        if (length or settle) and not rate:
            raise ValueError("a time in seconds needs --sample-rate, such as --sample-rate 1M")
        if length and settle >= length:
            raise ValueError(
                "--settle-seconds leaves nothing of a step; use less than --step-seconds"
            )
        labels = self.labels.split(",") if self.labels else []
        steps = TimedSteps(length, rate, labels) if length else MarkedSteps()
        return Results(steps, source.sample_rate, round(settle * rate))

    def patience(self, meter: "Meter", heard: Listening, latest: "Packet") -> float:
        """Seconds after the latest packet at which the measurement is over."""
        if self.timeout is not None:
            return self.timeout
        if not heard.source.live:
            return math.inf
        samples = meter.samples_to_go(heard.listener.samples)
        samples += _QUIET_BURSTS * heard.listener.burst_samples(latest)
        return 0.0 if meter.complete else _QUIET_SECONDS + samples / heard.samples_a_second()


class _Measuring:
    def __init__(self, plan: _Plan, heard: Listening, files: ResultFiles) -> None:
        from ..measure.meter import Meter

        self.reception = Reception(heard)
        self.has_ended = False  # by itself, and not while the sender may still have been sending
        self._plan, self._heard, self._files = plan, heard, files
        blank, listener = plan.blank_results(heard.source), heard.listener
        self._meter = Meter(blank, listener.waveforms, listener.symbol_rate, plan.count)

    def turns(self) -> Iterator[None]:
        plan, heard, meter = self._plan, self._heard, self._meter
        view, labels = LiveView(plan.json), console.InputLines(plan.step_stdin)
        saved_at = time.monotonic()
        deadline = saved_at + (math.inf if plan.wait is None else plan.wait)
        try:
            for packets in heard.hear():
                now, position = time.monotonic(), heard.listener.samples
                if meter.add(packets):
                    deadline = now + plan.patience(meter, heard, packets[-1])
                if lines := labels.poll():
                    view.clear(len(lines) * sys.stdin.isatty())
                for line in lines:
                    meter.steps.begin(position, line)  # type: ignore[attr-defined]
                held_open = labels.is_open and heard.statistics.bursts
                heard.give_up_in(None if held_open else deadline - now)
                if plan.step_stdin and not labels.is_open and meter.samples_to_go(0) == math.inf:
                    return
                if view.is_due():
                    rows = meter.results(position, True).step_rows(meter.steps.at(position))
                    view.show(rows, self.reception.brief())
                if now - saved_at >= _SAVE_SECONDS:  # so that not even a kill loses much
                    self._files.save_tables(meter.results(position, True))
                    saved_at = now
                yield
            self.has_ended = True
        finally:
            view.clear()

    def end(self, interrupted: bool) -> None:
        # The burst in progress at an interruption was cut by us, and not by the link.
        self._meter.add(packet for packet in self._heard.end() if packet.crc_ok or not interrupted)

    def results(self, interrupted: bool) -> "Results":
        return self._meter.results(self._heard.listener.samples, interrupted)


def run(args: argparse.Namespace) -> int:
    from ..radios.endpoints import Kind

    plan = _Plan(**{field.name: vars(args)[field.name] for field in dataclasses.fields(_Plan)})
    source, signal = stream_options.input_from(args, args.source), signal_options.signal_from(args)
    if plan.labels is not None and plan.step_seconds is None:
        raise ValueError("--labels names the steps of --step-seconds; give that too")
    if plan.step_stdin and source.is_standard:
        raise ValueError("--step-stdin reads standard input, so IN cannot be - as well")
    if plan.step_stdin and source.kind is Kind.FILE:
        raise ValueError("--step-stdin is for a live input; cut a recording with --step-seconds")
    files = ResultFiles(args.output)
    stream_options.refuse_overwriting([args.code, source], files.paths)
    with Run(GRACE_SECONDS) as running:
        with listen_to(source, signal, codes_for_receiver(args), running) as heard:
            measuring = _Measuring(plan, heard, files)
            if source.kind is not Kind.FILE:
                if files.replaced:
                    console.warn(f"this run will replace {', '.join(map(str, files.replaced))}")
                print(f"Listening to {source.name}", file=sys.stderr, flush=True)
            running.loop(measuring.turns())
        interrupted = running.stopping or not measuring.has_ended
        running.attempt(lambda: measuring.end(interrupted))
        results, more = measuring.results(interrupted), stream_options.trouble_lines(heard.source)
        if results.total().sent:
            running.attempt(lambda: more.extend(files.save(results)))
        fields = {"skipped_frames": heard.listener.skipped_frames, **heard.source.counts}
        fields = {"interrupted": interrupted, **fields} if plan.json else {}
        report(results, measuring.reception, more, 0 if interrupted else plan.count, fields)
    return 0 if results.total().sent else NOTHING_HEARD
