"""What a sweep counted, and the files that hold it."""

import csv
import io
import json
import math
from dataclasses import asdict, astuple, dataclass
from typing import Any

from ..storage import PathLike, atomic_write, read_text

FORMAT = "gr-polarlattice-sweep"
VERSION = 1
MAX_FILE_BYTES = 1 << 22
AXES = ("snr_db", "vnr_db")


@dataclass(frozen=True)
class Counts:
    """Frames sent and errors seen. A lattice carries no bits, so its bit counts stay zero."""

    frames: int = 0
    frame_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    undetected_errors: int = 0  # wrong frames that passed their CRC

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Point:
    """The counts at one SNR or VNR."""

    level_db: float
    counts: Counts

    @property
    def fer(self) -> float:
        return self.counts.frame_errors / self.counts.frames if self.counts.frames else math.nan

    @property
    def ber(self) -> float:
        return self.counts.bit_errors / self.counts.bits if self.counts.bits else math.nan

    def fer_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The two-sided Clopper-Pearson interval of the frame error rate.

        >>> [round(bound, 4) for bound in Point(10, Counts(1000, 10)).fer_interval()]
        [0.0048, 0.0183]
        """
        from scipy.special import betaincinv

        if not 0 < confidence < 1:
            raise ValueError(f"confidence={confidence} must lie between 0 and 1, such as 0.95")
        wrong = self.counts.frame_errors
        right = self.counts.frames - wrong
        tail = (1 - confidence) / 2
        low = betaincinv(wrong, right + 1, tail) if wrong else 0.0
        high = betaincinv(wrong + 1, right, 1 - tail) if right else 1.0
        return float(low), float(high)


@dataclass(frozen=True)
class Curve:
    """The points of one sweep, in rising order, with a description of what was simulated."""

    subject: dict[str, Any]
    seed: int
    points: tuple[Point, ...]

    @property
    def axis(self) -> str:
        """Either "snr_db" or "vnr_db"."""
        return str(self.subject["axis"])

    @property
    def of_packets(self) -> bool:
        return "packet_bytes" in self.subject

    def ebn0_db(self, snr_db: float) -> float:
        """Energy per payload bit over N0, which for packets counts all of a burst's overhead."""
        subject = self.subject
        if self.of_packets:
            symbols = subject["burst_samples"] * subject["noise_bandwidth"]
            return snr_db - 10 * math.log10(8 * subject["packet_bytes"] / symbols)
        if self.axis != "snr_db" or not subject.get("rate"):
            raise ValueError('Eb/N0 needs a curve against SNR whose subject has a "rate"')
        return snr_db - 10 * math.log10(2 * subject["rate"])

    def goodput(self, fer: float) -> float:
        """Payload delivered at this loss, in bit/s/Hz. Packets count overhead and roll-off."""
        subject = self.subject
        if self.of_packets:
            hertz_seconds = subject["burst_samples"] * subject["bandwidth"]
            return float((1 - fer) * 8 * subject["packet_bytes"] / hertz_seconds)
        if not subject.get("rate"):
            raise ValueError('goodput needs a curve whose subject has a "rate"')
        return float((1 - fer) * 2 * subject["rate"])

    def save(self, path: PathLike) -> None:
        """Write the JSON that `load_curve` reads."""
        document = {
            "format": FORMAT,
            "version": VERSION,
            "subject": self.subject,
            "seed": self.seed,
            "points": [{"level_db": p.level_db, **asdict(p.counts)} for p in self.points],
        }
        with atomic_write(path) as file:
            file.write(json.dumps(document, indent=1).encode() + b"\n")

    def save_csv(self, path: PathLike) -> None:
        """Write one row a point. Columns that do not apply are left empty."""
        write_csv(self.rows(), path, self._columns())

    def _columns(self) -> list[str]:
        unit, rate = ("packet", "per") if self.of_packets else ("frame", "fer")
        losses = [f"{unit}s", f"{unit}_errors", rate, f"{rate}_low", f"{rate}_high"]
        return [self.axis, *losses, "bits", "bit_errors", "ber", "undetected_errors"]

    def rows(self) -> list[dict[str, Any]]:
        """The cells of `save_csv`, with None for an empty one."""
        rows = []
        for point in self.points:
            counts = point.counts
            cells: list[Any] = [f"{point.level_db:.9g}", counts.frames, counts.frame_errors]
            cells += [point.fer, *point.fer_interval()]
            cells += [counts.bits, counts.bit_errors, point.ber] if counts.bits else [None] * 3
            cells.append(counts.undetected_errors if self.subject.get("crc_bits") else None)
            rows.append(dict(zip(self._columns(), cells, strict=True)))
        return rows


@dataclass(frozen=True)
class TabulatedCurve(Curve):
    """A curve from a table, which holds figures in place of the settings that gave them."""

    ebn0_shift_db: float | None = None
    efficiency: float | None = None  # the goodput with no loss
    outages: tuple[tuple[float, float], ...] = ()  # each SNR and its outage limit, on fading

    def ebn0_db(self, snr_db: float) -> float:
        if self.ebn0_shift_db is None:
            raise ValueError(f"{self.subject['file']} has no Eb/N0; plot it against SNR")
        return snr_db + self.ebn0_shift_db

    def goodput(self, fer: float) -> float:
        if self.efficiency is None:
            raise ValueError(f"{self.subject['file']} has no goodput; plot its error rate")
        return (1 - fer) * self.efficiency


def write_csv(rows: list[dict[str, Any]], path: PathLike, columns: list[str]) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, columns, lineterminator="\n")
    table.writeheader()
    for row in rows:
        table.writerow({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def read_point(entry: dict[str, Any]) -> Point:
    level_db = float(entry["level_db"])
    counts = Counts(*(entry[name] for name in asdict(Counts())))
    if not (
        math.isfinite(level_db)
        and all(type(count) is int and 0 <= count < 1 << 80 for count in astuple(counts))
        and counts.undetected_errors <= counts.frame_errors <= counts.frames
        and counts.bit_errors <= counts.bits
    ):
        raise ValueError(f"the counts at {level_db} dB are impossible")
    return Point(level_db, counts)


def load_curve(path: PathLike) -> Curve:
    """Read a saved curve, or the checkpoint of a sweep."""
    text = read_text(path, MAX_FILE_BYTES)
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'its "format" is not "{FORMAT}"')
        if document["version"] != VERSION:
            raise ValueError(
                f"it has version {document['version']!r} and this release reads {VERSION}; "
                "upgrade gr-polarlattice"
            )
        if document["subject"]["axis"] not in AXES:
            raise ValueError(f"its axis is not one of {AXES}")
        points = sorted(map(read_point, document["points"]), key=lambda point: point.level_db)
        return Curve(document["subject"], document["seed"], tuple(points))
    except KeyError as error:
        raise ValueError(f"cannot read {path} as a sweep: it lacks {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"cannot read {path} as a sweep: {error}") from None
