import numpy as np
from gnuradio import polarlattice as pl

sim = pl.simulation
eva = pl.channel.Settings("EVA", sample_rate=5e6, doppler_hz=300)
packets = sim.PacketExperiment(pl.preset(1024, 1), pl.modem.Ofdm(), eva, packet_bytes=100)
curve = sim.sweep(packets, [0, 30], max_frames=4, checkpoint="eva.checkpoint.json", workers=1)
assert [point.fer for point in curve.points] == [1, 0]
uncoded = sim.sweep(sim.Baseline("uncoded", packets), [0], max_frames=4, workers=1)
sim.save_table([curve, uncoded], "both.csv")
low, high = sim.outage_probability(curve, [0, 30])
assert low > 0.9 and high < 0.01


class Repetition:
    def describe(self):
        return {"axis": "snr_db", "label": "3 × repetition", "rate": 1 / 6, "batch_frames": 100}

    def run(self, level_db, frames, rng):
        bits = rng.integers(0, 2, (frames, 1, 200))
        noise = rng.standard_normal((frames, 3, 200)) * np.sqrt(0.5 * 10 ** (-level_db / 10))
        wrong = ((1 - 2 * bits + noise).sum(axis=1) < 0) != bits[:, 0]
        return sim.Counts(frames, int(wrong.any(axis=1).sum()), wrong.size, int(wrong.sum()))


sim.save_plot(sim.sweep(Repetition(), [-2, 0], errors=50), "repetition.svg", x="ebn0", y="ber")
