"""Shaped codes as users meet them: error rates, power, verdicts and bad input."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
import twins
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.construction.sets import FROZEN
from gnuradio.polarlattice.theory import discrete_gaussian

KINDS = ["sc", "list", "gaussian"]


def small(kind, rate=2):
    if kind == "list":
        return pl.preset(256, rate)
    return pl.design(256, rate, shaping="gaussian" if kind == "gaussian" else "min-energy")


@pytest.mark.parametrize(
    ("rate", "snr_db"), [(0.25, -0.2), (0.5, 3.2), (1, 7.65), (2, 14.2), (3, 20.3)]
)
def test_sc_designs_reach_their_targets(rate, snr_db):
    code = pl.design(1024, rate)
    assert (code.k, code.fer) == (1024 * rate, 1e-3)
    assert code.snr_db <= snr_db
    assert twins.frame_errors(code, code.snr_db, 12000) <= 22  # 12 and three deviations


@pytest.mark.parametrize(
    "request_",
    [
        {"n": 16, "rate": 0.5},
        {"n": 16, "rate": 6},
        {"n": 64, "rate": 1.3},
        {"n": 128, "rate": 0.75, "shift": 0},
        {"n": 512, "snr_db": -5},
        {"n": 256, "snr_db": 11},
        {"n": 256, "snr_db": 40},
        {"n": 256, "rate": 1.5, "shaping": "gaussian"},
        {"n": 256, "rate": 0.5, "shaping": "gaussian", "shift": 0},
        {"n": 64, "rate": 1, "list_size": 4},
        {"n": 64, "snr_db": 12, "list_size": 2},
    ],
    ids=str,
)
def test_any_design_meets_its_own_fer_and_not_by_miles(request_):
    code = pl.design(fer=0.02, **request_)
    assert code.snr_db <= request_.get("snr_db", 99)
    assert 25 < twins.frame_errors(code, code.snr_db, 5000) < 125
    assert twins.frame_errors(code, code.snr_db + 3, 500) <= 1


@pytest.mark.parametrize("code", [(1024, 0.25), (1024, 1), (1024, 2), (4096, 6)], ids=str)
def test_power_is_one_whatever_the_payload(code):
    code = pl.design(*code)
    x = code.encode(twins.payloads(code, 2**19 // code.n))
    assert np.mean(x**2) == pytest.approx(1, abs=0.01)
    assert abs(x.mean()) < 0.02
    for pattern in (b"\0", b"\xff", b"\x55", b"hello, world", bytes(range(256))):
        data = np.resize(np.frombuffer(pattern, np.uint8), code.k // 8)
        assert np.mean(code.encode(data) ** 2) == pytest.approx(1, abs=0.15)


def test_an_unshifted_constellation_has_no_dc():
    code = pl.design(1024, 0.25, shift=0)
    assert abs(code.encode(twins.payloads(code, 300)).mean()) < 0.02


def test_mmse_gain_is_the_papers():
    assert pl.design(1024, 2).mmse_gain(10) == pytest.approx(10 / 11, abs=0.003)
    assert pl.design(1024, 2).mmse_gain(float("inf")) == 1


def test_lists_gain_and_the_crc_tells_the_truth():
    code = pl.preset(1024, 2)
    data = twins.payloads(code, 320)
    y = twins.add_noise(code.encode(data), 12.8)
    errors = []
    for size in (1, 2, 8, 32):
        out = code.with_lists(size).decode(y, 12.8)
        assert (out.ok == (out.data == data).all(axis=1)).all()
        errors.append((~out.ok).sum())
    assert errors[0] > errors[1] > errors[2] > errors[3]
    assert pl.design(1024, 2).decode(y).ok is None


def test_list_shaping_saves_power_unknown_to_the_receiver():
    code = pl.preset(1024, 2)
    data = twins.payloads(code, 100)
    listed, plain = code.encode(data), code.with_lists(shaper=1).encode(data)
    assert 0.1 < 10 * np.log10(np.mean(plain**2) / np.mean(listed**2)) < 0.3
    assert (code.decode(plain).data == data).all()
    assert code.with_lists(32, 1).fingerprint == code.fingerprint


@pytest.mark.parametrize("shift", [0, 0.5])
def test_gaussian_amplitudes_follow_the_discrete_gaussian(shift):
    code = pl.design(4096, 2, shaping="gaussian", shift=shift)
    points = code.points(twins.payloads(code, 50)) + shift
    amplitudes, weights = discrete_gaussian(code.sigma_s, shift)
    seen = np.array([np.mean(points == amplitude) for amplitude in amplitudes])
    assert np.abs(seen - weights).sum() / 2 < 0.02


def test_gaussian_codewords_share_a_coset_that_is_not_the_lattice():
    code = small("gaussian")
    frozen = twins.digits(code.points(twins.payloads(code, 9)), code.levels)[
        :, code.roles == FROZEN
    ]
    assert (frozen == frozen[0]).all()
    assert 0.3 < frozen.mean() < 0.7


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_does_not_depend_on_its_batch_or_thread(kind):
    code = small(kind)
    data = twins.payloads(code, 99)
    x = code.encode(data)
    y = twins.add_noise(x, code.snr_db - 1.3)
    whole = code.decode(y).data
    assert 0 < (whole != data).any(axis=1).sum() < 99
    assert (code.encode(data, threads=3) == x).all()
    assert (code.decode(y, threads=3).data == whole).all()
    for start, stop in ((0, 0), (0, 1), (1, 4), (4, 13), (13, 46), (46, 99)):
        assert (code.encode(data[start:stop]) == x[start:stop]).all()
        assert (code.decode(y[start:stop]).data == whole[start:stop]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_wild_samples_spoil_only_their_own_frame(kind):
    code = small(kind)
    data = twins.payloads(code, 40)
    y = code.encode(data).astype(np.float64)
    y[:5] = np.array([np.nan, np.inf, -1e38, 1e300, 0])[:, None]
    for out in (code.decode(y, 30), code.decode(y, noise_variance=1e-3), code.nearest(y)[1]):
        assert (out.data[5:] == data[5:]).all()
        assert out.ok is None or out.ok.tolist() == [False] * 5 + [True] * 35


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stated", [10, np.inf])
def test_a_variance_for_each_sample_rides_out_deep_fades_and_erasures(kind, stated):
    code, random = small(kind, 0.5), np.random.default_rng(3)
    data = twins.payloads(code, 100)
    faded = random.random((100, code.n)) < 0.1
    y = code.encode(data) + np.sqrt(np.where(faded, 10, 0.1)) * random.standard_normal(faded.shape)
    weighed = code.decode(y, noise_variance=np.where(faded, stated, 0.1))
    assert (weighed.data != data).any(axis=1).sum() <= 1
    assert (code.decode(y).data != data).any(axis=1).sum() > 30


def test_weighed_samples_decode_as_the_papers_formulas_do_sample_by_sample():
    code, random = small("sc"), np.random.default_rng(4)
    data = twins.payloads(code, 400)
    variance = random.choice([0.3, 0.01], (400, code.n), p=[0.03, 0.97])
    y = code.encode(data) + np.sqrt(variance) * random.standard_normal(variance.shape)
    alpha = 1 / (1 + variance / (code.sigma_s * code.scale) ** 2)
    sigma = np.sqrt(alpha * variance)[..., None] / code.scale
    twin = twins.multistage(
        alpha * y / code.scale - code.shift,
        code.roles != FROZEN,
        lambda offset, level: twins.partition_llr(offset, sigma / 2**level),
    )
    expected = ((twin - code.points(data)) % 2**code.levels).any(axis=1).sum()
    wrong = (code.decode(y, noise_variance=variance).data != data).any(axis=1).sum()
    assert expected > 30
    assert wrong == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_nearest_gives_back_the_samples_sent(kind):
    code = small(kind)
    x = code.encode(twins.payloads(code, 40))
    snr_db = code.snr_db + 1
    assert code.nearest(code.mmse_gain(snr_db) * twins.add_noise(x, snr_db))[0] == pytest.approx(x)


def test_frames_too_long_for_lanes_make_the_round_trip():
    short = pl.preset(256, 2)
    roles = np.repeat(short.roles, 512, axis=1)
    code = dataclasses.replace(short, roles=roles, crc_bits=32, list_size=2, shaper_list_size=1)
    data = twins.payloads(code, 2)
    y = twins.add_noise(code.encode(data), 24)
    assert (code.decode(y, 24).data == data).all()
    assert (code.decode(y, 24, adaptive=False).data == data).all()


def test_a_code_is_an_immutable_value():
    code = small("list")
    code.warm_up()
    assert pickle.loads(pickle.dumps(code)) == code
    assert len({code, code.with_lists(shaper=8), code.with_lists(8), code.with_lists(4)}) == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        code.scale = 2
    with pytest.raises(ValueError, match="read-only"):
        code.roles[0, 0] = 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c.encode(np.zeros((2, 63), np.uint8)), r"\(frames, 64\)"),
        (lambda c: c.encode(np.full(64, 256)), "outside 0 to 255"),
        (lambda c: c.encode(np.zeros(64)), "float64"),
        (lambda c: c.encode(b"short"), "not whole frames of 64"),
        (lambda c: c.encode(bytes(64), out=np.zeros((1, 255), "f")), "out is not"),
        (lambda c: c.decode(np.zeros((2, 255))), r"\(frames, 256\)"),
        (lambda c: c.decode(np.zeros(256, complex)), "complex"),
        (lambda c: c.decode(np.zeros(256), float("nan")), "snr_db"),
        (lambda c: c.decode(np.zeros(256), 10, 0.1), "one of them"),
        (lambda c: c.decode(np.zeros(256), noise_variance=-1), "negative"),
        (lambda c: c.decode(np.zeros(256), noise_variance=np.ones(5)), "has shape"),
        (lambda c: c.decode(np.zeros(256), threads=0), "threads"),
        (lambda c: c.with_lists(2000), "1 to 1024"),
    ],
)
def test_bad_input_is_refused_by_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(small("sc"))


WARMED = """
import gc, numba, numpy as np
from gnuradio import polarlattice as pl

def compiled():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
    return sum(len(k.signatures) for k in kernels)

pl.preset(256, 0.25).warm_up()  # BPSK, which shapes nothing
before = compiled()
code = pl.preset(256, 2)
for code in (code, code.with_lists(1, 1), code.with_lists(40, 40)):
    for frames in (1, 40):
        y = code.encode(bytes(frames * code.k // 8))
        y += 0.25 * np.random.default_rng(0).standard_normal(y.shape, "f")
        y.flags.writeable = frames == 1
        code.decode(y), code.decode(y, noise_variance=0.06), code.nearest(y), code.nearest(y, 0.06)
print(before, compiled())
"""


def test_after_warm_up_no_call_compiles_or_loads_a_kernel():
    done = subprocess.run([sys.executable, "-c", WARMED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before, after = map(int, done.stdout.split())
    assert 0 < before == after
