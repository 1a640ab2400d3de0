"""The lattice encoder, decoder and relay in flowgraphs."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import polarlattice as pl

LETTERS = {"float": "f", "complex": "c", "int": "i", "byte": "b"}
TYPES = {"float": np.float32, "complex": np.complex64}


def source(kind, values):
    return getattr(blocks, f"vector_source_{LETTERS[kind]}")(np.ravel(values).tolist())


def sink(kind):
    return getattr(blocks, f"vector_sink_{LETTERS[kind]}")()


def noise(kind, deviation, dimensions):
    values = np.random.default_rng(5).normal(0, deviation, dimensions).astype(np.float32)
    return source(kind, values.view(TYPES[kind]))


@pytest.mark.parametrize(("kind", "partition"), [("float", "Z"), ("complex", "Z2")])
def test_coordinates_and_points_come_through_noise(run_flowgraph, kind, partition):
    lattice = pl.design_lattice(64, 0.338, 1e-6, partition)
    z = np.random.default_rng(1).integers(-50, 50, (101, 64))
    top, channel = gr.top_block(), getattr(blocks, f"add_{LETTERS[kind] * 2}")()
    coordinates, points = sink("int"), sink(kind)
    top.connect(source("int", z), pl.lattice_encoder(lattice, kind), channel)
    top.connect(noise(kind, 0.338, z.size), (channel, 1))
    top.connect(channel, pl.lattice_decoder(lattice, kind), coordinates)
    top.connect(channel, pl.lattice_decoder(lattice, kind, output="points"), points)
    run_flowgraph(top)
    assert coordinates.data() == z.ravel().tolist()
    assert np.array_equal(np.array(points.data(), TYPES[kind]).view("f4"), lattice.point(z).ravel())
    assert len(points.tags()) == len(z)


def test_huge_values_and_nan_spoil_only_their_own_frame(run_flowgraph, caplog):
    lattice = pl.barnes_wall(16)
    z = np.random.default_rng(2).integers(-5, 5, (5, 16))
    z[1] = 2**31 - 1
    spoil = np.zeros(z.shape)
    spoil[3, :2] = np.nan, np.inf
    top, channel, output = gr.top_block(), blocks.add_ff(), sink("int")
    encoder, decoder = pl.lattice_encoder(lattice), pl.lattice_decoder(lattice)
    top.connect(source("int", z), encoder, channel, decoder, output)
    top.connect(source("float", spoil), (channel, 1))
    run_flowgraph(top)
    assert np.array_equal(np.reshape(output.data(), z.shape)[::2], z[::2])
    assert (encoder.inexact_frames, decoder.spoilt_frames) == (1, 2)
    assert "2^24" in caplog.text and "not numbers" in caplog.text


@pytest.mark.parametrize("kind", TYPES)
def test_each_end_gets_the_others_data_through_the_relay(run_flowgraph, kind):
    code = pl.design(256, 2, fer=0.01)
    snr_db, pair = code.snr_db + 1.5, LETTERS[kind] * 2
    data = np.random.default_rng(3).integers(0, 256, (2, 70 * code.k // 8))
    top, air = gr.top_block(), getattr(blocks, f"add_{pair}")()
    relay, heard = pl.lattice_relay(code, snr_db, kind), [sink("byte"), sink("byte")]
    deviation = 10 ** (-snr_db / 20) / (2**0.5 if kind == "complex" else 1)
    top.connect(noise(kind, deviation, 70 * code.n), (air, 2))
    top.connect(air, relay)
    for end in (0, 1):
        encoder, less = pl.encoder(code, kind), getattr(blocks, f"sub_{pair}")()
        top.connect(source("byte", data[end]), encoder, (air, end))
        top.connect(encoder, (less, 1))
        top.connect(relay, less, pl.decoder(code, kind), heard[end])
    run_flowgraph(top)
    assert [end.data() for end in heard] == data[::-1].tolist()


def test_wrong_parameters_are_refused_at_once():
    with pytest.raises(TypeError, match="design_lattice"):
        pl.lattice_encoder(1024)
    with pytest.raises(ValueError, match="coordinates"):
        pl.lattice_decoder(pl.barnes_wall(16), output="bytes")
    with pytest.raises(ValueError, match="snr_db"):
        pl.lattice_relay(pl.design(256, 2, fer=0.01), float("nan"))
