"""Sample files, and a file's way into packets and back."""

import io
import json
import zlib

import numpy as np
import pytest
import sigmf
from gnuradio.polarlattice.link.transfer import HEADER, FileAssembler, FilePackets
from gnuradio.polarlattice.recordings import files as recordings
from gnuradio.polarlattice.recordings.files import open_recording, write_recording

SAMPLES = np.array([0.5 - 0.25j, -1 + 0.75j, 0.125j], np.complex64)


def read(path, warn=pytest.fail):
    return np.concatenate([np.zeros(0, np.complex64), *open_recording(path).chunks(warn)])


def sigmf_pair(folder, raw, fields, captures=(), encoding="utf-8"):
    metadata = {"global": {"core:author": "Zoë", **fields}, "captures": list(captures)}
    text = json.dumps(metadata, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    (folder / "été 1.2.sigmf-meta").write_bytes(text.encode(encoding))
    (folder / "été 1.2.sigmf-data").write_bytes(raw)
    return folder / "été 1.2.sigmf-data"


@pytest.mark.parametrize(("datatype", "step"), [("cf32", 0), ("ci16", 2**-15), ("ci8", 2**-7)])
def test_the_sigmf_package_reads_what_is_written(tmp_path, datatype, step):
    samples = np.append(SAMPLES, 1 + 1j)  # full scale must not wrap round
    with write_recording(tmp_path / "a.sigmf-data", datatype, 2e6, 915e6) as append:
        append(samples[:1])
        append(samples[1:])
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "a.sigmf-meta"))  # checks the SHA-512
    theirs.validate()
    assert theirs.get_captures()[0]["core:frequency"] == 915e6
    assert np.abs(theirs.read_samples() - samples).max() <= 1.5 * step
    assert np.array_equal(read(tmp_path / "a.sigmf-meta"), theirs.read_samples())
    assert open_recording(tmp_path / "a.sigmf-data").sample_rate == 2e6


@pytest.mark.parametrize(
    ("datatype", "component", "scale", "zero"),
    [
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("ci32_le", "<i4", 2**31, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_other_recorders_datatypes(tmp_path, datatype, component, scale, zero):
    raw = (SAMPLES.view(np.float32) * scale + zero).astype(component).tobytes()
    assert np.array_equal(read(sigmf_pair(tmp_path, raw, {"core:datatype": datatype})), SAMPLES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_metadata_as_editors_save_it(tmp_path, encoding):
    fields = {"core:datatype": "cf32_le"}
    assert np.array_equal(
        read(sigmf_pair(tmp_path, SAMPLES.tobytes(), fields, [], encoding)), SAMPLES
    )


def test_headers_and_trailers_in_another_file_are_skipped(tmp_path):
    fields = {"core:datatype": "cf32_le", "core:dataset": "b.dat", "core:trailing_bytes": 9}
    captures = [{"core:sample_start": at, "core:header_bytes": 3} for at in (0, 2)]
    raw = b"abc" + SAMPLES[:2].tobytes() + b"def" + SAMPLES[2:].tobytes() + bytes(9)
    (tmp_path / "b.dat").write_bytes(raw)
    assert np.array_equal(read(sigmf_pair(tmp_path, b"", fields, captures)), SAMPLES)


@pytest.mark.parametrize("chunk_samples", [1, 2, 100])
def test_a_recording_that_ends_mid_sample(tmp_path, monkeypatch, chunk_samples):
    monkeypatch.setattr(recordings, "CHUNK_SAMPLES", chunk_samples)
    (tmp_path / "cut.cf32").write_bytes(SAMPLES.tobytes()[:-3])
    warnings = []
    assert np.array_equal(read(tmp_path / "cut.cf32", warnings.append), SAMPLES[:2])
    assert len(warnings) == 1 and "last 5 bytes" in warnings[0]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core:datatype": "rf32_le"}, "needs complex samples"),
        ({"core:datatype": None}, "core:datatype is None"),
        ({"core:num_channels": 2}, "2 channels"),
        ({"core:sample_rate": "fast"}, "core:sample_rate is 'fast'"),
        ({"core:trailing_bytes": -1}, "core:trailing_bytes is -1"),
        ({"core:dataset": "../other"}, "same folder"),
    ],
)
def test_unusable_metadata_is_refused_by_its_cause(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        open_recording(sigmf_pair(tmp_path, b"", {"core:datatype": "ci8", **fields}))


def test_damaged_metadata_never_raises_anything_else(tmp_path):
    captures = [{"core:sample_start": 1, "core:header_bytes": 2}]
    data = sigmf_pair(tmp_path, bytes(24), {"core:datatype": "ci8"}, captures)
    meta, rng = data.with_suffix(".sigmf-meta"), np.random.default_rng(0)
    whole, refused = meta.read_bytes(), 0
    for _ in range(300):
        text = bytearray(whole)
        text[rng.integers(len(text))] = rng.choice(list(b'[]{}",:-9e\xff'))
        meta.write_bytes(text)
        try:
            assert len(read(data, lambda warning: None)) <= 12
        except ValueError:
            refused += 1
    assert 50 < refused < 300


@pytest.mark.parametrize("name", ["a.cf32", "a.sigmf-data"])
def test_a_failed_write_leaves_the_old_recording(tmp_path, name):
    with write_recording(tmp_path / name) as append:
        append(SAMPLES)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), write_recording(tmp_path / name) as append:
        append(SAMPLES[:1])
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_version_1_of_the_file_header():
    assert list(FilePackets(io.BytesIO(b"123456789"), 20)) == [
        bytes.fromhex("5046 01 cbf43926 00000009 00000000") + b"12345",
        bytes.fromhex("5046 01 cbf43926 00000009 00000005") + b"6789",
    ]


@pytest.mark.parametrize("seed", range(20))
def test_any_order_overlap_and_loss(seed):
    rng = np.random.default_rng(seed)
    data = rng.integers(1, 256, rng.integers(1, 300), np.uint8)
    packets = [
        p for size in rng.integers(16, 60, 2) for p in FilePackets(io.BytesIO(data), int(size))
    ]
    assembler, arrived = FileAssembler(io.BytesIO()), np.zeros(len(data), bool)
    for index in rng.integers(len(packets), size=rng.integers(1, 2 * len(packets))):
        assert assembler.add(packets[index])
        arrived[HEADER.unpack_from(packets[index])[-1] :][: len(packets[index]) - HEADER.size] = (
            True
        )
    edges = np.flatnonzero(np.diff(np.concatenate([[True], arrived, [True]])))
    assert assembler.gaps() == [tuple(pair) for pair in edges.reshape(-1, 2)]
    assert (assembler.received_bytes, assembler.intact()) == (arrived.sum(), arrived.all())
    assembler.write_to(output := io.BytesIO(), sparse=False)
    assert output.getvalue() == (data * arrived).tobytes()


def test_other_traffic_stays_out_of_the_file():
    assembler, crc = FileAssembler(io.BytesIO()), zlib.crc32(b"abcd")
    packets = [
        b"hello",
        HEADER.pack(b"PF", 2, crc, 4, 0) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 0) + b"ab",
        HEADER.pack(b"PF", 1, crc + 1, 4, 2) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 3) + b"XX",
        HEADER.pack(b"PF", 1, crc, 4, 2) + b"cX",
    ]
    assert [assembler.add(packet) for packet in packets] == [0, 0, 1, 0, 0, 1]
    assert (assembler.foreign_packets, assembler.newer_packets) == (3, 1)
    assert assembler.complete and not assembler.intact()
