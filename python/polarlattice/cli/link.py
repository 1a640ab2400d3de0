"""Run one end of a two-way link that carries IP or UDP, and finds its own rate.

It needs full duplex. There is no encryption or authentication: run WireGuard over it for those.
"""

import argparse
import contextlib
import errno
import json
import sys
from typing import TYPE_CHECKING, Any

from . import endpoints, link_options, signal_options

if TYPE_CHECKING:
    from ..link.ports import Port

_NO_TUN = (errno.EPERM, errno.EACCES, errno.ENOENT, errno.ENODEV, errno.ENOSYS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tx", required=True, metavar="OUT", help=endpoints.OUT_HELP)
    parser.add_argument("--rx", required=True, metavar="IN", help=endpoints.IN_HELP)
    host = parser.add_argument_group("host side", "Give --tun or --udp.")
    way = host.add_mutually_exclusive_group(required=True)
    way.add_argument("--tun", metavar="NAME", help="make this IP interface; needs Linux and root")
    way.add_argument(
        "--udp", metavar="[HOST:]PORT", help="carry the datagrams sent here (HOST: 127.0.0.1)"
    )
    host.add_argument("--address", metavar="IP/BITS", help="of --tun, such as 10.77.0.1/24")
    host.add_argument("--mtu", type=int, metavar="N", help="of --tun, up to 9000 (default: 1500)")
    host.add_argument(
        "--forward",
        metavar="[HOST:]PORT",
        help="where the peer's datagrams go (default: to whoever sent to --udp last)",
    )
    link = parser.add_argument_group("link")
    link.add_argument(
        "--link-id",
        type=int,
        default=0,
        metavar="N",
        help="the same at both ends, and different for each pair in range (default: 0)",
    )
    link.add_argument(
        "--rate", type=float, help="send at this rate, 0.25 to 4 (default: follow the channel)"
    )
    link.add_argument(
        "--queue-ms",
        type=link_options.number(1, 10_000),
        default=100,
        metavar="MS",
        help="air time that may wait; further datagrams are dropped (default: 100)",
    )
    link.add_argument(
        "--interval",
        type=link_options.number(0.01, 86400),
        default=1,
        metavar="SECONDS",
        help="between status lines (default: 1)",
    )
    link.add_argument("--json", action="store_true", help="print each status as a line of JSON")
    endpoints.add_signal_arguments(parser, sending=True, default=signal_options.OFDM)
    parser._option_string_actions["--tilt-db"].help = "OFDM: fix it (default: follow the channel)"
    endpoints.add_stream_arguments(parser, both_ways=True)


def _open_port(args: argparse.Namespace) -> "Port":
    from ..link.ports import TunPort, UdpPort

    way, other = ("--udp", "--tun") if args.tun is None else ("--tun", "--udp")
    for flag in ("address", "mtu") if args.tun is None else ("forward",):
        if getattr(args, flag) is not None:
            raise ValueError(f"--{flag} goes with {other}; leave it out with {way}")
    if args.tun is None:
        return UdpPort(args.udp, args.forward)
    try:
        return TunPort(args.tun, args.address, args.mtu)
    except OSError as error:
        if error.errno is None:
            raise
        advice = (
            "that needs Linux and root, so use sudo, or --udp PORT in place of --tun"
            if error.errno in _NO_TUN
            else "if another program has that name, choose a new one"
        )
        raise OSError(
            f"cannot set up the TUN interface {args.tun} ({error.strerror}); {advice}"
        ) from None


def _status_line(status: dict[str, Any]) -> str:
    def shown(key: str) -> str:
        return "?" if status[key] is None else f"{status[key]:.1f}"

    if not status["connected"]:
        counts = ("damaged", "own", "foreign", "malformed", "unknown_version")
        heard = [f"{status[key]} {key.replace('_', ' ')}" for key in counts if status[key]]
        if status["snr_db"] is not None:
            return f"down  the peer is heard at {shown('snr_db')} dB, and does not hear this end"
        return f"down  no peer; bursts ignored: {', '.join(heard) or 'none'}"
    tilt = "" if status["tilt_db"] is None else f" tilt {status['tilt_db']:g}"
    losses = sum(status[key] for key in ("dropped", "oversize", "abandoned", "undeliverable"))
    return (
        f"up  rate {status['rate']:g}{tilt}  SNR tx {shown('peer_snr_db')} rx {shown('snr_db')} dB"
        f"  tx {status['tx_bits_per_second'] / 1e6:.3f} rx {status['rx_bits_per_second'] / 1e6:.3f}"
        f" Mbit/s  RTT {shown('round_trip_ms')} ms  retries {status['retries']}  drops {losses}"
    )


def run(args: argparse.Namespace) -> int:
    from ..link.bridge import Bridge
    from ..link.settings import LinkSettings
    from ..link.station import Station
    from ..radios.transceiver import Transceiver, conversion_tail_samples

    endpoints.refuse_unused_flags(args, args.tx, args.rx)
    link_options.refuse_overwriting(*(endpoints.files_of(end, args) for end in (args.rx, args.tx)))
    sample_rate = endpoints.stream_rate(args.tx, args) or endpoints.stream_rate(args.rx, args)
    if sample_rate is None:
        raise ValueError("the link keeps real time, so it needs --sample-rate, such as 1M")
    args.sample_rate = sample_rate
    waveform, band = signal_options.signal_to_send(args, sample_rate)
    modem_rate = sample_rate / float(band.ratio(waveform))
    settings = LinkSettings(
        modem_rate, waveform, args.link_id, args.rate, args.tilt_db, args.queue_ms / 1e3
    )
    output = sys.stderr if args.tx in ("-", "/dev/stdout") else sys.stdout

    with contextlib.ExitStack() as stack:
        stack.enter_context(link_options.termination_as_interrupt())
        port = stack.enter_context(contextlib.closing(_open_port(args)))
        station = Station(settings, conversion_tail_samples(band, waveform))
        stop = stack.enter_context(link_options.Interrupt())
        stored = signal_options.settings_to_store(waveform, band)
        sink = stack.enter_context(endpoints.open_sink(args.tx, args, lossy=True, settings=stored))
        source = stack.enter_context(endpoints.open_source(args.rx, args))
        bridge = Bridge(station, port, Transceiver(source, sink, band, waveform))
        print(f"Carrying {'IP' if args.tun else 'UDP'} on {port.name}", file=sys.stderr)

        def report(status: dict[str, Any]) -> None:
            streams = {"port": port.name, "tx_stream": sink.counts, "rx_stream": source.counts}
            line = json.dumps(status | streams) if args.json else _status_line(status)
            print(line, file=output, flush=True)

        bridge.run(report, args.interval, lambda: stop.requested)
    for stream in (sink, source) if sink.is_radio or source.is_radio else ():
        print(*endpoints.trouble_lines(stream), sep="\n", file=sys.stderr)
    return 0
