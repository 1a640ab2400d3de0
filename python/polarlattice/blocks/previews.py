"""Stand-ins for a designed code or lattice, made at once, for GRC's editor.

The editor evaluates every variable at each edit, and a design can take minutes. So it gets a value
of the right type and size, whose performance figures are estimates. The flowgraph's program runs
the real design. A stand-in is no use for decoding.
"""

import math

import numpy as np

from .. import checks, theory
from ..codes.design.request import checked_request, stored_design
from ..codes.design.search import MAX_RATE
from ..codes.engine.layout import check_length
from ..codes.lattice import Lattice, partition_dimension
from ..codes.shaped import ShapedCode
from ..construction.sets import DATA, SHAPING


def _gap_db(n: int, list_size: int) -> float:
    """From the finite-length limit: about what designs reach at n = 1024, less for longer ones."""
    return (1.7 if list_size == 1 else 1.0) * (1024 / n) ** 0.12


def code(
    n: int,
    rate: float | None,
    fer: float,
    snr_db: float | None,
    shaping: str,
    list_size: int,
    seed: int,
) -> ShapedCode:
    """In place of `design`, unless its result is cached. For a rate, `k` is exact.

    >>> preview = code(1024, 2, 1e-3, None, "min-energy", 8, seed=1234)
    >>> preview.k, round(preview.snr_db, 1)
    (2048, 13.4)
    """
    request = checked_request(
        n, rate, fer, snr_db=snr_db, shaping=shaping, list_size=list_size, seed=seed
    )
    if stored := stored_design(request):
        return stored
    if snr_db is None:
        k = request.k or 0
        snr_db = theory.normal_approximation_snr_db(n, k / n, fer) + _gap_db(n, list_size)
    else:
        rate = theory.normal_approximation_rate(n, snr_db - _gap_db(n, list_size), fer)
        k = max(1, int(min(rate, MAX_RATE) * n / 8)) * 8
    roles = np.full((math.ceil(k / n) + 1, n), SHAPING, np.uint8)
    roles.flat[:k] = DATA
    sigma_s = 2 ** (k / n) / 3
    return ShapedCode(
        roles, shift=0.5, sigma_s=sigma_s, sigma=0.3, scale=1 / sigma_s, snr_db=snr_db, fer=fer,
        shaping=shaping, seed=seed, list_size=list_size,
    )  # fmt: skip


def lattice(
    n: int, sigma: float, fer: float, partition: str, list_size: int, longest_list: int = 1
) -> Lattice:
    """In place of `design_lattice`. Its volume, and so `vnr_db()`, is an estimate.

    >>> round(lattice(1024, 0.338, 1e-5, "Z", 1).vnr_db(), 1)
    2.5
    """
    n, sigma = check_length(n), checks.real("sigma", sigma, 1e-3, 1e3)
    vnr_db = theory.lattice_limit_db(n, checks.real("fer", fer, 1e-12, 0.5))
    vnr_db += _gap_db(n, max(list_size, longest_list))
    spacing = sigma * math.sqrt(2 * math.pi * math.e) * 10 ** (vnr_db / 20)
    frozen = max(0, round(n * math.log2(spacing)))  # each frozen bit doubles the volume
    length = n // partition_dimension(partition)
    rows = np.arange((frozen // length + 1) * length).reshape(-1, length)
    return Lattice(rows >= frozen, sigma, partition, list_size, longest_list)
