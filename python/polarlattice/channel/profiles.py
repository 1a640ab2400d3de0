"""Every way to give a channel's profile: a name, a file, paths as text, or taps."""

import cmath
import math
import os
import re
from collections.abc import Sequence

import numpy as np

from .paths import PROFILES, Path, Profile, standard
from .profile_table import read_profile
from .responses import RESPONSE_FILE, Responses, load_responses

ProfileLike = str | os.PathLike[str] | Profile | Responses | Sequence[complex] | np.ndarray

CHOICES = (
    f"{', '.join(PROFILES)}, TDL-A to TDL-E, rician:K_DB, paths as DELAY_NS:POWER_DB such as "
    "0:0,800:-6, fixed taps such as [1,0,0.6j], a power-delay profile in FILE.csv, or impulse "
    "responses in FILE.npy[@TAP_RATE]"
)
_TABLE_FILE = re.compile(r"\.(csv|tsv|txt)$", re.IGNORECASE)


def file_named(text: str) -> str | None:
    if responses := RESPONSE_FILE.fullmatch(text.strip()):
        return responses[1]
    return text.strip() if _TABLE_FILE.search(text.strip()) else None


def as_profile(profile: ProfileLike, sample_rate: float) -> Profile | Responses:
    """The profile for a name, a file, paths as text, or complex taps one sample apart.

    >>> as_profile("0:0, 800:-6:inf", 1e6).paths[1].k_db
    inf
    >>> as_profile([1, 0, 0.6j], 1e6).delays_ns
    array([   0., 2000.])
    """
    if isinstance(profile, Profile | Responses):
        return profile
    if isinstance(profile, os.PathLike) or (isinstance(profile, str) and file_named(profile)):
        name = os.fspath(profile).strip()
        return load_responses(name) if RESPONSE_FILE.fullmatch(name) else read_profile(name)
    if isinstance(profile, str):
        if not profile.lstrip().startswith("["):
            return _from_text(profile.strip())
        try:
            profile = [complex(tap) for tap in profile.replace(" ", "").strip("[]").split(",")]
        except ValueError:
            raise ValueError(f"{profile!r:.60} is not a list of taps, as [1,0,0.6j] is") from None
    taps = np.asarray(profile)
    if taps.ndim > 1:
        return Responses(taps)
    if taps.ndim != 1 or taps.dtype.kind not in "iufc":
        raise TypeError(f"profile={profile!r:.60} is not a name, a Profile or a list of taps")
    if not (np.isfinite(taps).all() and taps.any()):
        raise ValueError("the taps must be finite, and not all zero")
    return Profile(
        [
            Path(1e9 * n / sample_rate, _decibels(tap), math.inf, math.degrees(cmath.phase(tap)))
            for n, tap in enumerate(map(complex, taps))
            if tap
        ]
    )


def _decibels(tap: complex) -> float:
    return max(20 * math.log10(abs(tap)), -300)


def _from_text(text: str) -> Profile:
    if known := standard(text):
        return known
    paths = "0:0:" + text[len("rician:") :] if text.lower().startswith("rician:") else text
    try:
        rows = [[float(field) for field in path.split(":")] for path in paths.split(",")]
    except ValueError:
        rows = [[]]
    if not all(2 <= len(row) <= 5 for row in rows):
        raise ValueError(f"{text!r:.60} is not a channel profile; use {CHOICES}")
    return Profile([Path(*row) for row in rows], text)
