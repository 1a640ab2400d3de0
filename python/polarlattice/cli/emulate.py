"""Put a fading channel and noise between two streams of samples.

The noise is set from the power and the bandwidth of the bursts in IN. On a ZeroMQ input it keeps
the sample rate in real time, fills the gaps with noise, and runs until Ctrl-C.
"""

import argparse
import os
import select
import sys
import time
from typing import TYPE_CHECKING, Any

from . import endpoints
from . import link_options as link
from .channel_options import FLAGS, add_channel_arguments, channel_settings

if TYPE_CHECKING:
    from ..channel import Channel
    from ..channel.streaming import Emulator

_NOISE = ("snr_db", "signal_power", "noise_bandwidth")
_CONTROLS: dict[str, tuple[str, Any]] = {  # a line's first word: the setting and its type
    **{flag[2:].replace("-", "_"): (name, kind) for name, (flag, kind, *_) in FLAGS.items()},
    **{name: (name, kind) for name, (_, kind, *_) in FLAGS.items()},
    **{name: (name, float) for name in _NOISE},
    "seed": ("seed", int),
}
_MAX_LINE_BYTES = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help=endpoints.IN_HELP)
    parser.add_argument("target", metavar="OUT", help=endpoints.OUT_HELP)
    group = parser.add_argument_group("channel")
    add_channel_arguments(group)
    group.add_argument(
        "--snr-db",
        type=float,
        metavar="DB",
        help="the bursts' mean power over the noise in their band (default: no noise)",
    )
    group.add_argument(
        "--signal-power",
        type=float,
        metavar="POWER",
        help="of the bursts, as mean |x|^2; it holds the noise fixed (default: measured)",
    )
    group.add_argument(
        "--noise-bandwidth",
        type=float,
        metavar="SHARE",
        help="the signal's share of the sample rate, up to 1 (default: measured)",
    )
    group.add_argument("--seed", type=int, default=0, help="of fading and noise (default: 0)")
    parser.add_argument(
        "--real-time",
        action="store_true",
        help="keep the sample rate and fill gaps on a recording or a pipe too",
    )
    parser.add_argument(
        "--control",
        action="store_true",
        help="change settings by lines on standard input, such as `snr_db 8` or `channel EVA`",
    )
    endpoints.add_stream_arguments(parser, both_ways=True)


class _Control:
    """Applies the lines that have arrived on standard input, without waiting for more."""

    def __init__(self, channel: "Channel") -> None:
        self._channel, self._unfinished, self._open = channel, b"", True

    def poll(self) -> None:
        if self._open and select.select([sys.stdin], [], [], 0)[0]:
            data = os.read(sys.stdin.fileno(), _MAX_LINE_BYTES)
            self._open = bool(data)
            *lines, rest = (self._unfinished + (data or b"\n")).split(b"\n")
            self._unfinished = rest[:_MAX_LINE_BYTES]
            for line in lines:
                if words := line.decode(errors="replace").replace("=", " ").split(maxsplit=1):
                    self._obey(*words)

    def _obey(self, word: str, value: str = "") -> None:
        try:
            if (control := _CONTROLS.get(word.lstrip("-").replace("-", "_"))) is None:
                raise ValueError(f"use one of {', '.join(_CONTROLS)}, then a value")
            name, kind = control
            self._channel.change(**{name: kind(value.strip())})
        except (ValueError, argparse.ArgumentTypeError) as error:
            link.warn(f"ignored the line {f'{word} {value}'.strip()!r:.60}: {error}")
        else:
            print(f"Set {name} to {value.strip()}", file=sys.stderr, flush=True)


def _report(emulator: "Emulator", cpu_seconds: float) -> list[str]:
    channel, totals = emulator.channel, emulator.totals
    settings = channel.settings
    doppler = f", Doppler {settings.doppler_hz:g} Hz" if settings.delay_profile.fades else ""
    filled = f", {totals.samples_filled} of them in gaps" if totals.samples_filled else ""
    lines = [
        f"Channel   {settings.delay_profile.name}{doppler}, seed {settings.seed}",
        f"Samples   {totals.samples_in} in, {totals.samples_out} out{filled}; "
        f"{totals.samples_out / max(cpu_seconds, 1e-6) / 1e6:.1f} million a CPU-second",
    ]
    if channel.noise_power:
        lines.append(
            f"Noise     power {channel.noise_power:.3g}: SNR {settings.snr_db:g} dB for bursts of "
            f"power {channel.signal_power:.3g} in {channel.noise_bandwidth:.1%} of the sample rate"
        )
    if totals.seconds_lost > 0.1:
        lines.append(
            f"Late      {totals.seconds_lost:.1f} s behind real time, waiting for the receiver or "
            "the CPU; no sample was dropped for it"
        )
    return lines


def run(args: argparse.Namespace) -> int:
    from ..channel.model import Channel, warm_up
    from ..channel.streaming import Emulator, RealTimeEmulator

    source_name, target_name = args.source, args.target
    if args.control and source_name in ("-", "/dev/stdin"):
        raise ValueError("--control reads standard input, so IN cannot be - as well")
    if source_name == target_name and source_name.startswith("zmq:"):
        raise ValueError("IN and OUT are one socket; give OUT another address")
    endpoints.refuse_unused_flags(args, source_name, target_name)
    outputs = endpoints.files_of(target_name, args)
    link.refuse_overwriting(endpoints.files_of(source_name, args), outputs)
    replaced = [f"Replaced  {path}" for path in outputs if path.is_file()]

    with endpoints.open_source(source_name, args) as source:
        rate, more = source.sample_rate, {name: getattr(args, name) for name in (*_NOISE, "seed")}
        channel = Channel(**vars(channel_settings(args, rate, **more)))
        real_time = (args.real_time or source.live) and not source.is_radio
        if rate is None and (real_time or args.control):
            raise ValueError("keeping real time needs --sample-rate, such as --sample-rate 5M")
        warm_up()
        with (
            link.Interrupt() as stop,
            endpoints.open_sink(
                target_name,
                args,
                paced=not (real_time or source.live),
                sample_rate=rate,
                settings=source.settings,
                continuous=True,
            ) as sink,
        ):
            emulator = (RealTimeEmulator if real_time else Emulator)(
                channel, source.read, sink.write
            )
            control, began = _Control(channel), time.process_time()
            if source.total_samples is not None and not real_time:
                emulator.calibrate()
            with link.progress_bar(source.total_samples, "S") as bar:
                while not stop.requested and emulator.step():
                    bar.update(emulator.totals.samples_in - bar.n)
                    if args.control:
                        control.poll()
            emulator.finish()
    lines = _report(emulator, time.process_time() - began)
    trouble = [*endpoints.trouble_lines(source), *endpoints.trouble_lines(sink)]
    link.report([*lines, *trouble, *replaced], target_name)
    if stop.requested and not source.live:  # the output is kept, but it is not whole
        raise KeyboardInterrupt
    return 0
