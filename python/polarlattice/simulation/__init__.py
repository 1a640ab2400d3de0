"""Error rates against SNR or VNR, by seeded simulation that can be resumed."""

from .baselines import Baseline
from .experiments import CodeExperiment, Experiment, LatticeExperiment
from .outage import outage_probability
from .packets import PacketExperiment
from .plots import draw_curve, draw_limits, save_plot
from .reading import read_curves
from .results import Counts, Curve, Point, load_curve
from .sweeps import sweep
from .tables import save_table

__all__ = [
    "Baseline",
    "CodeExperiment",
    "Counts",
    "Curve",
    "Experiment",
    "LatticeExperiment",
    "PacketExperiment",
    "Point",
    "draw_curve",
    "draw_limits",
    "load_curve",
    "outage_probability",
    "read_curves",
    "save_plot",
    "save_table",
    "sweep",
]
