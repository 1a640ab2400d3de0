"""The one-way link: its format, and its two ends on a simulated clock."""

import itertools
import random
from pathlib import Path

import pytest
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.link.end import Burst
from gnuradio.polarlattice.link.frames import Fragment
from gnuradio.polarlattice.link.one_way import frames
from gnuradio.polarlattice.link.one_way.receiver import OneWayReceiver
from gnuradio.polarlattice.link.one_way.sender import BLOCK_SECONDS
from gnuradio.polarlattice.link.settings import LinkSettings
from simulated_air import Air, numbers_of, packet_of

ROOT = Path(__file__).resolve().parents[2]


def one_way(fec=None, rate=2, **channel):
    air = Air(**channel).start("a", direction="tx", rate=rate, fec=fec)
    return air.start("b", direction="rx")


def receiver():
    return OneWayReceiver(LinkSettings(1e6, direction="rx"))


def hear(end, bursts):
    """As from a recording, in no time."""
    heard = [data for burst in bursts for data in end.receive(packet_of(burst), 0.0)]
    return heard + end.release(0.0, ended=True)


def recorded(fec, count, size=1316, seed=0):
    air = Air(seed).start("a", direction="tx", rate=2, fec=fec, backpressure=True)
    numbers = [air.run(0.001).send("a", size) for _ in range(count)]
    return numbers, air.run(2).bursts["a"]


def test_version_1_is_pinned_and_is_the_manuals_example():
    lines = (ROOT / "tests" / "fixtures" / "one_way_frames_v1.hex").read_text().splitlines()
    hello, bang, parity = (bytes.fromhex(" ".join(lines[at : at + 4])) for at in (0, 4, 8))
    shares = [
        frames.pack_share(number, (Fragment(0, len(data), 0, data),))
        for number, data in ((1000, b"Hello"), (1001, b"!"))
    ]
    made = [
        frames.pack(frames.Frame(7, 0xA1A2A3A4, 258, at, 2 * (at == 2), 1, share))
        for at, share in enumerate(shares + frames.parity_of(shares, 1))
    ]
    assert made == [hello, bang, parity]
    for pair in itertools.combinations(made, 2):
        end = OneWayReceiver(LinkSettings(1e6, link_id=7, direction="rx"))
        bursts = [Burst(payload, pl.preset(1024, 2), 0, 0, 0) for payload in pair]
        assert hear(end, bursts) == [b"Hello", b"!"]
    manual = (ROOT / "docs" / "link-format.md").read_text()
    assert all(line in manual for line in lines[:4])


def test_parity_is_the_polynomial_that_the_manual_defines():
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] << 1 ^ (0x11D if powers[-1] & 0x80 else 0))
    points = [0, *powers]

    def value_at(x, values):  # Lagrange's formula in GF(256)
        total = 0
        for point, value in zip(points, values):
            others = [other for other in points[: len(values)] if other != point]
            log = sum(powers.index(x ^ other) - powers.index(point ^ other) for other in others)
            total ^= value and powers[(powers.index(value) + log) % 255]
        return total

    shares = [random.Random(seed).randbytes(6) for seed in range(8)]
    expected = [bytes(value_at(x, column) for column in zip(*shares)) for x in points[8:12]]
    assert frames.parity_of(shares, 4) == expected


@pytest.mark.parametrize("seed", range(12))
def test_datagrams_arrive_whole_once_and_in_order_or_are_counted_as_lost(seed):
    draw = random.Random(seed)
    fec, rate = draw.choice([None, "1/2", "8/10", "20/30"]), draw.choice([0.25, 2, 4])
    air = one_way(fec, rate, seed=seed, duplication=0.1, stragglers=0.05).run(0.05)
    air.loss = draw.uniform(0.05, 0.3)
    sizes = [4, 60, 1316, 1316, 9000]
    air.run(4, lambda: air.send("a", draw.choice(sizes)), draw.choice([0.003, 0.02, 0.07]))
    air.run(2).loss = 0
    sent, counts = air.run(9).nodes["a"].counts, air.nodes["b"].counts
    assert counts.delivered == len(numbers_of(air.delivered["b"])) > 10
    assert counts.delivered + counts.lost == sent.sent and counts.malformed == 0
    assert air.nodes["a"].has_sent_all and bool(counts.repaired) == bool(fec)


