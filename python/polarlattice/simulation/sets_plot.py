"""Draw a code's frozen, data and shaping sets."""

import numpy as np

from ..codes.shaped import ShapedCode
from ..figures import save_figure
from ..storage import PathLike

_COLOURS = {"frozen": "#c8ced6", "data": "#1f6fb2", "shaping": "#f0a030"}
_MOST_COLUMNS = 1024


def plot_sets(code: ShapedCode, path: PathLike) -> None:
    """One band a level, by bit index; where indices share a column their colours mix."""
    from matplotlib.colors import to_rgb
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    palette = np.array([to_rgb(colour) for colour in _COLOURS.values()], np.float32)
    bands = palette[code.roles].reshape(code.levels, min(code.n, _MOST_COLUMNS), -1, 3).mean(axis=2)
    figure = Figure(figsize=(10, 1.8 + 0.45 * code.levels), dpi=120, layout="constrained")
    axes = figure.subplots()
    edges = np.linspace(0, code.n, bands.shape[1] + 1), np.arange(code.levels + 1) + 0.5
    # Not an image, which would stay pixels in a PDF.
    mesh = axes.pcolormesh(*edges, bands[..., 0], color=bands.reshape(-1, 3), linewidth=0.3)
    mesh.set_array(None)
    axes.hlines(np.arange(1.5, code.levels), 0, code.n, color="white", linewidth=3)
    axes.set(xlabel="bit index", ylabel="level", yticks=range(1, code.levels + 1))
    axes.set_title(f"n = {code.n}, rate {code.rate:.4g}, code {code.fingerprint}")
    handles = [Patch(color=colour, label=name) for name, colour in _COLOURS.items()]
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save_figure(figure, path)
