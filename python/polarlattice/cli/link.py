"""Carry IP, UDP or a byte stream: both ways with ARQ, or one way with an erasure code.

  gr-polarlattice link --tx zmq:ipc://a --rx zmq:ipc://b --sample-rate 1M --udp 7001
  gr-polarlattice link --tx soapy --frequency 915M --udp 5000 --rate 2 --fec 8/10
  gr-polarlattice link --rx soapy --frequency 915M --forward 5001

With --tx and --rx it needs full duplex, and finds its own rate. With one of them it goes one way,
to any number of receivers. There is no encryption or authentication.
"""

import argparse
import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from . import console, link_host, signal_options, stream_options
from .link_status import status_line
from .options import number
from .reception import json_line
from .running import Run, usable_threads

if TYPE_CHECKING:
    from ..link.bridge import Bridge
    from ..link.settings import LinkSettings
    from ..link.station import Station
    from ..modem.band import Band
    from ..radios.endpoints import Endpoint
    from ..radios.streams import Sink, Source

_PIECE_SECONDS = 0.05  # at most, of samples taken at once: an acknowledgement waits for them


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tx", metavar="OUT", help=stream_options.OUT_HELP)
    parser.add_argument("--rx", metavar="IN", help=stream_options.IN_HELP)
    link_host.add_arguments(parser)
    link = parser.add_argument_group("link", "Over ZeroMQ or pipes it needs --sample-rate.")
    link.add_argument(
        "--rate",
        type=float,
        help="send at this rate, 0.25 to 4; rate 2 is 4 bits a symbol "
        "(default: follow the channel; one way needs it)",
    )
    link.add_argument(
        "--fec",
        metavar="K/N",
        help="one way: send N bursts for each K, of which any K give them all, such as 8/10; "
        "a block that is not full is closed after 0.2 s (default: none)",
    )
    link.add_argument("--json", action="store_true", help="print each status as a line of JSON")
    rare = parser.add_argument_group("link, rarely needed")
    rare.add_argument(
        "--link-id",
        type=int,
        default=0,
        metavar="N",
        help="the same at all ends, and different for each link in range (default: 0)",
    )
    rare.add_argument(
        "--queue-ms",
        type=number(1, 10_000),
        default=100,
        metavar="MS",
        help="air time that may wait for long; a burst of datagrams may take six times that "
        "(default: 100)",
    )
    rare.add_argument(
        "--interval",
        type=number(0.01, 86400),
        default=1,
        metavar="SECONDS",
        help="between status lines (default: 1)",
    )
    signal_options.add_signal_arguments(parser, sending=True, default=signal_options.OFDM)
    tilt = parser._option_string_actions["--tilt-db"]
    tilt.help = str(tilt.help).replace("default: 4", "default: follow the channel, or 4 one way")
    stream_options.add_stream_arguments(parser, both_ways=True, antennas=True)


@dataclasses.dataclass(frozen=True)
class _Plan:
    """What the flags ask for. `link` has those of `LinkSettings` that no stream decides."""

    into: "Endpoint | None"
    out: "Endpoint | None"
    signal: signal_options.Signal
    link: dict[str, Any]

    def settings(self, recording: "Source | None") -> "tuple[LinkSettings, Band]":
        from ..link.settings import LinkSettings

        streams = (stream for stream in (self.out, self.into, recording) if stream)
        if not (rate := next((each.sample_rate for each in streams if each.sample_rate), None)):
            raise ValueError("the link keeps real time, so it needs --sample-rate, such as 1M")
        if self.out is None and recording:
            [waveform], band = self.signal.to_receive(rate, recording.settings)
        else:
            waveform, band = self.signal.to_send(rate)
        modem_rate = rate / float(band.checked_ratio(waveform))
        return LinkSettings(modem_rate, waveform, **self.link), band

    @contextlib.contextmanager
    def open(self, running: Run) -> "Iterator[tuple[Station, Source | None, Sink | None]]":
        """A recording is opened first, as it may tell the settings; a live stream, last."""
        from ..link.station import Station
        from ..radios.endpoints import open_sink, open_source

        into, out, operator = self.into, self.out, running.operator
        source = sink = None
        with contextlib.ExitStack() as stack:
            if into and not into.is_live:
                source = stack.enter_context(open_source(into, operator))
            settings, band = self.settings(source)
            station = Station(
                settings,
                band,
                steady=bool(out and not out.is_radio),
                live=source is None or source.total_samples is None,
                antennas=source.antennas if source else (into and into.antennas) or 1,
                papr_db=self.signal.papr_db,
                threads=usable_threads(),
            )
            if out:
                out = dataclasses.replace(out, sample_rate=band.sample_rate)
                stored = signal_options.settings_to_store(settings.waveform, band)
                # A byte stream that goes one way can wait for its first receiver.
                lossy = bool(into) or not settings.backpressure
                sink = stack.enter_context(open_sink(out, operator, lossy=lossy, settings=stored))
            if into and into.is_live:
                into = dataclasses.replace(into, sample_rate=band.sample_rate)
                source = stack.enter_context(open_source(into, operator))
            yield station, source, sink


