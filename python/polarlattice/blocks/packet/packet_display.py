"""A Qt panel of what `packet_rx` reports."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
import pmt

from PyQt5 import QtCore, QtWidgets  # isort: skip  # first, so that pyqtgraph takes GNU Radio's Qt
import pyqtgraph

from ... import checks
from ..base import Block
from ..pdus import Pmt

_RESET = pmt.intern("reset")
_REDRAW_MILLISECONDS = 100
_SILENCE_DBFS = -150
_LEAST_HEIGHT = 380
_SYMBOL_LIMIT = 2.5
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # an antenna each
_SNR_CURVES = {"snr_db": ("Combined", "k")} | {
    f"antenna_{number}_snr_db": (f"Antenna {number}", colour)
    for number, colour in enumerate(_COLOURS, 1)
}


class packet_display(Block):
    """Shows the ports "stats", "symbols" and "channel" of a `packet_rx` in the Qt `widget`.

    SNR and PER are drawn for the last `seconds`. The button sends a message on "reset", for the
    receiver's port of that name. `sample_rate` and `sps` turn the CFO into hertz.
    """

    def __init__(self, sample_rate: float, sps: int = 2, seconds: float = 60) -> None:
        super().__init__("packet_display", None, None)
        self.sample_rate = checks.positive("sample_rate", sample_rate)
        self.sps = checks.whole("sps", sps, 1, 64)
        self.seconds = checks.real("seconds", seconds, 1, 86400)
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("packet_display needs a QApplication; set Generate Options to QT GUI")
        # The scheduler's thread only stores what comes, and Qt's thread draws it.
        self.history: deque[tuple[float, dict[str, Any]]] = deque()
        self.vectors: dict[str, np.ndarray] = {}
        self.on_message("stats", self._take_stats)
        self.on_message("symbols", lambda pdu: self._take_vector("symbols", pdu))
        self.on_message("channel", lambda pdu: self._take_vector("channel", pdu))
        self.message_port_register_out(_RESET)
        self.widget = _Panel(self)

    @property
    def stats(self) -> dict[str, Any]:
        """The latest report."""
        return next((stats for _, stats in reversed(self.history.copy())), {})

    def reset(self) -> None:
        self.message_port_pub(_RESET, pmt.PMT_T)
        self.history, self.vectors = deque(), {}

    def _take_stats(self, message: Pmt) -> None:
        stats = pmt.to_python(pmt.cdr(message)) if pmt.is_pair(message) else None
        if not (isinstance(stats, dict) and "diagnosis" in stats):
            self.warn("ignored a message on stats; connect Packet RX's port of that name")
            return
        history, now = self.history, time.monotonic()
        history.append((now, stats))
        while history[0][0] < now - self.seconds:
            history.popleft()

    def _take_vector(self, port: str, pdu: Pmt) -> None:
        is_right = pmt.is_c32vector if port == "symbols" else pmt.is_f32vector
        if pmt.is_pair(pdu) and is_right(pmt.cdr(pdu)):
            self.vectors[port] = pmt.to_python(pmt.cdr(pdu))
        else:
            self.warn("ignored a message on %s; connect Packet RX's port of that name", port)

    def text(self) -> str:
        if not (stats := self.stats):
            return "No samples yet\n"
        counts = "{good} good, {damaged} damaged, {missed} missing".format(**stats)
        if stats.get("peak_dbfs", -math.inf) > _SILENCE_DBFS:
            counts += f"; input peak {stats['peak_dbfs']:.0f} dBFS"
        if "rate" not in stats:
            return f"Packets: {counts}\nLatest: {stats['diagnosis'].replace('_', ' ')}"
        symbol_rate = self.sample_rate / (1 if stats["waveform"] == "ofdm" else self.sps)
        enough = f" (enough for rate {best:g})" if (best := stats.get("supported_rate")) else ""
        return (
            f"Packets: {counts}\nLatest: rate {stats['rate']:g}, SNR {stats['snr_db']:.1f} dB"
            f"{enough}, CFO {round(stats['cfo_cycles_per_symbol'] * symbol_rate, -1) + 0:+.0f} Hz, "
            f"clock {round(stats['clock_offset_ppm']):+d} ppm"
        )


def _plot(title: str, across: str, up: str) -> Any:
    plot = pyqtgraph.PlotWidget(background="w")
    plot.setTitle(title, color="k")
    for side, label in ("bottom", across), ("left", up):
        plot.getAxis(side).setTextPen("k")
        plot.getAxis(side).enableAutoSIPrefix(False)
        plot.setLabel(side, label, color="k")
    plot.showGrid(True, True, 0.2)
    return plot


def _line(plot: Any, colour: str, name: str | None = None) -> Any:
    # Without antialiasing, pyqtgraph 0.13.1 raises on a wide line of one point.
    pen = pyqtgraph.mkPen(colour, width=2)
    return plot.plot(pen=pen, name=name, connect="finite", antialias=True)


class _Panel(QtWidgets.QWidget):
    def __init__(self, block: packet_display) -> None:
        super().__init__()
        self._block = block
        self.label, self.button = QtWidgets.QLabel(), QtWidgets.QPushButton("Reset")
        self.button.clicked.connect(lambda: block.reset())
        self.constellation = _plot("Equalised symbols", "I", "Q")
        self.constellation.setAspectLocked()
        limits = -_SYMBOL_LIMIT, _SYMBOL_LIMIT
        self.constellation.setRange(xRange=limits, yRange=limits)
        channel = _plot("Channel (OFDM only)", "Tone", "Gain (dB)")
        channel.setYRange(-30, 10)
        self._snr, per = _plot("SNR", "", "dB"), _plot("PER", "Time (s)", "%")
        self._snr.setLimits(minYRange=10)
        self._snr.getAxis("left").setTickSpacing(5, 1)
        self._legend = self._snr.addLegend((5, -5), labelTextColor="k", brush="w", verSpacing=-8)
        per.setLimits(yMin=-0.5, minYRange=10)
        for plot in self._snr, per:
            plot.setXRange(-block.seconds, 0)

        dots = pyqtgraph.ScatterPlotItem(pen=None, brush=_COLOURS[0], size=3)
        self.constellation.addItem(dots)
        self.curves = {"symbols": dots, "channel": _line(channel, _COLOURS[0])}
        self.curves["per"] = _line(per, _COLOURS[1])

        top, grid = QtWidgets.QHBoxLayout(), QtWidgets.QGridLayout(self)
        top.addWidget(self.label, 1)
        top.addWidget(self.button)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addLayout(top, 0, 0, 1, 3)
        grid.addWidget(self.constellation, 1, 0, 2, 1)
        grid.addWidget(channel, 1, 1, 2, 1)
        grid.addWidget(self._snr, 1, 2)
        grid.addWidget(per, 2, 2)
        self.setMinimumHeight(_LEAST_HEIGHT)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.draw)
        self._timer.start(_REDRAW_MILLISECONDS)

    def draw(self) -> None:
        block, nothing = self._block, np.zeros(0)
        self.label.setText(block.text())
        self.constellation.setFixedWidth(min(self.constellation.height(), self.width() // 3))
        symbols, gains = (block.vectors.get(port, nothing) for port in ("symbols", "channel"))
        self.curves["symbols"].setData(symbols.real, symbols.imag)
        self.curves["channel"].setData(np.arange(len(gains)) - len(gains) // 2, gains)
        history = block.history.copy()
        ages = np.array([at for at, _ in history]) - time.monotonic()
        for key in "per", *_SNR_CURVES:
            values = np.array([stats.get(key, math.nan) for _, stats in history], float)
            if np.isfinite(values).any():
                self._curve(key).setData(ages, values * (100 if key == "per" else 1))
            elif key in self.curves:
                self.curves[key].setData(nothing, nothing)

    def _curve(self, key: str) -> Any:
        if key not in self.curves:
            name, colour = _SNR_CURVES[key]
            self.curves[key] = _line(self._snr, colour, name)
            self._legend.setVisible(len(self._legend.items) > 1)
        return self.curves[key]
