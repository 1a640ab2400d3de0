"""Algorithms 1 and 2 against a literal reading of the paper, and against the fast construction."""

import math

import numpy as np
import pytest
from gnuradio import polarlattice as pl
from gnuradio.polarlattice import theory
from gnuradio.polarlattice.construction import greedy, merging
from gnuradio.polarlattice.construction.channels import Channel, partition_channel

MERITS = {
    "bhattacharyya": lambda x: 2 * math.sqrt(x * (1 - x)),
    "entropy": lambda x: -x * math.log2(x) - (1 - x) * math.log2(1 - x),
}


def degrading_merge(pairs, size, b):
    pairs = sorted(pairs, key=lambda pair: pair[1])

    def merged(i):
        (p, x), (q, y) = pairs[i : i + 2]
        mean = (p * x + q * y) / (p + q)
        return p * (b(mean) - b(x)) - q * (b(y) - b(mean)), (p + q, mean)

    while len(pairs) > size:
        j = min(range(len(pairs) - 1), key=lambda i: merged(i)[0])
        pairs[j : j + 2] = [merged(j)[1]]
    return pairs


def printed_algorithm(root, m, size, merit):
    def bhattacharyya(pairs):
        return sum(p * MERITS["bhattacharyya"](x) for p, x in pairs)

    for i in range(2**m):
        channel, z = root, bhattacharyya(root)
        for bit in f"{i:0{m}b}":
            pairs = []
            for p, x in channel:
                for q, y in channel:
                    differ = x * (1 - y) + y * (1 - x)
                    if bit == "0":
                        pairs.append((p * q, differ))
                    else:
                        pairs.append((p * q * (1 - differ), x * y / (1 - differ)))
                        pairs.append((p * q * differ, min(x * (1 - y), y * (1 - x)) / differ))
            z = min(bhattacharyya(pairs), 2 * z - z * z) if bit == "0" else z * z
            channel = degrading_merge(pairs, size, MERITS[merit])
        yield min(sum(p * x for p, x in channel), z), z


@pytest.mark.parametrize("merit", MERITS)
def test_one_walk_gives_what_the_printed_algorithms_give(merit):
    root = greedy.quantise(partition_channel(0.25), 5)
    error, z = np.transpose(list(printed_algorithm(list(zip(*root)), 4, 5, merit)))
    bounds = greedy.bit_channels(root, 16, 5, merit)
    assert bounds.error == pytest.approx(error, rel=1e-6, abs=0)
    assert bounds.bhattacharyya == pytest.approx(z, rel=1e-6, abs=0)


def test_an_erasure_channel_polarises_exactly():
    erasures = np.array([0.3])
    for _ in range(5):
        erasures = np.stack([2 * erasures - erasures**2, erasures**2], axis=1).reshape(-1)
    bounds = greedy.bit_channels(Channel(np.array([0.7, 0.3]), np.array([0, 0.5])), 32, 2)
    assert np.allclose(bounds, [erasures / 2, erasures, erasures], rtol=1e-9, atol=0)


@pytest.mark.parametrize("sigma", [0.338, 0.169])
def test_it_agrees_with_the_fast_construction(sigma):
    channel = partition_channel(sigma)
    slow, fast = greedy.bit_channels(channel, 64), merging.bit_channels(channel, 64)
    telling = fast.error > 1e-9
    assert slow.error[telling] == pytest.approx(fast.error[telling], rel=0.05)
    assert 0 < theory.partition_capacity(sigma) - (1 - slow.entropy.mean()) < 3e-4


@pytest.mark.parametrize("rule", ["equal-error", "capacity"])
def test_every_construction_designs_the_same_lattice_to_a_row_or_two(rule):
    usual = pl.design_lattice(128, 0.338, 1e-4, rule=rule)
    for construction in ("fast", "greedy"):
        other = pl.design_lattice(
            128, 0.338, 1e-4, construction=construction, rule=rule, symbols=32
        )
        assert (other.unfrozen != usual.unfrozen).sum() <= 2


def test_a_malformed_channel_is_refused():
    for mass, crossover in ([1], [0.7]), ([1], [math.nan]), ([1, 1], [0.1]), ([0], [0.1]):
        with pytest.raises(ValueError, match="a channel needs"):
            greedy.bit_channels(Channel(mass, crossover), 4)