def _plan_from(args: argparse.Namespace) -> _Plan:
    from ..link.settings import BOTH, RX, TX

    into = out = None
    if args.rx and args.tx:
        direction, (into, out) = BOTH, stream_options.both_from(args, args.rx, args.tx)
    elif args.tx:
        direction, out = TX, stream_options.output_from(args, args.tx)
        if args.rate is None:
            raise ValueError("with no --rx the link goes one way, and needs a --rate, such as 2")
        if args.antennas not in (None, 1):
            raise ValueError("--antennas is for receiving; leave it out with no --rx")
    elif args.rx:
        direction, into = RX, stream_options.input_from(args, args.rx)
    else:
        raise ValueError("give --tx OUT and --rx IN, or one of them to go one way")
    link = {name: vars(args)[name] for name in ("link_id", "rate", "tilt_db", "fec")} | {
        "direction": direction,
        "queue_seconds": args.queue_ms / 1e3,
        "backpressure": args.udp == link_host.BYTE_STREAM,
    }
    return _Plan(into, out, signal_options.signal_from(args), link)


def _reader(source: "Source", in_real_time: bool, rate: float) -> Callable[[float], Any]:
    from ..link.timeline import Replay
    from ..radios.pieces import Pieces

    if source.total_samples is None:
        return Pieces(source, round(_PIECE_SECONDS * rate), lambda samples: None).read
    return Replay(source.read, rate).read if in_real_time else source.read


def _reporting(bridge: "Bridge", report: Callable[[], None], seconds: float) -> Iterator[None]:
    report_at = time.monotonic() + seconds
    with contextlib.closing(bridge.steps(min(seconds, 0.05))) as steps:
        for _ in steps:
            if (now := time.monotonic()) >= report_at:
                report_at = now + seconds
                report()
            yield


def run(args: argparse.Namespace) -> int:
    from ..link.bridge import Bridge

    plan, interval, as_json = _plan_from(args), args.interval, args.json
    host = link_host.host_from(args, plan.into, plan.out)
    inputs = plan.into, host.takes_bytes and host.udp
    stream_options.refuse_overwriting(inputs, [plan.out, host.gives_bytes and host.forward])
    output = sys.stderr if host.gives_bytes else console.output_beside(args.tx or "")

    with Run() as running, host.open() as ports, plan.open(running) as (station, source, sink):
        rate = station.band.sample_rate or 0
        read = _reader(source, not (sink or host.gives_bytes), rate) if source else None
        bridge = Bridge(station, *ports, read, sink.write if sink else None)
        name = next(port.name for port in ports if port)
        print(f"Carrying {host.cargo} on {name}", file=sys.stderr)

        def report() -> None:
            status = bridge.status() | {
                "port": name,
                "tx_stream": sink.counts if sink else None,
                "rx_stream": source.counts if source else None,
            }
            line = json_line(status) if as_json else status_line(status, station)
            print(line, file=output, flush=True)

        running.loop(_reporting(bridge, report, interval))
        report()
    streams: list[Sink | Source | None] = [sink, source]
    for stream in streams:
        for line in stream_options.trouble_lines(stream) if stream and stream.is_radio else ():
            print(line, file=sys.stderr)
    if host.takes_bytes and (gaps := station.counts()["abandoned"]):
        raise OSError(f"the peer may lack {console.counted(gaps, 'piece')} of the byte stream")
    return 0
