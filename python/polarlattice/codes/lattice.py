"""A Construction D lattice on the rows of the polar transform, with no power constraint."""

import functools
import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks, theory
from ..construction.lattice_sets import decoder_errors
from ..kernels.polar import lattice as kernels
from .engine.layout import MAX_LEVELS, check_length, check_list_size
from .engine.multistage import MultistageDecoder

Integers = NDArray[np.int64]

PARTITIONS = {"Z": 1, "Z2": 2}  # the chain's top lattice, and its dimension
MAX_CHAIN = 32
MAX_GENERATOR_LENGTH = 4096  # 128 MB
MAX_SAMPLE = 2.0**53  # a float64 holds every integer up to here
_MAX_INTEGER = 2.0**62
SIGMA_RANGE = (1e-3, 1e9)


def partition_dimension(partition: str) -> int:
    if not isinstance(partition, str) or partition not in PARTITIONS:
        raise ValueError(
            f'partition={partition!r} is unknown; use "Z" for Z/2Z/4Z/... '
            'or "Z2" for Z²/RZ²/2Z²/...'
        )
    return PARTITIONS[partition]


def _peak(values: np.ndarray) -> float:
    """The largest magnitude, or NaN."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The lattice of nested polar codes: `unfrozen[l, i]` says whether level l uses row i of G.

    `sigma` is the noise deviation that `decode` assumes unless told, by default 3 dB from the
    Poltyrev limit. With the partition "Z2" each code bit spans two consecutive dimensions.
    Methods take one vector of `n` values or an array (frames, n), and answer in kind.

    Every frame gets `list_size` paths. One whose point lies unusually far from it gets more, up
    to `longest_list`.

    >>> lattice = pl.barnes_wall(16)
    >>> point = lattice.point(np.arange(16))
    >>> lattice.contains(point), np.array_equal(lattice.decode(point + 0.2), point)
    (True, True)
    """

    unfrozen: NDArray[np.bool_]
    sigma: float = None  # type: ignore[assignment]
    partition: str = "Z"
    list_size: int = 1
    longest_list: int = 1

    def __post_init__(self) -> None:
        sets = np.array(self.unfrozen)
        if sets.ndim != 2 or len(sets) > MAX_CHAIN or not np.isin(sets, (0, 1)).all():
            raise ValueError(
                f"unfrozen has shape {sets.shape} and type {sets.dtype}; "
                f"pass booleans (levels, code length), with at most {MAX_CHAIN} levels"
            )
        sets = sets.astype(bool)
        sets.flags.writeable = False
        object.__setattr__(self, "unfrozen", sets)
        object.__setattr__(self, "list_size", check_list_size(self.list_size, check_length(self.n)))
        longest = max(check_list_size(self.longest_list, self.n, "longest_list"), self.list_size)
        object.__setattr__(self, "longest_list", longest)
        if np.any(loose := sets[:-1] & ~sets[1:]):
            level, row = np.argwhere(loose)[0]
            raise ValueError(
                f"the codes are not nested: unfrozen[{level}, {row}] is set, "
                f"so unfrozen[{level + 1}, {row}] must be too"
            )
        if (coded := int(np.ptp(self._exponents))) > MAX_LEVELS:
            raise ValueError(f"{coded} levels of Z/2Z are coded; the decoder takes {MAX_LEVELS}")
        usual = theory.poltyrev_sigma(self.log2_volume, self.n) / math.sqrt(2)
        given = usual if self.sigma is None else checks.real("sigma", self.sigma, *SIGMA_RANGE)
        object.__setattr__(self, "sigma", given)

    @property
    def n(self) -> int:
        """Real dimensions."""
        return self.unfrozen.shape[1] * partition_dimension(self.partition)

    @property
    def levels(self) -> int:
        return len(self.unfrozen)

    @property
    def dimensions(self) -> tuple[int, ...]:
        """(k_1, ..., k_r) of the component codes."""
        return tuple(self.unfrozen.sum(axis=1).tolist())

    @property
    def rates(self) -> tuple[float, ...]:
        return tuple(self.unfrozen.mean(axis=1).tolist())

    @property
    def log2_volume(self) -> int:
        """The binary logarithm of the volume of a cell, which is too large for a float."""
        return int(self._exponents.sum())

    @functools.cached_property
    def fingerprint(self) -> str:
        """16 hex digits that name the lattice and its coordinates."""
        text = f"polarlattice lattice {self.partition} ".encode()
        return hashlib.sha256(text + self._exponents.astype(np.uint8).tobytes()).hexdigest()[:16]

    def vnr_db(self, sigma: float | None = None) -> float:
        """The distance from the Poltyrev limit at this noise deviation."""
        return theory.vnr_db(self.log2_volume, self.n, self._sigma(sigma))

    def sigma_at(self, vnr_db: float) -> float:
        """The noise deviation at this distance from the Poltyrev limit."""
        limit = theory.poltyrev_sigma(self.log2_volume, self.n)
        return limit * 10 ** (-checks.real("vnr_db", vnr_db, -200, 200) / 20)

    def losses(self, sigma: float | None = None) -> theory.Losses:
        """The paper's ε1, ε2 and ε3."""
        return theory.losses(self._sigma(sigma), self.rates, PARTITIONS[self.partition])

    def error_bound(self, sigma: float | None = None) -> float:
        """The union bound on the frame error rate of `decode` with no list."""
        width = self._sigma(sigma) / self._unit
        errors = [decoder_errors(width / 2**level, row) for level, row in enumerate(self._free)]
        return theory.union_bound(errors, self._free, width)

    def generator(self) -> Integers:
        """The (n, n) basis, a vector to a row: `point(z)` is `z @ generator()`."""
        if self.n > MAX_GENERATOR_LENGTH:
            raise ValueError(
                f"n={self.n} is too large for a generator matrix (at most {MAX_GENERATOR_LENGTH}); "
                "point() gives any of its rows, and multiplies by it"
            )
        return self.point(np.eye(self.n, dtype=np.int8))

    def point(self, z: ArrayLike) -> Integers:
        """The lattice points that have the integer coordinates `z`."""
        z = self._integers("coordinates", z)
        near = _peak(z) * 2.0 ** self._exponents.max() >= _MAX_INTEGER
        if near and _peak(z * 2.0**self._exponents) >= _MAX_INTEGER:
            raise ValueError(f"a coordinate of size {_peak(z):.3g} is too large for 64-bit points")
        return self._interleaved(self._transformed(z << self._exponents, 1))

    def coordinates(self, points: ArrayLike) -> Integers:
        """The inverse of `point`. Vectors outside the lattice are refused."""
        scaled = self._transformed(self._in_halves(self._integers("points", points)), -1)
        if np.any(outside := self._off_lattice(scaled)):
            raise ValueError(
                f"vector {np.argmax(outside)} is not in the lattice; decode() finds a point near it"
            )
        return scaled >> self._exponents

    def contains(self, vectors: ArrayLike) -> Any:
        """Whether each vector is a lattice point."""
        vectors = self._shaped("vectors", vectors)
        whole = np.array(True)
        if vectors.dtype.kind == "f":
            exact = np.isfinite(vectors) & (vectors == np.rint(vectors))
            whole = exact.all(axis=-1)
            vectors = np.where(exact, vectors, 0).astype(np.float64) % 2.0**MAX_CHAIN
        scaled = self._in_halves(vectors.astype(np.int64, order="C"))
        kernels.transform(scaled.reshape(-1), self.n, -1)  # overflow keeps the low bits right
        inside = whole & ~self._off_lattice(scaled)
        return inside if vectors.ndim == 2 else bool(inside)

    def decode(self, y: ArrayLike, sigma: float | None = None, threads: int = 1) -> Integers:
        """The lattice points that multistage decoding finds near `y`."""
        samples = self._in_halves(np.ascontiguousarray(self._shaped("samples", y), np.float64))
        if not _peak(samples) <= MAX_SAMPLE:
            frame = np.argmin((np.abs(samples) <= MAX_SAMPLE).all(axis=-1))
            raise ValueError(f"frame {frame} holds a sample that is not a number within ±2^53")
        flat = samples.reshape(-1)
        flat.flags.writeable = False  # or numba compiles twice
        reduced, points = np.empty(flat.size, np.float32), np.empty(flat.size, np.int64)
        kernels.reduce(flat, self._unit * 2 ** len(self._free), self._unit, reduced)
        decoder = _decoder(self, self._sigma(sigma))
        noise = decoder.noise(reduced.reshape(-1, self.n), threads)
        kernels.restore(flat, noise.reshape(-1), self._unit, points)
        return self._interleaved(points.reshape(samples.shape))

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first frame does not wait for them."""
        self.coordinates(self.decode(np.zeros(self.n)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lattice) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lattice, (
            self.unfrozen,
            self.sigma,
            self.partition,
            self.list_size,
            self.longest_list,
        )

    def __repr__(self) -> str:
        grown = f", longest_list={self.longest_list}" * (self.longest_list > self.list_size)
        return (
            f"Lattice(n={self.n}, dimensions={self.dimensions}, sigma={self.sigma:.4g}, "
            f"partition={self.partition!r}, list_size={self.list_size}{grown})"
        )

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.fingerprint, self.levels, self.sigma, self.list_size, self.longest_list

    @functools.cached_property
    def _exponents(self) -> Integers:
        """Row i of the n-by-n G, times 2^exponents[i], is a basis vector.

        Z²/RZ² and RZ²/2Z² have the coset leaders (1, 0) and (1, 1), the rows of the polar kernel.
        So two levels of that chain are the two halves of one level of Z/2Z at twice the length.
        """
        step = PARTITIONS[self.partition]
        return np.concatenate([(~self.unfrozen[half::step]).sum(axis=0) for half in range(step)])

    @functools.cached_property
    def _unit(self) -> float:
        """Levels with no bit at all only scale the lattice."""
        return float(2 ** self._exponents.min())

    @functools.cached_property
    def _free(self) -> NDArray[np.bool_]:
        """The sets of the levels of Z/2Z that the decoder walks; below them it rounds."""
        above = self._exponents - self._exponents.min()
        return above <= np.arange(max(above.max(), 1))[:, None]

    def _sigma(self, sigma: float | None) -> float:
        return self.sigma if sigma is None else checks.real("sigma", sigma, *SIGMA_RANGE)

    def _shaped(self, name: str, values: ArrayLike) -> np.ndarray:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} are of type {array.dtype}; pass real numbers of up to 64 bits")
        if array.ndim not in (1, 2) or array.shape[-1] != self.n:
            raise ValueError(f"{name} have shape {array.shape}; pass (frames, {self.n})")
        return array

    def _integers(self, name: str, values: ArrayLike) -> Integers:
        array = self._shaped(name, values)
        if not _peak(array) < _MAX_INTEGER or (array.dtype.kind == "f" and np.any(array % 1)):
            raise ValueError(f"{name} must be whole numbers within ±2^62")
        return array.astype(np.int64, order="C")

    def _transformed(self, values: Integers, sign: int) -> Integers:
        """Multiply by G or its inverse, in place."""
        if _peak(values) * self.n >= _MAX_INTEGER:
            # The high halves alone show whether a sum overflows.
            high = values >> 32
            kernels.transform(high.reshape(-1), self.n, sign)
            if _peak(high) * 2.0**32 >= _MAX_INTEGER:
                raise ValueError(f"values up to {_peak(values):.3g} give a result beyond ±2^62")
        kernels.transform(values.reshape(-1), self.n, sign)
        return values

    def _off_lattice(self, scaled: Integers) -> Any:
        return (scaled & ((1 << self._exponents) - 1)).any(axis=-1)

    def _in_halves(self, values: np.ndarray) -> np.ndarray:
        if self.partition == "Z":
            return values
        return np.concatenate([values[..., ::2], values[..., 1::2]], axis=-1)

    def _interleaved(self, values: Integers) -> Integers:
        if self.partition == "Z":
            return values
        return np.stack(np.split(values, 2, axis=-1), axis=-1).reshape(values.shape)


def checked_lattice(lattice: Any) -> Lattice:
    if not isinstance(lattice, Lattice):
        raise TypeError(
            f"lattice={lattice!r:.60} is not a lattice; "
            "get one from design_lattice(), barnes_wall() or lattice_of()"
        )
    return lattice


@functools.lru_cache(maxsize=16)
def _decoder(lattice: Lattice, sigma: float) -> MultistageDecoder:
    return MultistageDecoder(
        lattice._free, sigma / lattice._unit, lattice.list_size, longest_list=lattice.longest_list
    )
