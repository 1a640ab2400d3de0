from gnuradio import polarlattice as pl


class EveryOtherFrame:
    """An experiment of the user's own."""

    def describe(self):
        return pl.simulation.CodeExperiment(pl.preset(256, 1)).describe()

    def run(self, level_db, frames, rng):
        return pl.simulation.Counts(frames, frames // 2, 8 * frames, frames, 0)


code = pl.preset(n=256, rate=1)
curve = pl.simulation.sweep(code, [5.0, 5.5], errors=20, checkpoint="rate1.checkpoint.json")
for point in curve.points:
    low, high = point.fer_interval()
    assert low < point.fer < high and point.counts.frame_errors >= 20
curve.save_csv("rate1.csv")
curve.save("rate1.json")
assert pl.simulation.load_curve("rate1.json").points == curve.points
pl.simulation.save_plot([curve], "rate1.svg")
assert pl.simulation.sweep(EveryOtherFrame(), [0], errors=5, workers=1).points[0].fer == 0.5
