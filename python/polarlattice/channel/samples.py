"""The check of the samples that a channel model is given."""

import numpy as np
from numpy.typing import ArrayLike


def as_complex64(samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise TypeError(
            f"the samples are {array.dtype} of shape {array.shape}; "
            "give a one-dimensional array of numbers"
        )
    return np.require(array, np.complex64, ["C", "W"])
