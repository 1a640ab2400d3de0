"""`design`: check a request, answer it from the disk cache or by a search, or refuse it."""

import contextlib
import dataclasses
import functools
import hashlib
import math
from pathlib import Path
from typing import NamedTuple

from ... import checks, progress
from ...storage import cache_directory
from ...theory.limits import capacity, shannon_snr_db
from ..engine.crc import crc_bits_for
from ..engine.layout import check_length, check_list_size
from ..shaped import MAX_SEED, SHAPERS, ShapedCode, load
from .drafts import Draft, Goal
from .list_search import list_code
from .search import MAX_RATE, best_draft, fastest_draft, finish
from .trials import Trial

SNR_RANGE_DB = (-5.0, 40.0)
FER_RANGE = (1e-12, 0.5)
# Part of the cache's key. A cached design may be a link's only copy of its code, so this changes
# when the search does, and not with each release.
_SEARCH_VERSION = "1.0.0"
_SHORT = 128  # up to here amplitudes are too far from independent to trust the bound alone


class _Request(NamedTuple):
    goal: Goal
    k: int | None
    snr_db: float | None
    shift: float
    list_size: int


def design(
    n: int = 1024,
    rate: float | None = None,
    fer: float = 1e-3,
    *,
    snr_db: float | None = None,
    shaping: str = "min-energy",
    list_size: int = 1,
    seed: int = 0,
    shift: float = 0.5,
) -> ShapedCode:
    """Design a code of `n` real dimensions whose frame error rate is at most `fer`.

    Give `rate`, in payload bits per real dimension and rounded down to whole bytes, for the
    lowest threshold; or `snr_db`, for the highest rate that holds there. A `list_size` above 1
    adds a CRC and list shaping. `seed` picks the whitening and the shared random bits, and
    `shift` the constellation: Z + 1/2 or Z. Results are cached on disk.

    >>> code = design(256, rate=1.5)
    >>> code.k, code.list_size, 11 < code.snr_db < 12.5
    (384, 1, True)
    """
    return _cached(
        checked_request(
            n,
            rate,
            fer,
            snr_db=snr_db,
            shaping=shaping,
            list_size=list_size,
            seed=seed,
            shift=shift,
        )
    )


def checked_request(
    n: int = 1024,
    rate: float | None = None,
    fer: float = 1e-3,
    *,
    snr_db: float | None = None,
    shaping: str = "min-energy",
    list_size: int = 1,
    seed: int = 0,
    shift: float = 0.5,
) -> _Request:
    """Check the arguments of `design`, without its search."""
    n = check_length(n)
    list_size = check_list_size(list_size, n)
    fer = checks.real("fer", fer, *FER_RANGE)
    if shaping not in SHAPERS:
        raise ValueError(f"shaping={shaping!r} is unknown; use 'min-energy' or 'gaussian'")
    if shaping == "gaussian" and list_size > 1:
        raise ValueError("shaping='gaussian' has no list decoder; use list_size=1 or 'min-energy'")
    if shift not in (0, 0.5):
        raise ValueError(f"shift={shift!r} is not a shift of the constellation; use 0.5 or 0")
    if (rate is None) == (snr_db is None):
        raise ValueError("give exactly one of rate and snr_db, as in design(n=1024, rate=2.0)")
    crc_bits = crc_bits_for(n, fer) if list_size > 1 else 0
    goal = Goal(n, fer, shaping, checks.whole("seed", seed, 0, MAX_SEED), crc_bits)
    k = None if rate is None else _payload_bits(n, rate)
    if snr_db is not None:
        snr_db = _nearest_or_refuse("snr_db", snr_db, *SNR_RANGE_DB)
    return _Request(goal, k, snr_db, float(shift), list_size)


def _nearest_or_refuse(name: str, value: float, low: float, high: float) -> float:
    nearest = min(max(checks.real(name, value), low), high)
    if nearest != value:
        raise ValueError(
            f"{name}={value} is outside {low:.10g} to {high:g}; "
            f"the nearest is {name}={nearest:.15g}"
        )
    return float(value)


def _payload_bits(n: int, rate: float) -> int:
    return int(_nearest_or_refuse("rate", rate, 8 / n, MAX_RATE) * n / 8 + 1e-9) * 8


