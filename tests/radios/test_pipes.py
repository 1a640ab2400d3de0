"""Named pipes as IN and OUT: no wait as they open, and none that cannot be cancelled."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.polarlattice.radios.endpoints import Endpoint, open_sink, open_source
from gnuradio.polarlattice.radios.pieces import Pieces
from gnuradio.polarlattice.radios.streams import Operator, Source

SAMPLES = np.arange(300_000).astype(np.complex64)


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return str(tmp_path / "pipe")


@pytest.fixture
def cancel():
    """An event for the operator, which is set in the end so that no test can hang."""
    event = threading.Event()
    timer = threading.Timer(30, event.set)
    timer.start()
    yield event
    timer.cancel()


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_sink_may_open_before_its_reader(pipe, cancel, antennas):
    end, operator = Endpoint(pipe, antennas=antennas), Operator(print, cancel.is_set)
    sent = SAMPLES.reshape(antennas, -1).squeeze()
    with (
        ThreadPoolExecutor() as pool,
        open_sink(end, operator) as sink,
        open_source(end, operator) as source,
    ):
        writing, got = pool.submit(sink.write, sent), [source.read()]
        while sum(piece.size for piece in got) < sent.size and not cancel.is_set():
            got.append(source.read())
        writing.result()
    assert np.array_equal(np.concatenate(got, axis=-1), sent)


def test_a_lossy_sink_does_not_wait_for_a_reader(pipe, cancel):
    with open_sink(Endpoint(pipe), Operator(print, cancel.is_set), lossy=True) as sink:
        sink.write(SAMPLES[:7])
    assert sink.counts == {"dropped_samples": 7} and not cancel.is_set()


def test_a_write_to_a_stalled_pipe_can_be_cancelled(cancel):
    reader, writer = os.pipe()
    threading.Timer(0.2, cancel.set).start()
    with open_sink(Endpoint(f"/dev/fd/{writer}"), Operator(print, cancel.is_set)) as sink:
        sink.write(SAMPLES)
        sink.write(SAMPLES[:5])
    assert os.get_blocking(writer)
    os.close(writer)
    with open(reader, "rb") as file:
        got = np.frombuffer(file.read(), np.complex64)
    assert len(got) and np.array_equal(got, SAMPLES[: len(got)])
    assert sink.counts["dropped_samples"] == len(SAMPLES) + 5 - len(got)


class Scripted(Source):
    def __init__(self, sizes, **kind):
        super().__init__(None)
        self._sizes = iter(sizes)
        vars(self).update(kind)

    def read(self, timeout=0):
        if isinstance(size := next(self._sizes, None), Exception):
            raise size
        return None if size is None else SAMPLES[:size]


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ({"live": True}, [10, 5, 4]),  # what waits is joined, and a lone piece waits for no more
        ({"live": False}, [5, 5, 5, 0, 4]),
        ({"live": False, "is_file": True}, [10, 5, 4]),
    ],
)
def test_pieces_join_a_backlog_and_give_an_error_after_its_samples(kind, sizes):
    pieces = Pieces(Scripted([5, 5, 5, 0, 4, OSError("gone")], **kind), 10, lambda samples: None)
    assert [len(pieces.read(1)) for _ in sizes] == sizes
    with pytest.raises(OSError, match="gone"):
        pieces.read(1)
    pieces.close()
