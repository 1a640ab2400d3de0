"""The flags that describe a channel, shared by `emulate` and `simulate --packets`."""

import argparse
from typing import TYPE_CHECKING, Any

from .link_options import number

if TYPE_CHECKING:
    from ..channel import Settings

_HZ = number(-1e12, 1e12)
# By the name of the setting: its flag, the flag's type, its unit and its help.
FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "profile": (
        "--channel",
        str,
        "PROFILE",
        "awgn (the default), rayleigh, rician[:K_DB], TDLA30, TDLB100, TDLC300, EPA, EVA, ETU, "
        "paths as DELAY_NS:POWER_DB such as 0:0,800:-6, or fixed taps such as [1,0,0.6j]",
    ),
    "doppler_hz": ("--doppler", _HZ, "HZ", "the maximum Doppler shift (default: 0, static)"),
    "cfo_hz": ("--cfo", _HZ, "HZ", "carrier offset (default: 0)"),
    "clock_offset_ppm": ("--clock-offset", float, "PPM", "sample clock offset (default: 0)"),
    "phase_noise_hz": ("--phase-noise", _HZ, "HZ", "the oscillator's linewidth (default: 0)"),
}


def add_channel_arguments(group: argparse._ArgumentGroup, **other_help: str) -> None:
    for name, (flag, kind, unit, text) in FLAGS.items():
        group.add_argument(
            flag, dest=name, type=kind, metavar=unit, help=other_help.get(name, text)
        )


def channel_settings(
    args: argparse.Namespace, sample_rate: float | None, **more: Any
) -> "Settings":
    from ..channel import Settings

    given = {name: getattr(args, name) for name in FLAGS if getattr(args, name) is not None}
    if sample_rate is not None:
        return Settings(sample_rate=sample_rate, **given, **more)
    profile = Settings(given.get("profile", "awgn"))
    timed = [name for name, value in given.items() if name.endswith("_hz") and value]
    if profile.delay_profile.delays_ns.any() and not str(profile.profile).startswith("["):
        timed.insert(0, "profile")
    if timed:
        raise ValueError(f"{FLAGS[timed[0]][0]} needs --sample-rate, such as --sample-rate 5M")
    return Settings(**given, **more)