def _cache_path(request: _Request) -> Path:
    name = hashlib.sha256(f"{_SEARCH_VERSION} {request}".encode()).hexdigest()[:32]
    return cache_directory() / "designs" / f"{name}.json"


def stored_design(request: _Request) -> ShapedCode | None:
    """The answer in the disk cache, unless it is missing or damaged."""
    with contextlib.suppress(OSError, ValueError):
        code = load(_cache_path(request))
        goal = Goal(code.n, code.fer, code.shaping, code.seed, code.crc_bits)
        if goal == request.goal and request.k in (None, code.k):
            return code
    return None


@functools.lru_cache(maxsize=16)
def _cached(request: _Request) -> ShapedCode:
    if stored := stored_design(request):
        return stored
    with progress.Task(f"designing a code of n={request.goal.n}").running():
        code = _search(request)
    with contextlib.suppress(OSError):  # without a cache, designs only take longer
        _cache_path(request).parent.mkdir(parents=True, exist_ok=True)
        code.save(_cache_path(request))
    return code


def _search(request: _Request) -> ShapedCode:
    goal, k, snr_db, shift, _ = request
    if snr_db is not None:
        if code := _at_snr(request, snr_db):
            return code
        slowest = _at_rate(request, 8)
        if slowest and slowest.snr_db <= snr_db:
            return slowest
        nearest = f"the nearest is snr_db={slowest.snr_db:g}" if slowest else "raise n or fer"
        raise ValueError(
            f"no code of n={goal.n} carries a byte at snr_db={snr_db:g} and fer={goal.fer:g}; "
            f"{nearest}"
        )
    assert k is not None
    if code := _at_rate(request, k):
        return code
    highest = fastest_draft(goal, SNR_RANGE_DB[1], shift)
    nearest = f"the nearest is rate={highest.code.rate:g}" if highest else "raise n or fer"
    raise ValueError(
        f"no code of n={goal.n} has rate={k / goal.n:g} at fer={goal.fer:g}; {nearest}"
    )


def _checked(attempt: Draft) -> ShapedCode:
    """Raise a short code's threshold where simulation does not bear the bound out."""
    code = attempt.code
    if code.n > _SHORT:
        return code
    errors = min(300, int(5e7 * code.fer / code.n))
    if errors < 20:  # too rare to count: the bound stands alone
        return code
    snr_db, _ = Trial(code).confirm(code.snr_db, code.fer, errors)
    return dataclasses.replace(code, snr_db=snr_db)


def _at_rate(request: _Request, k: int) -> ShapedCode | None:
    if request.list_size == 1:
        attempt = best_draft(request.goal, k, request.shift)
        return _checked(finish(attempt)) if attempt else None
    found = list_code(request.goal, k, request.shift, request.list_size)
    return found[0] if found else None


def _at_snr(request: _Request, snr_db: float) -> ShapedCode | None:
    """Start from the SC answer; where thresholds are simulated, move by what they show."""
    goal = request.goal
    attempt = fastest_draft(goal, snr_db, request.shift)
    if attempt is None:
        return None
    k, best = attempt.code.k, None
    if request.list_size == 1:
        code: ShapedCode | None = _checked(attempt)
    else:
        # A first guess at the list's gain: 0.8 dB for 8 and 1 dB for 32 at n = 1024, as measured.
        gain_db = 0.3 * math.log2(2 * request.list_size) ** 0.7 * (1024 / goal.n) ** 0.15
        code = _at_rate(request, k := _shifted_bits(k, goal.n, gain_db))
    for _ in range(6):
        spare_db = snr_db - code.snr_db if code else -1.0
        if spare_db >= 0 and code and (best is None or code.k > best.k):
            best = code
        following = _shifted_bits(k, goal.n, spare_db - 0.02)
        following = following if spare_db >= 0 else min(following, k - 8)
        if following < 8 or (best and (request.list_size == 1 or following <= best.k * 1.005)):
            break
        code = _at_rate(request, k := following)
    return best


def _shifted_bits(k: int, n: int, change_db: float) -> int:
    """The payload that needs about `change_db` more SNR than k bits do."""
    return max(8, int(min(capacity(shannon_snr_db(k / n) + change_db), MAX_RATE) * n / 8) * 8)