def test_any_k_of_a_blocks_n_bursts_give_all_of_it_and_one_fewer_loses_only_their_share():
    numbers, bursts = recorded("4/6", 40)
    before, block, after = bursts[:1], bursts[1:7], bursts[7:]
    assert [frames.unpack(burst.payload).position for burst in block] == list(range(6))
    for kept in itertools.combinations(block, 4):
        assert numbers_of(hear(receiver(), [*before, *kept, *after])) == numbers
    for kept in itertools.combinations(block, 3):
        heard = hear(end := receiver(), [*before, *kept, *after])
        missing = sum(burst not in kept for burst in block[:4])
        assert 0 < len(numbers) - len(numbers_of(heard)) == end.counts.lost <= 6 * missing


def test_video_with_key_frames_survives_what_it_would_not_without_the_erasure_code():
    def lost_share(fec):
        air, ticks = one_way(fec, loss=0.03), itertools.count()
        air.run(
            30, lambda: [air.send("a", 1316) for _ in range(2 if next(ticks) % 25 else 30)], 0.04
        )
        assert max(air.run(1).delays["b"]) < 0.6 and not air.nodes["a"].counts.dropped
        return 1 - len(air.delivered["b"]) / len(air.sent_at)

    assert lost_share("8/10") < 0.005 and lost_share(None) > 0.02


def test_a_lone_datagram_goes_at_once_and_its_block_is_closed_in_the_stated_time():
    air = one_way("8/10").run(1)
    air.send("a", 100)
    air.run(1).loss = 1
    air.send("a", 100)
    air.run(0.1).loss = 0
    prompt, repaired = air.run(1).delays["b"]
    assert prompt < 0.01 and BLOCK_SECONDS < repaired < BLOCK_SECONDS + 0.02


def test_what_waits_behind_a_gap_comes_out_when_the_sender_falls_silent():
    air = one_way("8/10").run(1)
    air.loss = 1
    air.send("a", 100)
    air.run(0.02).loss = 0
    second = air.send("a", 100)
    air.run(0.02).loss = 1
    assert not air.delivered["b"] and numbers_of(air.run(0.6).delivered["b"]) == [second]
    assert air.nodes["b"].connected and not air.run(3).nodes["b"].connected


@pytest.mark.parametrize("fec", [None, "4/6"])
def test_a_receiver_joins_at_any_burst_and_counts_no_loss_for_what_came_before(fec):
    numbers, bursts = recorded(fec, 60)
    for first in range(14):
        heard = numbers_of(hear(end := receiver(), bursts[first:]))
        assert heard == numbers[-len(heard) :] and len(heard) >= 60 - 4.3 * first
        assert end.counts.lost == 0


def test_a_restart_loses_nothing_and_a_stray_sender_takes_nothing_over():
    (_, first), (_, second) = recorded("4/6", 60), recorded(None, 5, size=40, seed=1)
    assert list(map(len, hear(receiver(), first + second))) == [1316] * 60 + [40] * 5
    mixed = [first[0], *itertools.chain(*zip(second, first[1:])), *first[1 + len(second) :]]
    assert list(map(len, hear(end := receiver(), mixed))) == [1316] * 60
    assert end.counts.foreign == len(second)
    assert len(hear(receiver(), first + second + first + second)) == 65


def test_each_kind_of_link_ignores_and_names_the_other():
    air = one_way("8/10").start("c").start("d", direction="rx", link_id=3)
    air.run(1, air.flood("a", "c")).run(1)
    status = {name: air.nodes[name].status() for name in "bcd"}
    assert (status["b"]["other_kind"], status["c"]["other_kind"]) == ("two-way", "one-way")
    assert status["d"]["other_link_id"] == 0 and not air.delivered["c"] + air.delivered["d"]
    assert len(numbers_of(air.delivered["b"])) == air.nodes["a"].counts.sent > 100


def test_no_mutation_of_a_frame_raises():
    draw, end = random.Random(0), receiver()
    for seed in range(150):
        for burst in recorded("3/5", 30, size=20, seed=seed)[1][:10]:
            payload = bytearray(burst.payload[: draw.choice([None, None, draw.randrange(3, 60)])])
            if draw.random() < 0.4:
                place = draw.randrange(2, min(len(payload), 32))
                payload[place] = draw.choice([0, 1, 2, 3, 4, 255, draw.randrange(256)])
            if draw.random() < 0.8:
                end.receive(packet_of(burst._replace(payload=bytes(payload))), seed)
    assert end.counts.malformed > 50 and end.counts.repaired and end.counts.unknown_version
