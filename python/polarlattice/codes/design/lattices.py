"""Design a lattice for a noise level, by the procedure of the paper's section V-A."""

import functools

import numpy as np

from ... import checks, progress
from ...construction import greedy, lattice_sets, merging
from ...construction.channels import Floats, partition_channel
from ..engine.layout import MAX_LEVELS, check_length, check_list_size
from ..lattice import Lattice, partition_dimension

CONSTRUCTIONS = ("decoder", "fast", "greedy")
RULES = ("equal-error", "capacity")
MAX_BARNES_WALL_LENGTH = 1 << (2 * MAX_LEVELS + 1)


def design_lattice(
    n: int,
    sigma: float,
    fer: float = 1e-5,
    partition: str = "Z",
    list_size: int = 1,
    *,
    construction: str = "decoder",
    rule: str = "equal-error",
    symbols: int = 64,
    longest_list: int = 1,
) -> Lattice:
    """A dense sublattice of Z^n whose frame error rate is `fer` at noise deviation `sigma`.

    partition: "Z" for the chain Z/2Z/4Z/..., or "Z2" for Z²/RZ²/2Z²/...
    list_size: above 1, the sets are chosen for list decoding and `fer` is an estimate, not a bound.
    longest_list: the list grows to this on doubtful frames, and the sets are denser for it.
    construction: where the bit channels' error probabilities come from. "decoder" follows the
        integer decoder of this package. "fast" (merges on a fixed grid) and "greedy" (the paper's
        Algorithms 1 and 2) bound an exact SC decoder, with `symbols` output magnitudes.
    rule: "equal-error" gives each level the same error probability, and "capacity" the same
        threshold on mutual information.

    >>> lattice = design_lattice(256, sigma=0.3, fer=1e-3)
    >>> lattice.error_bound() <= 1e-3
    True
    """
    n = check_length(n)
    partition_dimension(partition)
    for name, value, known in (
        ("construction", construction, CONSTRUCTIONS),
        ("rule", rule, RULES),
    ):
        if value not in known:
            raise ValueError(f"{name}={value!r} is unknown; use one of {', '.join(known)}")
    longest = max(check_list_size(list_size, n), check_list_size(longest_list, n, "longest_list"))
    if longest > 1 and rule != "equal-error":
        raise ValueError(f'rule={rule!r} is for SC decoding; with a list, use "equal-error"')
    return _design(
        n,
        checks.real("sigma", sigma, 1e-3, 1e3),
        checks.real("fer", fer, 1e-12, 0.5),
        partition,
        int(list_size),
        longest,
        construction,
        rule,
        checks.whole("symbols", symbols, 2, greedy.MAX_SYMBOLS),
    )


def barnes_wall(n: int, list_size: int = 1) -> Lattice:
    """The Barnes-Wall lattice RM(1, m) + 2 RM(3, m) + ... of n = 2^m real dimensions.

    >>> barnes_wall(32).dimensions
    (6, 26)
    """
    if check_length(n) > MAX_BARNES_WALL_LENGTH:
        raise ValueError(f"n={n} needs too many levels; use at most {MAX_BARNES_WALL_LENGTH}")
    return Lattice(lattice_sets.reed_muller_sets(int(n)), list_size=list_size)


def _level_bounds(
    n: int, deviation: float, construction: str, rule: str, symbols: int
) -> tuple[Floats, Floats]:
    """Each bit's error probability, and the entropy that the capacity rule ranks it by."""
    channel = partition_channel(float(np.clip(deviation, *lattice_sets.DEVIATIONS)))
    if construction == "decoder":
        errors = lattice_sets.decoder_errors(deviation, np.ones(n, bool))
        if rule == "equal-error":
            return errors, errors
        return errors, merging.bit_channels(channel, n, symbols).entropy
    if construction == "fast":
        bounds = merging.bit_channels(channel, n, symbols)
    else:
        merit = "entropy" if rule == "capacity" else "bhattacharyya"
        bounds = greedy.bit_channels(channel, n, symbols, merit)
    return bounds.error, bounds.entropy


@functools.lru_cache(maxsize=32)  # GRC evaluates its parameters again and again
def _design(
    n: int,
    sigma: float,
    fer: float,
    partition: str,
    list_size: int,
    longest_list: int,
    construction: str,
    rule: str,
    symbols: int,
) -> Lattice:
    dimension = partition_dimension(partition)
    levels = lattice_sets.count_levels(n, sigma, fer, dimension)
    line_levels = -(-levels // dimension)  # of Z/2Z; a level of the plane is half of one
    bounds = np.empty((2, line_levels, n))
    with progress.Task(f"designing a lattice of n={n}").running():
        for level in range(line_levels):
            bounds[:, level] = _level_bounds(n, sigma / 2**level, construction, rule, symbols)
    errors, entropy = bounds.reshape(2, line_levels * dimension, n // dimension)
    budget = fer - lattice_sets.bottom_error(n, sigma, line_levels, 1)
    if longest_list > 1:
        # Past 32 the fit is not trusted at face value. With this root, 256 paths hold FER 1e-5 at
        # n = 1024; see docs/lattices.md. A fixed list keeps the sets of 32.
        beyond = (longest_list / 32) ** (1 / 3) if longest_list > max(list_size, 32) else 1
        worth = min(longest_list, 32) * beyond
        sets = lattice_sets.list_sets(bounds[0], sigma, budget, worth).reshape(errors.shape)
        nested = np.logical_and.accumulate(sets[::-1])[::-1]
        return Lattice(nested, sigma, partition, list_size, longest_list)
    budget -= errors[levels:].sum()  # the half of a level that is left uncoded
    if rule == "capacity":
        sets = lattice_sets.capacity_sets(errors[:levels], entropy[:levels], budget)
    else:
        sets = lattice_sets.equal_error_sets(errors[:levels], budget)
    return Lattice(sets, sigma, partition)
