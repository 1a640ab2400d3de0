import pickle

import numpy as np
from gnuradio import polarlattice as pl

random = np.random.default_rng(0)
code = pl.preset(1024, 2.0)
assert (code.n, code.k, code.rate, code.fer) == (1024, 2048, 2, 1e-3) and code.snr_db <= 13.3
assert (code.shaping, code.seed, code.roles.shape) == ("min-energy", 0, (code.levels, 1024))
assert code.list_size >= 8 and code.crc_bits and code.sigma < code.sigma_s
assert code in pl.presets(1024) and pickle.loads(pickle.dumps(code)) == code
assert pl.best_preset(14, 1024, 0.5) == code and pl.best_preset(-20) is None

data = random.integers(0, 256, (40, 256), np.uint8)
x = code.encode(data, 2, 1, np.empty((40, 1024), np.float32))
assert np.allclose(x, code.scale * (code.points(data) + code.shift))
y = x + random.normal(0, 10 ** (-15 / 20), x.shape)
for out in (
    code.decode(y, 15, None, 2, False),
    code.decode(y, noise_variance=np.full(y.shape, 10**-1.5)),
    code.decode_scaled(y, 1, code.mmse_gain(15)),
    code.with_lists(4, 1).decode(y, snr_db=15),
):
    received, ok = out
    assert isinstance(out, pl.Decoded) and ok.all() and (received == data).all()
decided, (received, ok) = code.nearest(y * code.mmse_gain(15))
assert ok.all() and (received == data).all() and np.allclose(decided, x)

own = pl.design(256, 1.5, 1e-3, shaping="min-energy", list_size=1, seed=3, shift=0.5)
own.save("own.json")
assert pl.load("own.json") == own and own.k == 384
assert own.decode(own.encode(bytes(range(48))), snr_db=20).ok is None
