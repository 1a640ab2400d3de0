"""The runtime that the command and the block drive, with the real modem."""

import dataclasses
import time

import numpy as np
import pytest
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.cli.link_status import status_line
from gnuradio.polarlattice.link import frames
from gnuradio.polarlattice.link.settings import LinkSettings
from gnuradio.polarlattice.link.station import Station

SETTINGS = LinkSettings(1e6)
PADDING = np.zeros(2000, np.complex64)


def next_bursts(station):
    deadline = time.monotonic() + 60
    while not (bursts := station.speak(1)):
        assert time.monotonic() < deadline
    return bursts


def decoded(burst):
    [packet] = pl.modem.Receiver(waveform=pl.modem.Ofdm()).feed(np.concatenate([burst, PADDING]))
    return packet


def remade(packet, tilt_db, **options):
    waveform = pl.modem.Ofdm(tilt_db=tilt_db)
    transmitter = pl.modem.Transmitter(packet.code, waveform=waveform, **options)
    return np.pad(transmitter.burst(packet.payload, packet.sequence), (64, 128))


def ask_for(station, report):
    """As its peer would."""
    call = frames.unpack(decoded(next_bursts(station)[0]).payload)
    answer = frames.Frame(0, 77, call.source, 0, 0, False, frames.Ack(call.number, 1), report)
    transmitter = pl.modem.Transmitter(pl.preset(1024, 1), waveform=pl.modem.Ofdm())
    station.hear(np.concatenate([PADDING, transmitter.burst(frames.pack(answer)), PADDING]))


@pytest.mark.parametrize("fixed, asked, sent", [(None, 6.5, 6.5), (None, 0, 0), (2, 6.5, 2)])
def test_the_chosen_rate_and_tilt_reach_the_samples(fixed, asked, sent):
    station = Station(dataclasses.replace(SETTINGS, tilt_db=fixed))
    ask_for(station, frames.Report(rate_index=7, tilt_db=asked))
    station.send([bytes(9000)])
    packet = decoded(burst := next_bursts(station)[0])
    assert packet.code.rate == 2 and np.array_equal(burst, remade(packet, sent))
    assert not np.allclose(burst, remade(packet, 4), atol=0.01)


def test_short_frames_are_cut_no_harder_than_data():
    station = Station(SETTINGS, papr_db="auto")
    ask_for(station, frames.Report(rate_index=7))
    data = pl.modem.Transmitter(
        pl.preset(1024, 2), waveform=pl.modem.Ofdm(tilt_db=0), papr_db="auto"
    )
    packet = decoded(burst := next_bursts(station)[0])
    assert packet.code.rate == 0.25 and np.array_equal(
        burst, remade(packet, 0, papr_db=data.papr_db)
    )


def test_bursts_made_in_a_batch_are_whole_and_in_order():
    settings = LinkSettings(20e6, direction="tx", rate=1, fec="2/3")
    sender, receiver = Station(settings), Station(dataclasses.replace(settings, direction="rx"))
    sent = [np.random.default_rng(size).bytes(size) for size in range(1000, 1100)]
    assert sender.send(sent) == 100
    batches = []
    while not sender.has_sent_all:
        batches.append(next_bursts(sender))
    heard = [data for batch in batches for burst in batch for data in receiver.hear(burst)]
    assert heard + receiver.hear(None) == sent and len(batches[0]) > 1


@pytest.mark.parametrize(
    "far, words",
    [
        (None, "no samples arrived"),
        ({"waveform": pl.modem.Ofdm(fft=512)}, "--fft (here 256)"),
        ({"waveform": pl.modem.SingleCarrier()}, "energy (-1"),
        ({"link_id": 7}, "--link-id 7 is heard, and this end has 0"),
        ({"direction": "tx", "rate": 1}, "a one-way link is heard"),
    ],
)
def test_a_link_that_is_down_says_what_it_hears(far, words):
    near = Station(SETTINGS)
    if far:
        near.hear(
            np.concatenate([*next_bursts(Station(dataclasses.replace(SETTINGS, **far))), PADDING])
        )
    assert words in status_line(near.status() | {"undeliverable": 0}, near)
