import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.construction import channels, greedy, merging

random = np.random.default_rng(0)
lattice = pl.design_lattice(256, 0.338, 1e-5, "Z", 1, construction="decoder", rule="equal-error")
z = random.integers(-100, 100, (2, lattice.n))
a, b = lattice.point(z)
found = lattice.decode(3 * a - b + random.normal(0, 0.3, lattice.n), 0.3, 1)
assert lattice.contains(found) and (lattice.coordinates(found) == 3 * z[0] - z[1]).all()
assert lattice.error_bound(0.338) <= 1e-5 and 2 < lattice.vnr_db() < 4
assert pl.Lattice(lattice.unfrozen, 0.338, "Z", 1).fingerprint == lattice.fingerprint
assert pl.barnes_wall(16, 1).generator().shape == (16, 16)

code = pl.design(n=256, rate=1.5)
mine, yours = random.integers(0, 256, (2, 5, code.k // 8), np.uint8)
air = code.encode(mine) + code.encode(yours) + random.normal(0, 0.1, (5, code.n))
total = pl.decode_sum(code, air, 20)
assert pl.lattice_of(code).contains(total).all()
assert (pl.other_data(code, total, mine).data == yours).all()

assert round(pl.theory.partition_capacity(0.338, 1, 1), 4) == 0.5145
assert round(pl.theory.shannon_snr_db(2), 2) == 11.76
assert round(pl.theory.lattice_limit_db(1024, 1e-5), 2) == 0.79
channel = channels.partition_channel(0.338)
for bounds in greedy.bit_channels(channel, 64, symbols=32), merging.bit_channels(channel, 64):
    assert bounds.error[-2] < bounds.bhattacharyya[-2]
    assert abs(1 - bounds.entropy.mean() - 0.5145) < 0.01
